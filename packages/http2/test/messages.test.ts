/** The rules of RFC 9113 §8.1 to §8.3 that bind a client. */
import type { WireRequest } from "@effect-gun/core/protocol"
import { describe, expect, it } from "vitest"
import { Code } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { connect, request, withGet } from "./rig.js"
import { block, data, END, head, headers, join, ok, reset, windowUpdate } from "./wire.js"

const sentList = (overrides: Partial<WireRequest>): Array<string> => {
  const rig = connect()
  rig.open(overrides)
  return rig.frames()[0].list.map((field) => field.join(" "))
}

describe("a request", () => {
  it("§8.3.1 has each pseudo-header once, before the other fields", () => {
    expect(sentList({ method: "PUT", path: "/a?b", fields: ["accept", "*/*"], length: 0 })).toEqual([
      ":method PUT",
      ":scheme https",
      ":authority example.test",
      ":path /a?b",
      "accept */*",
      "content-length 0"
    ])
  })

  it("§8.2.2 loses its connection-specific fields, and those that Connection names", () => {
    const dropped = ["keep-alive", "proxy-connection", "transfer-encoding", "upgrade", "x-hop", "te"]
    const fields = ["connection", "close, X-Hop", ...dropped.flatMap((name) => [name, "gzip"]), "x-kept", "1"]
    expect(sentList({ fields }).slice(4)).toEqual(["x-kept 1"])
  })

  it("§8.2.2 keeps only `trailers` of TE", () => {
    expect(sentList({ fields: ["connection", "te", "te", "gzip, Trailers"] }).slice(4)).toEqual(["te trailers"])
  })

  it("§8.1 ends on the last frame of a whole body", () => {
    const rig = connect()
    rig.open({ method: "POST", body: join("hello"), length: 5 })
    rig.open({ method: "POST", body: join(""), length: 0 })
    expect(rig.lines()).toEqual(["HEADERS 1", "DATA 1 5 END", "HEADERS 3 END"])
  })

  it("§8.1 ends with its trailers, which are encoded when they leave", () => {
    const rig = connect({}, [Setting.INITIAL_WINDOW_SIZE, 0])
    const { wire } = rig.upload()
    wire.write(join("hello"))
    wire.end(["x-sum", "1", "upgrade", "no"])
    rig.open({ fields: ["x-other", "2", "x-sum", "1"] })
    rig.send(windowUpdate(1, 5))
    const frames = rig.frames()
    expect(frames.map((frame) => frame.line)).toEqual(["HEADERS 1", "HEADERS 3 END", "DATA 1 5", "HEADERS 1 END"])
    expect(frames[3].list).toEqual([["x-sum", "1"]])
  })

  it("§6.5.2 is not sent if it passes the server's limit on header lists, nor are its trailers", () => {
    const rig = connect({}, [Setting.MAX_HEADER_LIST_SIZE, 300])
    const fields = ["x-large", "x".repeat(300)]
    const message = expect.stringContaining("SETTINGS_MAX_HEADER_LIST_SIZE (300 bytes)")
    expect(rig.session.send(request({ fields }), rig.recorder())).toMatchObject({ unprocessed: true, message })
    expect(rig.upload().wire.end(fields)).toMatchObject({ reason: "InvalidRequest", unprocessed: false, message })
    expect(rig.lines()).toEqual(["HEADERS 1"])
  })
})

describe("a response", () => {
  it("§8.1 is informational heads, a final head, content and trailers", () => {
    const { rig, get } = withGet()
    rig.send(head(1, 100), head(1, 103), head(1, 200, { "content-length": "2" }), data(1, "ok"))
    rig.send(headers(1, { "x-sum": "1" }, END))
    expect(get.events).toEqual(["informational 100", "informational 103", "response 200", "end", "release"])
    expect([get.body, get.trailers]).toEqual(["ok", ["x-sum", "1"]])
  })

  it.each([
    ["HEAD", 200],
    ["GET", 204],
    ["GET", 304]
  ])("§8.1.1 to %s with status %d may declare a length and have no content", (method, status) => {
    const rig = connect()
    const sink = rig.open({ method })
    rig.send(head(1, status, { "content-length": "5" }, END))
    expect(sink.events).toEqual([`response ${status} fin`, "end", "release"])
  })

  it("keeps repeated fields and high bytes, and loses the blanks around a value each time it is used", () => {
    const { rig, get } = withGet()
    const list = block({ ":status": "200", a: " \xa0é\t" }, true)
    rig.send(headers(1, join(list, [0xbe]), END))
    expect(get.fields).toEqual(["a", "\xa0é", "a", "\xa0é"])
  })

  it("§8.1 may end before the request does, which goes on", () => {
    const rig = connect()
    const upload = rig.upload()
    rig.clear().send(ok(1))
    upload.wire.write(join("late"))
    upload.wire.end(undefined)
    expect([rig.lines(), upload.released]).toEqual([["DATA 1 4", "DATA 1 0 END"], false])
    rig.tick()
    expect([upload.events, rig.events]).toEqual([["response 200", "end", "release"], ["available"]])
  })

  it("§8.1 is kept when RST_STREAM with NO_ERROR then stops the upload", () => {
    const rig = connect()
    const upload = rig.upload()
    upload.wire.write(Buffer.alloc(100_000))
    rig.clear().send(ok(1), reset(1, Code.NO_ERROR), windowUpdate(0, 50_000), windowUpdate(1, 50_000))
    expect([upload.events, rig.lines()]).toEqual([["response 200", "end", "release"], []])
  })

  it("§8.1 is not whole when RST_STREAM with NO_ERROR comes before END_STREAM", () => {
    const { rig, get } = withGet()
    rig.send(head(1), data(1, "half"), reset(1, Code.NO_ERROR))
    expect(get.events).toEqual(["response 200", "StreamError Reset", "release"])
  })
})

const withField = (name: string, value = "1"): Buffer =>
  headers(1, [
    [":status", "200"],
    [name, value]
  ])
const sized = (length: string, end = false): Buffer => head(1, 200, { "content-length": length }, end)

describe("§8.1.1 a malformed response fails its own stream only", () => {
  it.each<readonly [string, ...Array<Buffer>]>([
    ["§8.1 DATA before the head", data(1, "x")],
    ["§8.1 DATA after an informational head", head(1, 103), data(1, "x")],
    ["§8.1 END_STREAM on an informational head", head(1, 100, {}, END)],
    ["§8.1 trailers without END_STREAM", head(1), headers(1, { a: "1" })],
    ["§8.1 a pseudo-header in trailers", head(1), head(1, 200, {}, END)],
    ["§8.1.1 less content than declared", sized("5"), data(1, "four", END)],
    ["§8.1.1 less content than declared, before trailers", sized("5"), data(1, "four"), headers(1, { a: "1" }, END)],
    ["§8.1.1 more content than declared", sized("3"), data(1, "four")],
    ["§8.1.1 a length and no content", sized("5", END)],
    ["§8.1.1 a length that is not a number", sized("-1")],
    ["§8.1.1 two lengths that differ", sized("1, 2")],
    ["§8.1.1 content in a 204", head(1, 204), data(1, "x", END)],
    ["§8.2.1 a capital in a name", withField("Server")],
    ["§8.2.1 a space in a name", withField("a b")],
    ["§8.2.1 a high byte in a name", withField("é")],
    ["§8.2.1 a colon in a name", withField("a:b")],
    ["§8.2.1 an empty name", withField("")],
    ["§8.2.1 NUL in a value", withField("a", "x\0")],
    ["§8.2.1 CR in a value", withField("a", "x\ry")],
    ["§8.2.1 LF in a value", withField("a", "x\ny")],
    ["§8.2.1 LF in a trailer", head(1), headers(1, { a: "x\n" }, END)],
    ["§8.2.2 Connection", withField("connection", "close")],
    ["§8.2.2 Keep-Alive", withField("keep-alive")],
    ["§8.2.2 Proxy-Connection", withField("proxy-connection")],
    ["§8.2.2 Transfer-Encoding", withField("transfer-encoding", "chunked")],
    ["§8.2.2 Upgrade", withField("upgrade")],
    ["§8.2.2 TE", withField("te", "gzip")],
    ["§8.3 an unknown pseudo-header", withField(":other")],
    ["§8.3 a request's pseudo-header", withField(":path", "/")],
    ["§8.3 :status twice", withField(":status", "200")],
    ["§8.3 :status after a field", headers(1, { a: "1", ":status": "200" })],
    ["§8.3.2 no :status", headers(1, {})],
    ["§8.3.2 a :status of two digits", head(1, 99)],
    ["§8.3.2 a :status that is not a number", headers(1, { ":status": "2e2" })],
    ["§8.6 status 101", head(1, 101)]
  ])("%s", (_, ...frames) => {
    const { rig, get } = withGet()
    const sibling = rig.open()
    rig.clear().send(...frames, ok(3))
    expect(rig.lines()).toEqual(["RST_STREAM 1 PROTOCOL_ERROR"])
    expect(get.events.slice(-2)).toEqual(["StreamError Malformed", "release"])
    expect(get.events).not.toContain("end")
    expect([sibling.body, rig.loss]).toEqual(["ok", undefined])
  })
})
