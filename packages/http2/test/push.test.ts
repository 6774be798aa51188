/** RFC 9113 §6.6 and §8.4. */
import { describe, expect, it } from "vitest"
import { Code, Flag, Type } from "../src/internal/frames.js"
import { connect, Rig, withGet } from "./rig.js"
import { block, frame, head, headers, join, type List, ok, PUSHED, promise, reset, settings, u32 } from "./wire.js"

describe("a push", () => {
  it("reaches the parent's sink with its request, and outlives the parent", () => {
    const { rig, get } = withGet()
    const list = block({ ...PUSHED, ":authority": "Example.Test:443", accept: "text/css" })
    rig.send(
      frame(Type.PUSH_PROMISE, Flag.PADDED, 1, [1], u32(2), list.subarray(0, 5), [0]),
      frame(Type.CONTINUATION, Flag.END_HEADERS, 1, list.subarray(5)),
      ok(1),
      ok(2, "pushed")
    )
    const [{ request, sink }] = get.pushes
    expect(request).toMatchObject({ method: "GET", authority: "example.test", path: "/style.css" })
    expect([request.fields, sink.body, rig.lines()]).toEqual([["accept", "text/css"], "pushed", []])
  })

  it("can be cancelled by its reader, even while it is offered, or reset by the server", () => {
    const { rig, get } = withGet()
    get.react = () => get.pushes[1]?.sink.wire.cancel()
    rig.send(promise(1, 2), reset(2, Code.REFUSED_STREAM), promise(1, 4), ok(4))
    expect(get.pushes.map(({ sink }) => sink.events)).toEqual([["StreamError Reset", "release"], ["release"]])
    expect(rig.lines()).toEqual(["RST_STREAM 4 CANCEL"])
  })

  it("§8.4.2 is refused when nobody listens, and its frames are dropped", () => {
    const { rig, get } = withGet()
    get.listensForPushes = false
    rig.send(promise(1, 2), ok(2), ok(1))
    expect([rig.lines(), get.body]).toEqual([["RST_STREAM 2 REFUSED_STREAM"], "ok"])
  })

  it("§6.6 that crossed our reset of its parent is refused, and its block still reaches the table", () => {
    const { rig, get } = withGet()
    const next = rig.open()
    get.wire.cancel()
    rig.clear().send(promise(1, 2, block({ ...PUSHED, a: "1" }, true)), headers(3, join([0x88, 0xbe])))
    expect([rig.lines(), next.fields]).toEqual([["RST_STREAM 2 REFUSED_STREAM"], ["a", "1"]])
  })

  it.each(["open", "upload"] as const)(
    "§6.6 after the end of its parent's response (%s) is a connection error",
    (how) => {
      const rig = connect()
      rig[how]()
      rig.clear().send(ok(1), promise(1, 2))
      expect(rig.lines()).toEqual(["GOAWAY 0 PROTOCOL_ERROR"])
    }
  )

  it("§6.5.2 §6.6 is turned off by a setting, and is then a connection error", () => {
    const rig = new Rig({ push: false })
    expect(rig.frames()[0].payload.subarray(0, 6)).toEqual(settings([2, 0]).subarray(9))
    rig.open()
    rig.send(settings(), promise(1, 2))
    expect(rig.loss).toMatchObject({ reason: "Protocol", message: expect.stringContaining("http2.push") })
  })

  it("§6.8 that was accepted is the last id of our GOAWAY", () => {
    const { rig } = withGet()
    rig.send(promise(1, 6))
    rig.session.shutdown()
    expect(rig.lines()).toEqual(["GOAWAY 6 NO_ERROR"])
  })
})

describe("§8.4 a promise that is not allowed is a stream error on the promised stream", () => {
  const { ":path": _, ...pathless } = PUSHED
  it.each<readonly [string, List]>([
    ["another host", { ...PUSHED, ":authority": "other.test" }],
    ["another port", { ...PUSHED, ":authority": "example.test:8443" }],
    ["another scheme", { ...PUSHED, ":scheme": "http" }],
    ["a path that would change the URL's host", { ...PUSHED, ":path": "@other.test/" }],
    ["an empty path", { ...PUSHED, ":path": "" }],
    ["a method that is not safe", { ...PUSHED, ":method": "POST" }],
    ["a method that is not cacheable", { ...PUSHED, ":method": "OPTIONS" }],
    ["content", { ...PUSHED, "content-length": "1" }],
    ["a missing pseudo-header", pathless],
    ["a pseudo-header after a field", { a: "1", ...PUSHED }],
    ["a response's pseudo-header", { ...PUSHED, ":status": "200" }],
    ["an invalid field", { ...PUSHED, Accept: "*/*" }]
  ])("%s", (_, list) => {
    const { rig, get } = withGet()
    rig.send(promise(1, 2, list), ok(2), ok(1))
    expect([rig.lines(), get.events]).toEqual([["RST_STREAM 2 PROTOCOL_ERROR"], ["response 200", "end", "release"]])
  })
})

describe("§10.5 limits on pushes", () => {
  it("a request that is pushed more than maxPushes fails, though each push has ended", () => {
    const { rig, get } = withGet({ maxPushes: 2 })
    rig.send(promise(1, 2), ok(2), promise(1, 4), ok(4), promise(1, 6))
    expect(get.error).toMatchObject({ reason: "Limit", message: expect.stringContaining("http2.maxPushes (2)") })
    expect([rig.lines(), rig.loss]).toEqual([["RST_STREAM 6 REFUSED_STREAM", "RST_STREAM 1 CANCEL"], undefined])
  })

  it("§5.1.2 a push is refused while maxPushes are open, and its parent goes on", () => {
    const rig = connect({ maxPushes: 1 })
    const [, second] = [rig.open(), rig.open()]
    rig.clear().send(promise(1, 2), head(2), promise(3, 4), reset(2, Code.CANCEL), promise(3, 6), ok(3))
    expect(rig.lines()).toEqual(["RST_STREAM 4 REFUSED_STREAM"])
    expect(second.events).toEqual(["push", "response 200", "end", "release"])
  })

  it("a promise over maxHeadSize is refused", () => {
    const { rig, get } = withGet({ maxHeadSize: 300 })
    rig.send(promise(1, 2, { ...PUSHED, a: "x".repeat(300) }))
    expect([rig.lines(), get.events]).toEqual([["RST_STREAM 2 REFUSED_STREAM"], []])
  })
})
