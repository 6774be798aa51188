/** The rules of RFC 9113 §3 to §7, and of RFC 8441 §3, that bind a client. */
import { describe, expect, it } from "vitest"
import { Code, Flag, MAX_INT31, Type } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { connect, Rig, request, withGet } from "./rig.js"
import {
  block,
  data,
  END,
  frame,
  head,
  headers,
  join,
  ok,
  ping,
  promise,
  reset,
  settings,
  u32,
  windowUpdate
} from "./wire.js"

const { END_HEADERS, END_STREAM, PADDED, PRIORITY, ACK } = Flag
const STATUS = block({ ":status": "200" })
const unfinished = frame(Type.HEADERS, 0, 1, STATUS)
const WHOLE = ["response 200", "end", "release"]

describe("the preface", () => {
  it("§3.4 is the magic and then SETTINGS", () => {
    const [first, second] = new Rig({ windowSize: 1000, maxHeadSize: 2000, maxPushes: 3 }).frames()
    const wanted = settings([3, 3], [4, 1000], [6, 2000])
    expect([first.line, first.payload]).toEqual(["SETTINGS", wanted.subarray(9)])
    expect(second.line).toBe(`WINDOW_UPDATE 0 ${2 ** 30 - 65_535}`)
  })

  it.each([
    ["a PING", ping()],
    ["an acknowledgement", frame(Type.SETTINGS, ACK, 0)],
    ["an HTTP/1.1 response", join("HTTP/1.1 400 Bad Request\r\n\r\n")]
  ])("§3.4 %s in place of the server's SETTINGS is a connection error", (_, bytes) => {
    const rig = new Rig().clear()
    rig.send(bytes)
    expect(rig.lines()).toEqual(["GOAWAY 0 PROTOCOL_ERROR"])
    expect(rig.loss?.message).toContain("may not speak HTTP/2")
  })

  it("one request, and no upgrade, may go before the server's SETTINGS", () => {
    const rig = new Rig()
    expect(rig.session.accepts(request({ upgrade: "websocket" }))).toBe(false)
    rig.open()
    expect(rig.session.accepts(request())).toBe(false)
    rig.send(settings())
    expect(rig.events).toEqual(["available"])
    expect(rig.session.accepts(request())).toBe(true)
  })
})

const CONNECTION_ERRORS: ReadonlyArray<readonly [string, keyof typeof Code, ...Array<Buffer>]> = [
  ["§4.2 DATA over the frame size", "FRAME_SIZE_ERROR", head(1), data(1, Buffer.alloc(16_385))],
  ["§4.2 HEADERS over the frame size", "FRAME_SIZE_ERROR", frame(Type.HEADERS, 0, 1, Buffer.alloc(16_385))],
  ["§4.2 HEADERS too short for its priority", "FRAME_SIZE_ERROR", frame(Type.HEADERS, PRIORITY, 1, "abcd")],
  ["§4.2 padded DATA without a Pad Length", "FRAME_SIZE_ERROR", frame(Type.DATA, PADDED, 1)],
  ["§4.2 PUSH_PROMISE too short for its id", "FRAME_SIZE_ERROR", frame(Type.PUSH_PROMISE, 0, 1, "abc")],
  ["§4.3 a block that does not decode", "COMPRESSION_ERROR", headers(1, join([0x80]))],
  ["§4.3 DATA inside a block", "PROTOCOL_ERROR", unfinished, data(1, "x")],
  ["§4.3 PING inside a block", "PROTOCOL_ERROR", unfinished, ping()],
  ["§5.1 DATA on an idle stream", "PROTOCOL_ERROR", data(3, "x")],
  ["§5.1 HEADERS on an idle stream", "PROTOCOL_ERROR", head(3)],
  ["§5.1 WINDOW_UPDATE on an idle stream", "PROTOCOL_ERROR", windowUpdate(3, 1)],
  ["§5.1 DATA on a reserved stream", "PROTOCOL_ERROR", promise(1, 2), data(2, "x")],
  ["§5.1 WINDOW_UPDATE on a reserved stream", "PROTOCOL_ERROR", promise(1, 2), windowUpdate(2, 1)],
  ["§5.1.1 HEADERS on an even stream that was not promised", "PROTOCOL_ERROR", head(2)],
  ["§5.1.1 a promise of an odd stream", "PROTOCOL_ERROR", promise(1, 3)],
  ["§5.1.1 a promise of a lower stream", "PROTOCOL_ERROR", promise(1, 4), promise(1, 2)],
  ["§5.5 an unknown frame inside a block", "PROTOCOL_ERROR", unfinished, frame(0xee, 0, 1)],
  ["§6.1 DATA on stream 0", "PROTOCOL_ERROR", data(0, "x")],
  ["§6.1 DATA with too much padding", "PROTOCOL_ERROR", head(1), frame(Type.DATA, PADDED, 1, [2], "x")],
  ["§6.2 HEADERS on stream 0", "PROTOCOL_ERROR", head(0)],
  ["§6.2 HEADERS with too much padding", "PROTOCOL_ERROR", frame(Type.HEADERS, PADDED, 1, [2], "x")],
  ["§6.2 HEADERS inside a block", "PROTOCOL_ERROR", unfinished, head(1)],
  ["§6.3 PRIORITY on stream 0", "PROTOCOL_ERROR", frame(Type.PRIORITY, 0, 0, "abcde")],
  ["§6.3 short PRIORITY on an idle stream", "FRAME_SIZE_ERROR", frame(Type.PRIORITY, 0, 9, "abcd")],
  ["§6.4 RST_STREAM on stream 0", "PROTOCOL_ERROR", reset(0, 0)],
  ["§6.4 RST_STREAM on an idle stream", "PROTOCOL_ERROR", reset(3, 0)],
  ["§6.4 RST_STREAM of 5 bytes", "FRAME_SIZE_ERROR", frame(Type.RST_STREAM, 0, 1, "abcde")],
  ["§6.5 an acknowledgement with a payload", "FRAME_SIZE_ERROR", frame(Type.SETTINGS, ACK, 0, "abcdef")],
  ["§6.5 SETTINGS on a stream", "PROTOCOL_ERROR", frame(Type.SETTINGS, 0, 1)],
  ["§6.5 SETTINGS of 7 bytes", "FRAME_SIZE_ERROR", frame(Type.SETTINGS, 0, 0, "abcdefg")],
  ["§6.5.2 ENABLE_PUSH of 1", "PROTOCOL_ERROR", settings([Setting.ENABLE_PUSH, 1])],
  ["§6.5.2 ENABLE_PUSH of 2", "PROTOCOL_ERROR", settings([Setting.ENABLE_PUSH, 2])],
  ["§6.5.2 INITIAL_WINDOW_SIZE of 2^31", "FLOW_CONTROL_ERROR", settings([Setting.INITIAL_WINDOW_SIZE, 2 ** 31])],
  ["§6.5.2 MAX_FRAME_SIZE below 2^14", "PROTOCOL_ERROR", settings([Setting.MAX_FRAME_SIZE, 16_383])],
  ["§6.5.2 MAX_FRAME_SIZE of 2^24", "PROTOCOL_ERROR", settings([Setting.MAX_FRAME_SIZE, 2 ** 24])],
  ["§6.6 PUSH_PROMISE on stream 0", "PROTOCOL_ERROR", promise(0, 2)],
  ["§6.6 PUSH_PROMISE on an idle stream", "PROTOCOL_ERROR", promise(3, 2)],
  ["§6.6 a promise of stream 0", "PROTOCOL_ERROR", promise(1, 0)],
  ["§6.6 a stream promised twice", "PROTOCOL_ERROR", promise(1, 2), promise(1, 2)],
  ["§6.6 PUSH_PROMISE with too much padding", "PROTOCOL_ERROR", frame(Type.PUSH_PROMISE, PADDED, 1, [1], u32(2))],
  ["§6.6 DATA inside a promise", "PROTOCOL_ERROR", frame(Type.PUSH_PROMISE, 0, 1, u32(2)), data(1, "x")],
  ["§6.7 PING on a stream", "PROTOCOL_ERROR", frame(Type.PING, 0, 1, "12345678")],
  ["§6.7 PING of 7 bytes", "FRAME_SIZE_ERROR", ping("1234567")],
  ["§6.8 GOAWAY on a stream", "PROTOCOL_ERROR", frame(Type.GOAWAY, 0, 1, u32(0), u32(0))],
  ["§6.8 GOAWAY of 4 bytes", "FRAME_SIZE_ERROR", frame(Type.GOAWAY, 0, 0, u32(0))],
  ["§6.9 an increment of 0 for the connection", "PROTOCOL_ERROR", windowUpdate(0, 0)],
  ["§6.9 WINDOW_UPDATE of 3 bytes", "FRAME_SIZE_ERROR", frame(Type.WINDOW_UPDATE, 0, 1, "abc")],
  ["§6.9.1 a connection window over 2^31-1", "FLOW_CONTROL_ERROR", windowUpdate(0, MAX_INT31)],
  ["§6.9.2 a setting that overflows a window", "FLOW_CONTROL_ERROR", windowUpdate(1, 1), settings([4, MAX_INT31])],
  ["§6.10 CONTINUATION on stream 0", "PROTOCOL_ERROR", unfinished, frame(Type.CONTINUATION, END_HEADERS, 0)],
  ["§6.10 CONTINUATION on another stream", "PROTOCOL_ERROR", unfinished, frame(Type.CONTINUATION, END_HEADERS, 3)],
  ["§6.10 CONTINUATION after END_HEADERS", "PROTOCOL_ERROR", head(1), frame(Type.CONTINUATION, END_HEADERS, 1)],
  ["§8.4 PUSH_PROMISE on a pushed stream", "PROTOCOL_ERROR", promise(1, 2), head(2), promise(2, 4)],
  ["RFC 8441 §3 ENABLE_CONNECT_PROTOCOL of 2", "PROTOCOL_ERROR", settings([8, 2])],
  ["RFC 8441 §3 ENABLE_CONNECT_PROTOCOL taken back", "PROTOCOL_ERROR", settings([8, 1], [8, 0])]
]

describe("§5.4.1 a connection error sends GOAWAY, closes the transport and fails every stream", () => {
  it.each(CONNECTION_ERRORS)("%s: %s", (_, code, ...frames) => {
    const { rig, get } = withGet()
    rig.send(...frames, ping())
    expect(rig.lines()).toEqual([expect.stringMatching(new RegExp(`^GOAWAY \\d ${code}$`))])
    expect(rig.events).toEqual(["closed ConnectionError Protocol"])
    expect(rig.transportClosed).toBe(true)
    expect(get.events.slice(-2)).toEqual(["ConnectionError Protocol", "release"])
    expect(get.error).toMatchObject({ code: Code[code], message: expect.stringMatching(/^example\.test:443: /) })
  })

  it("a response that came before it is delivered", () => {
    const { rig, get } = withGet()
    rig.send(ok(1), data(0, "x"))
    expect([get.events, rig.loss?.reason]).toEqual([WHOLE, "Protocol"])
  })
})

describe("§5.4.2 a stream error resets that stream only", () => {
  it.each<readonly [string, keyof typeof Code, ...Array<Buffer>]>([
    ["§5.1 DATA when half-closed (remote)", "STREAM_CLOSED", ok(1), data(1, "x")],
    ["§5.1 HEADERS when half-closed (remote)", "STREAM_CLOSED", ok(1), head(1)],
    ["§6.3 PRIORITY of 4 bytes", "FRAME_SIZE_ERROR", frame(Type.PRIORITY, 0, 1, "abcd")],
    ["§6.9 an increment of 0", "PROTOCOL_ERROR", windowUpdate(1, 0)],
    ["§6.9.1 a window over 2^31-1", "FLOW_CONTROL_ERROR", windowUpdate(1, MAX_INT31)],
    ["§6.9.1 DATA beyond the window", "FLOW_CONTROL_ERROR", head(1), data(1, "x".repeat(101))]
  ])("%s: %s", (_, code, ...frames) => {
    const rig = connect({ windowSize: 100 })
    const [upload, sibling] = [rig.upload(), rig.open()]
    rig.clear().send(...frames, ok(3))
    expect(rig.lines()).toEqual([`RST_STREAM 1 ${code}`])
    expect(upload.events.slice(-2)).toEqual(["StreamError Malformed", "release"])
    expect(sibling.events).toEqual(WHOLE)
  })
})

describe("what is accepted", () => {
  const reservedBit = (bytes: Buffer, at: number): Buffer => bytes.fill(bytes[at] | 0x80, at, at + 1)

  it.each<readonly [string, ...Array<Buffer>]>([
    ["§4.1 unknown frames", frame(0xee, 0xff, 0, "x"), head(1), frame(0x0a, 0, 77), data(1, "ok", END)],
    ["§4.1 unused flags", frame(Type.HEADERS, 0xd6, 1, STATUS), frame(Type.DATA, 0xf7, 1, "ok")],
    ["§4.1 the reserved bit", reservedBit(head(1), 5), reservedBit(windowUpdate(1, 1), 9), data(1, "ok", END)],
    ["§4.2 a frame of 2^14 bytes", frame(0xee, 0, 0, Buffer.alloc(16_384)), ok(1)],
    ["§6.1 padded DATA", head(1), frame(Type.DATA, PADDED, 1, [0], "o"), frame(0, PADDED | END_STREAM, 1, [2], "kxx")],
    ["§6.1 DATA that is empty or all padding", head(1), data(1, ""), frame(0, PADDED, 1, [1, 0]), data(1, "ok", END)],
    [
      "§6.2 HEADERS with padding and priority",
      frame(Type.HEADERS, PADDED | PRIORITY | END_HEADERS, 1, [2], u32(0), [9], STATUS, [0, 0]),
      data(1, "ok", END)
    ],
    ["§6.3 PRIORITY in any state", frame(Type.PRIORITY, 0, 9, "abcde"), ok(1), frame(Type.PRIORITY, 0, 1, "abcde")],
    ["§6.5.3 an acknowledgement", frame(Type.SETTINGS, ACK, 0), ok(1)],
    ["§6.7 the answer to a ping that was never sent", ping("12345678", ACK), ok(1)],
    ["§5.1 WINDOW_UPDATE and RST_STREAM on a closed stream", ok(1), windowUpdate(1, 5), reset(1, Code.CANCEL)],
    [
      "§6.10 a block in several frames, some empty",
      frame(Type.HEADERS, 0, 1, STATUS.subarray(0, 3)),
      frame(Type.CONTINUATION, 0, 1),
      frame(Type.CONTINUATION, END_HEADERS, 1, STATUS.subarray(3)),
      data(1, "ok", END)
    ]
  ])("%s", (_, ...frames) => {
    const { rig, get } = withGet()
    rig.send(...frames)
    expect([get.events, get.body, rig.lines(), rig.loss]).toEqual([WHOLE, "ok", [], undefined])
  })

  it("§6.2 END_STREAM takes effect after the last CONTINUATION", () => {
    const { rig, get } = withGet()
    rig.send(frame(Type.HEADERS, END_STREAM, 1, STATUS))
    expect(get.events).toEqual([])
    rig.send(frame(Type.CONTINUATION, END_HEADERS, 1, block({ a: "1" })))
    expect([get.events, get.fields]).toEqual([
      ["response 200 fin", "end", "release"],
      ["a", "1"]
    ])
  })

  it("DATA is passed on before its frame is whole", () => {
    const { rig, get } = withGet()
    rig.send(head(1), data(1, "early late", END).subarray(0, 14))
    expect([get.body, get.events]).toEqual(["early", ["response 200"]])
  })

  it("§4.3 §5.1 frames for a stream that we reset are dropped, but its blocks still reach the table", () => {
    const { rig, get } = withGet()
    const next = rig.open()
    get.wire.cancel()
    rig.clear().send(headers(1, block({ ":status": "200", a: "1" }, true)), data(1, "late", END))
    rig.send(headers(3, join([0xbf, 0xbe]), END))
    expect([get.events, next.fields, rig.lines()]).toEqual([["release"], ["a", "1"], []])
  })
})

describe("what is sent", () => {
  it("§5.1.1 stream ids are odd and rise", () => {
    const rig = connect()
    rig.open().wire.cancel()
    rig.open()
    rig.open()
    expect(rig.lines()).toEqual(["HEADERS 1 END", "RST_STREAM 1 CANCEL", "HEADERS 3 END", "HEADERS 5 END"])
  })

  it("§4.3 §6.10 a large block goes as HEADERS and CONTINUATION, with nothing between", () => {
    const rig = connect()
    rig.open({ fields: ["x-large", "~".repeat(40_000)] })
    const frames = rig.frames()
    expect(frames.map(({ type, flags }) => `${type} ${flags}`)).toEqual([
      "HEADERS 1",
      "CONTINUATION 0",
      "CONTINUATION 4"
    ])
    expect(frames[0].payload).toHaveLength(16_384)
    expect(frames[2].list.at(-1)).toEqual(["x-large", "~".repeat(40_000)])
  })

  it("§4.3.1 a smaller table is announced at the start of the next block", () => {
    const rig = connect({}, [Setting.HEADER_TABLE_SIZE, 0])
    rig.open()
    rig.open()
    const [first, second] = rig.frames()
    expect([first.payload[0], rig.parser.decoder.table.size]).toEqual([0x20, 0])
    expect(second.list).toEqual(first.list)
  })

  it("§5.1 nothing is sent on a closed stream", () => {
    const { rig, get } = withGet({ windowSize: 2 })
    rig.send(ok(1))
    get.wire.consumed(2)
    get.wire.write(join("x"))
    get.wire.end(undefined)
    get.wire.cancel()
    expect([rig.lines(), get.events]).toEqual([[], WHOLE])
  })

  it("§5.4.2 §7 a reset is not answered with one, whatever its code", () => {
    const { rig, get } = withGet()
    rig.send(reset(1, 0xfffffff0))
    expect([rig.lines(), get.events]).toEqual([[], ["StreamError Reset", "release"]])
    expect(get.error).toMatchObject({ code: 0xfffffff0, message: expect.stringContaining("code 0xfffffff0") })
  })

  it("§6.5.2 §6.5.3 each SETTINGS is acknowledged, applied in order, and unknown settings are ignored", () => {
    const rig = connect()
    rig.send(settings([3, 0], [0xabcd, 7], [3, 1], [Setting.ENABLE_PUSH, 0]), settings())
    expect(rig.lines()).toEqual(["SETTINGS ACK", "SETTINGS ACK"])
    rig.open()
    expect(rig.session.accepts(request())).toBe(false)
  })

  it("§6.7 a PING is answered with the same bytes", () => {
    const rig = connect()
    const payload = join([0xff, 1, 2, 3, 0x80, 5, 6, 7])
    rig.send(ping(payload))
    expect(rig.frames()).toMatchObject([{ line: "PING ACK", payload }])
  })

  it("the trace names every frame and no field value", () => {
    const rig = connect()
    rig.open({ fields: ["authorization", "hunter2"] })
    rig.send(head(1, 200, { "set-cookie": "hunter2" }, END))
    expect(rig.traced.slice(-2).join()).toMatch(/^sent HEADERS stream=1 .*,received HEADERS stream=1 /)
    expect(rig.traced.join()).not.toContain("hunter2")
  })
})
