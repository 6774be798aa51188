/** Stream limits, GOAWAY, the ways a session ends, and the limits on a server. */
import { closedLocally, type Loss, transportLoss } from "@effect-gun/core/protocol"
import { describe, expect, it } from "vitest"
import { Code, Flag, MAX_INT31, Type } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { connect, request, withGet } from "./rig.js"
import {
  block,
  data,
  END,
  frame,
  goAway,
  head,
  headers,
  join,
  ok,
  ping,
  promise,
  reset,
  seeds,
  settings
} from "./wire.js"

const STREAMS = Setting.MAX_CONCURRENT_STREAMS
const hangUp = transportLoss("example.test:443", undefined)
const closing = closedLocally("example.test:443")

describe("the server's stream limit", () => {
  it("§5.1.2 is never passed, and a slot is free once a stream has closed in any way", () => {
    const rig = connect({}, [STREAMS, 1])
    const endings = [() => rig.send(ok(1)), () => rig.send(reset(3, Code.CANCEL)), () => rig.recorders[2].wire.cancel()]
    for (const close of endings) {
      rig.open()
      expect(rig.session.accepts(request())).toBe(false)
      close()
      rig.tick()
      expect(rig.events.splice(0)).toEqual(["available"])
    }
  })

  it("§5.1.2 can fall below the number in progress, which finish, and can rise again", () => {
    const { rig, get } = withGet()
    rig.send(settings([STREAMS, 0]), ok(1))
    expect([get.body, rig.session.accepts(request())]).toEqual(["ok", false])
    rig.clear().send(settings([STREAMS, 1]))
    expect([rig.events, rig.session.accepts(request())]).toEqual([["available"], true])
  })

  it("§5.1.2 counts a stream that is still uploading, and no push", () => {
    const rig = connect({}, [STREAMS, 2])
    rig.upload()
    rig.send(promise(1, 2), head(2), ok(1))
    rig.open()
    expect(rig.session.accepts(request())).toBe(false)
  })
})

describe("§8.7 REFUSED_STREAM", () => {
  it("is unprocessed", () => {
    const { rig, get } = withGet()
    rig.send(reset(1, Code.REFUSED_STREAM))
    expect(get.events).toEqual(["StreamError Refused unprocessed", "release"])
  })

  it.each([
    ["a head", head(1)],
    ["an informational head", head(1, 100)],
    ["a promise", promise(1, 2)]
  ])("is not unprocessed after %s", (_, bytes) => {
    const { rig, get } = withGet()
    rig.send(bytes, reset(1, Code.REFUSED_STREAM))
    expect(get.events.slice(-2)).toEqual(["StreamError Reset", "release"])
  })
})

describe("§7 ENHANCE_YOUR_CALM", () => {
  it("on one stream stops new streams, and lets the rest finish", () => {
    const { rig, get } = withGet()
    const second = rig.open()
    rig.clear().send(reset(3, Code.ENHANCE_YOUR_CALM))
    expect(second.error).toMatchObject({ reason: "Reset", unprocessed: false, code: Code.ENHANCE_YOUR_CALM })
    expect([rig.events, rig.session.accepts(request())]).toEqual([["retiring"], false])
    rig.send(ok(1))
    expect([get.body, rig.events]).toEqual(["ok", ["retiring", "closed DownError Closed orderly"]])
  })
})

describe("§6.8 GOAWAY", () => {
  it("stops new streams, fails those above the last id as unprocessed, and lets the rest finish", () => {
    const { rig, get } = withGet()
    const above = rig.open()
    rig.clear().send(goAway(1, Code.NO_ERROR, "deploying"))
    expect([rig.events, rig.session.accepts(request())]).toEqual([["retiring"], false])
    expect(above.error).toMatchObject({ reason: "GoAway", unprocessed: true, code: 0, debug: "deploying" })
    rig.send(ok(1))
    expect([get.body, rig.lines()]).toEqual(["ok", ["GOAWAY 0 NO_ERROR"]])
    expect(rig.events).toEqual(["retiring", "closed DownError GoAway orderly"])
  })

  it("can come again with a lower id, and a higher one revives nothing", () => {
    const { rig, get } = withGet()
    const second = rig.open()
    rig.send(goAway(MAX_INT31))
    expect(second.events).toEqual([])
    rig.send(goAway(1), goAway(3), ok(3))
    expect([get.events, rig.events]).toEqual([[], ["retiring"]])
    expect(second.events).toEqual(["DownError GoAway unprocessed", "release"])
  })

  it("does not make a stream unprocessed once its response has begun", () => {
    const { rig, get } = withGet()
    rig.send(head(1), goAway(0))
    expect(get.events).toEqual(["response 200", "DownError GoAway", "release"])
  })

  it("lets pushes finish, whatever their ids", () => {
    const { rig, get } = withGet()
    rig.send(promise(1, 2), ok(1), goAway(1))
    expect(rig.loss).toBeUndefined()
    rig.send(ok(2, "pushed"))
    expect([get.pushes[0].sink.body, rig.loss?.reason]).toEqual(["pushed", "GoAway"])
  })

  it("with an error explains the hang-up that follows it", () => {
    const { rig, get } = withGet()
    rig.send(goAway(1, Code.ENHANCE_YOUR_CALM, "too_many_pings\n"), goAway(1))
    rig.session.lost(hangUp)
    expect(rig.events).toEqual(["retiring", "closed DownError GoAway"])
    expect(get.error).toMatchObject({
      message: 'example.test:443: the server sent GOAWAY (ENHANCE_YOUR_CALM, "too_many_pings\\n")',
      unprocessed: false,
      code: 11,
      debug: "too_many_pings\n"
    })
  })

  it("with an error is not an orderly end, even with nothing in progress", () => {
    const rig = connect()
    rig.send(goAway(0, Code.INTERNAL_ERROR))
    expect(rig.events).toEqual(["retiring", "closed DownError GoAway"])
  })
})

describe("the end of a session", () => {
  it("shutdown sends GOAWAY, refuses pushes and drains", () => {
    const { rig, get } = withGet()
    rig.session.shutdown()
    rig.send(promise(1, 2))
    expect([rig.lines(), rig.loss]).toEqual([["GOAWAY 0 NO_ERROR", "RST_STREAM 2 REFUSED_STREAM"], undefined])
    rig.send(ok(1))
    expect([get.body, rig.lines(), rig.events]).toEqual(["ok", [], ["closed DownError Closed orderly"]])
  })

  it.each(["drains", "stalls"])("a drained session waits for a full transport, and closes when that %s", (how) => {
    const rig = connect()
    rig.room = 0
    rig.session.shutdown()
    expect(rig.transportClosed).toBe(false)
    if (how === "drains") rig.drain()
    else for (const expire of rig.lingering) expire()
    expect([rig.events, rig.lingering.size]).toEqual([["closed DownError Closed orderly"], 0])
  })

  it("§5.1.1 the last stream id retires the session, after `send` has returned", () => {
    const rig = connect()
    rig.session.nextId = MAX_INT31
    const last = rig.open()
    expect([rig.events, rig.session.accepts(request())]).toEqual([[], false])
    rig.tick()
    rig.send(ok(MAX_INT31))
    expect([last.body, rig.events]).toEqual(["ok", ["retiring", "closed DownError Closed orderly"]])
  })

  it("§5.4.3 a hang-up fails streams and pings, and none as unprocessed", () => {
    const { rig, get } = withGet()
    const answers: Array<Loss | undefined> = []
    rig.session.ping((loss) => answers.push(loss))
    rig.send(head(1), data(1, "whole", END).subarray(0, 12))
    rig.session.lost(hangUp)
    rig.session.ping((loss) => answers.push(loss))
    expect([get.events, answers]).toEqual([
      ["response 200", "DownError PeerClosed", "release"],
      [hangUp, hangUp]
    ])
  })

  it.each(["informational 103", "push", "response 200", "data", "end", "release"])(
    "a sink may cancel, or close the session, inside %s",
    (when) => {
      for (const action of ["cancel", "close"]) {
        const { rig, get } = withGet()
        const sibling = rig.open()
        get.react = (event) => {
          if (event !== when) return
          if (action === "cancel") get.wire.cancel()
          else rig.session.close(closing)
        }
        rig.send(head(1, 103), promise(1, 2), head(1), data(1, "a"), data(1, "b", END), ok(2), ok(3))
        expect(rig.recorders.every((sink) => sink.released)).toBe(true)
        expect(sibling.events.at(-2)).toBe(action === "cancel" ? "end" : "DownError Closed")
        expect(rig.events.filter((event) => event.startsWith("closed"))).toHaveLength(action === "close" ? 1 : 0)
      }
    }
  )

  it("a sink that closes the session while it is closing finds everything released", () => {
    const { rig, get } = withGet()
    const sibling = rig.open()
    get.react = (event) => {
      if (event === "release") return
      rig.session.close(closing)
      expect([get.released, sibling.released, rig.loss]).toEqual([true, true, hangUp])
    }
    rig.session.lost(hangUp)
    expect(rig.events).toEqual(["closed DownError PeerClosed"])
  })
})

describe("pings", () => {
  it("each is matched with its own answer", () => {
    const rig = connect()
    const answered: Array<number> = []
    for (const index of seeds(3)) rig.session.ping(() => answered.push(index))
    const [first, , third] = rig.frames().map(({ payload }) => ping(payload, Flag.ACK))
    rig.send(third, first, first)
    expect(answered).toEqual([2, 0])
  })

  it("keepalive takes the session down after the tolerance, counted from the last byte heard", () => {
    const { rig, get } = withGet({ keepaliveTolerance: 2 })
    for (const _ of seeds(2)) rig.session.keepAlive()
    rig.send(head(1))
    for (const _ of seeds(2)) rig.session.keepAlive()
    expect([rig.lines(), rig.loss]).toEqual([["PING", "PING", "PING", "PING"], undefined])
    rig.session.keepAlive()
    expect(get.error).toMatchObject({ reason: "Keepalive", message: expect.stringContaining("keepaliveTolerance (2)") })
  })
})

describe("§10.5 limits", () => {
  const large = { "x-large": "x".repeat(30_000) }

  it.each([
    ["a head", [head(1, 200, large)]],
    ["trailers", [head(1), headers(1, large, END)]],
    ["a run of informational heads", seeds(500).map(() => head(1, 103))],
    [
      "a small block that expands",
      [headers(1, join([0x88], block({ a: "x".repeat(3000) }, true), Buffer.alloc(99, 0xbe)))]
    ]
  ])("%s over maxHeadSize fails its own stream", (_, frames) => {
    const { rig, get } = withGet({ maxHeadSize: 20_000 })
    const sibling = rig.open()
    rig.clear().send(...frames, ok(3))
    expect(get.error).toMatchObject({ _tag: "StreamError", reason: "Limit" })
    expect(get.error?.message).toContain("http2.maxHeadSize (20000 bytes)")
    expect([rig.lines(), sibling.body]).toEqual([["RST_STREAM 1 CANCEL"], "ok"])
  })

  it("a head of exactly maxHeadSize is accepted, and so are trailers as large", () => {
    const { rig, get } = withGet({ maxHeadSize: 42 })
    rig.send(head(1), headers(1, { "x-total": "123" }, END))
    expect(get.events).toEqual(["response 200", "end", "release"])
  })

  it.each([
    ["an endless block", "http2.maxHeadSize (131072 bytes)", 17, Buffer.alloc(16_384)],
    ["an endless run of empty CONTINUATION frames", "http2.maxContinuations (256 frames)", 257, Buffer.alloc(0)]
  ])("%s fails the connection", (_, named, count, fragment) => {
    const { rig, get } = withGet()
    rig.send(frame(Type.HEADERS, 0, 1), ...seeds(count - 1).map(() => frame(Type.CONTINUATION, 0, 1, fragment)))
    expect(rig.loss).toBeUndefined()
    rig.send(frame(Type.CONTINUATION, 0, 1, fragment))
    expect(get.error).toMatchObject({
      _tag: "ConnectionError",
      reason: "Limit",
      message: expect.stringContaining(named)
    })
    expect(rig.lines()).toEqual(["GOAWAY 0 ENHANCE_YOUR_CALM"])
  })

  it.each([
    ["PING", () => ping()],
    ["SETTINGS", () => settings()],
    ["PUSH_PROMISE", (index: number) => promise(1, index * 2 + 2)]
  ])("a server that sends %s but never reads cannot grow the write queue", (_, make) => {
    const { rig, get } = withGet({ maxControlFrames: 50 })
    get.listensForPushes = false
    rig.room = 0
    rig.send(...seeds(1000).map(make))
    expect(rig.frames().length).toBeLessThan(55)
    expect(rig.loss).toMatchObject({ reason: "Limit", message: expect.stringContaining("http2.maxControlFrames (50)") })
  })

  it("a server that reads may ping without limit, and a user may cancel without limit", () => {
    const rig = connect({ maxControlFrames: 50 })
    for (const _ of seeds(10)) {
      rig.drain(0)
      for (const _ of seeds(100)) rig.open().wire.cancel()
      rig.send(...seeds(40).map(() => ping()))
    }
    expect(rig.loss).toBeUndefined()
  })

  it("pings beyond maxControlFrames fail by themselves while the others are unanswered", () => {
    const rig = connect({ maxControlFrames: 2 })
    const answers: Array<Loss | undefined> = []
    for (const _ of seeds(3)) rig.session.ping((loss) => answers.push(loss))
    expect([answers.map((loss) => loss?.reason), rig.lines(), rig.loss]).toEqual([
      ["Limit"],
      ["PING", "PING"],
      undefined
    ])
  })

  it("requests wait once a server that does not read is 1 MiB behind", () => {
    const rig = connect()
    rig.room = 0
    for (const _ of seeds(11)) rig.open({ fields: ["x-large", "~".repeat(100_000)] })
    expect(rig.session.accepts(request())).toBe(false)
    rig.drain()
    expect([rig.events, rig.session.accepts(request())]).toEqual([["available"], true])
  })
})
