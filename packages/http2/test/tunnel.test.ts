/** CONNECT (RFC 9113 §8.5) and extended CONNECT (RFC 8441). */
import type { StreamError } from "@effect-gun/core"
import { transportLoss } from "@effect-gun/core/protocol"
import { describe, expect, it } from "vitest"
import { Code } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { connect, request } from "./rig.js"
import { data, END, head, headers, join, ok, promise, reset, seeds, windowUpdate } from "./wire.js"

const CONNECT = { method: "CONNECT", authority: "origin.test:443", path: "origin.test:443" }
const EXTENDED = [Setting.ENABLE_CONNECT_PROTOCOL, 1] as const

const established = (...settings: Parameters<typeof connect>) => {
  const rig = connect(...settings)
  const sink = rig.open(CONNECT)
  rig.clear().send(head(1, 200, { "content-length": "0" }))
  const heard: Array<string> = []
  sink.tunnel.attach({
    onData: (bytes) => heard.push(Buffer.from(bytes).toString()),
    onDrain: () => heard.push("<drain>"),
    onEnd: () => heard.push("<end>"),
    onClose: (error) => heard.push(error === undefined ? "<close>" : `<close ${(error as StreamError).reason}>`)
  })
  return { rig, sink, heard, tunnel: sink.tunnel }
}

describe("the request", () => {
  it("§8.5 CONNECT has no :scheme and no :path, and leaves its stream open", () => {
    const rig = connect()
    rig.open({ ...CONNECT, length: 0 })
    const [{ line, list }] = rig.frames()
    expect([line, list.join(" ")]).toEqual(["HEADERS 1", ":method,CONNECT :authority,origin.test:443"])
  })

  it("RFC 8441 §4 §5 an upgrade is CONNECT with :protocol, without the fields of HTTP/1.1", () => {
    const rig = connect({}, EXTENDED)
    const fields = ["sec-websocket-key", "x", "sec-websocket-version", "13", "upgrade", "websocket"]
    rig.open({ upgrade: "websocket", path: "/chat", fields })
    const [{ line, list }] = rig.frames()
    expect([line, list.join(" ")]).toEqual([
      "HEADERS 1",
      ":method,CONNECT :scheme,https :authority,example.test :path,/chat :protocol,websocket sec-websocket-version,13"
    ])
  })

  it("RFC 8441 §3 an upgrade is not sent unless the server has enabled it", () => {
    const rig = connect()
    expect(rig.session.send(request({ upgrade: "websocket" }), rig.recorder())).toMatchObject({
      reason: "Unsupported",
      unprocessed: true,
      message: expect.stringContaining("SETTINGS_ENABLE_CONNECT_PROTOCOL")
    })
    expect(rig.lines()).toEqual([])
  })

  it("any status but 2xx is an ordinary response, and ends the request", () => {
    const rig = connect()
    const sink = rig.open(CONNECT)
    rig.clear().send(head(1, 407), data(1, "who?", END))
    expect([sink.events, sink.body]).toEqual([["response 407", "end", "release"], "who?"])
    expect(rig.lines()).toEqual(["DATA 1 0 END"])
  })
})

describe("a tunnel", () => {
  it("keeps the bytes and the end that came before its reader", () => {
    const rig = connect()
    const sink = rig.open(CONNECT)
    rig.send(head(1), data(1, "a"), data(1, "b"), data(1, "c", END))
    let text = ""
    const onData = (bytes: Uint8Array): void => {
      text += Buffer.from(bytes)
    }
    sink.tunnel.attach({ onData, onEnd: () => onData(join("$")), onDrain: () => {}, onClose: () => {} })
    expect([text, sink.events]).toEqual(["abc$", ["tunnel 200"]])
  })

  it("§8.5 can still write after the server's end, and closes after its own", () => {
    const { rig, sink, heard, tunnel } = established()
    rig.send(data(1, "bye", END))
    tunnel.write(join("last"))
    tunnel.end()
    expect([rig.lines(), heard]).toEqual([
      ["DATA 1 4", "DATA 1 0 END"],
      ["bye", "<end>"]
    ])
    rig.tick()
    expect([heard.at(-1), sink.events]).toEqual(["<close>", ["tunnel 200", "release"]])
  })

  it("§8.5 can still read after its own end, and writes no more", () => {
    const { rig, heard, tunnel } = established()
    tunnel.end()
    tunnel.write(join("late"))
    rig.send(data(1, "answer", END))
    expect([rig.lines(), heard]).toEqual([["DATA 1 0 END"], ["answer", "<end>", "<close>"]])
  })

  it("returns no credit while it is paused, and holds tiny frames as few pieces", () => {
    const { rig, heard, tunnel } = established({ windowSize: 1000 })
    tunnel.pause()
    rig.send(...seeds(1000).map(() => data(1, "x")))
    expect([rig.lines(), heard]).toEqual([[], []])
    tunnel.resume()
    expect([rig.lines(), heard]).toEqual([["WINDOW_UPDATE 1 1000"], ["x", "x".repeat(999)]])
    rig.send(data(1, "y".repeat(500)))
    expect(rig.lines()).toEqual(["WINDOW_UPDATE 1 500"])
  })

  it("makes its writer wait for the server's window", () => {
    const { rig, heard, tunnel } = established()
    expect(tunnel.write(Buffer.alloc(200_000))).toBe(false)
    rig.send(windowUpdate(0, 200_000), windowUpdate(1, 200_000))
    expect(heard).toEqual(["<drain>"])
  })

  it("passes holdProcess to the transport", () => {
    const { rig, tunnel } = established()
    tunnel.holdProcess(false)
    expect(rig.held).toBe(false)
  })

  it.each([
    ["a reset", reset(1, Code.CONNECT_ERROR), "<close Reset>"],
    ["a reset with NO_ERROR", reset(1, Code.NO_ERROR), "<close Reset>"],
    ["§8.5 HEADERS", headers(1, { a: "1" }, END), "<close Malformed>"],
    ["§8.5 PUSH_PROMISE", promise(1, 2), "<close Malformed>"],
    ["a connection error", data(0, "x"), "<close Protocol>"]
  ])("closes with an error on %s, after the bytes before it", (_, bytes, close) => {
    const { rig, sink, heard, tunnel } = established()
    tunnel.pause()
    rig.send(data(1, "a"), data(1, "b"), bytes)
    tunnel.resume()
    expect([heard, sink.events]).toEqual([
      ["a", "b", close],
      ["tunnel 200", "release"]
    ])
  })

  it("closes with an error when its exchange is cancelled", () => {
    const { rig, sink, heard } = established()
    sink.wire.cancel()
    expect([heard, rig.lines()]).toEqual([["<close Reset>"], ["RST_STREAM 1 CANCEL"]])
  })
})

describe("destroy", () => {
  it("gives the last bytes one try, past a full transport, and resets only that stream", () => {
    const { rig, sink, heard, tunnel } = established()
    rig.room = 0
    const sibling = rig.open()
    tunnel.write(join("last"))
    tunnel.destroy()
    rig.send(data(1, "late"), ok(3))
    expect(rig.lines()).toEqual(["HEADERS 3 END", "DATA 1 4", "RST_STREAM 1 CANCEL"])
    expect([heard, sink.released, sibling.body]).toEqual([[], true, "ok"])
  })

  const ended = () => {
    const made = established({}, [Setting.INITIAL_WINDOW_SIZE, 2])
    made.tunnel.write(join("last"))
    made.tunnel.end()
    made.tunnel.destroy()
    made.sink.wire.cancel()
    expect([made.rig.lines(), made.sink.released]).toEqual([["DATA 1 2"], true])
    return made.rig
  }

  it("after end lets the rest leave, without a reset", () => {
    const rig = ended()
    rig.send(windowUpdate(1, 2))
    rig.send(data(1, "bye", END))
    expect([rig.lines(), rig.session.streams.size, rig.lingering.size]).toEqual([["DATA 1 2 END"], 0, 0])
  })

  it("after end resets the stream if the server does not finish in time", () => {
    const rig = ended()
    for (const expire of rig.lingering) expire()
    expect([rig.lines(), rig.session.streams.size]).toEqual([["RST_STREAM 1 CANCEL"], 0])
  })

  it("after end leaves no timer once the session is lost", () => {
    const rig = ended()
    rig.session.lost(transportLoss(rig.origin, undefined))
    expect(rig.lingering.size).toBe(0)
  })
})
