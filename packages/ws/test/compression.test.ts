/** The server's side here is Node's streaming zlib, which keeps its context as real servers do. */
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import * as zlib from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Zlib } from "@effect-gun/core/protocol"
import { NodeZlib } from "@effect-gun/node"
import { Effect, Fiber } from "effect"
import { advance } from "../../../test/support/mock.js"
import { Deflater, type WindowSettings } from "../src/internal/frames/deflate.js"
import { Inflater } from "../src/internal/frames/inflate.js"
import type { UpgradeOptions } from "../src/WebSocket.js"
import { readAll, rig } from "./rig.js"
import { bytes, close, closePayload, fragments, frame, header, hex, join, noise, prose, same, sent } from "./wire.js"

const MARKER = hex("0000ffff")

const compressing = (direction: WindowSettings = { windowBits: 15, takeover: true }, options: UpgradeOptions = {}) =>
  Effect.flatMap(Effect.provide(Zlib.Zlib, NodeZlib.layer), (service) =>
    rig(options, {
      deflater: new Deflater(service, direction, { level: 6, threshold: 16 }),
      inflater: new Inflater(service, direction),
      defer: service.defer
    })
  )

const through = (stream: zlib.DeflateRaw | zlib.InflateRaw, input: Uint8Array) =>
  Effect.async<Uint8Array, Error>((resume) => {
    const parts: Array<Uint8Array> = []
    stream.removeAllListeners("data").on("data", (part) => parts.push(part))
    stream.removeAllListeners("error").on("error", (error) => resume(Effect.fail(error)))
    stream.write(input)
    stream.flush(zlib.constants.Z_SYNC_FLUSH, () => resume(Effect.succeed(bytes(Buffer.concat(parts)))))
  })

const deflated = (data: Uint8Array): Uint8Array =>
  zlib.deflateRawSync(data, { finishFlush: zlib.constants.Z_SYNC_FLUSH }).subarray(0, -4)

describe("each parameter set", () => {
  const messages = [200, 200, 16, 5000, 300, 40_000, 300, 70_000, 20_000, 20_000, 20_000, 300].map((size, at) =>
    at % 4 === 3 ? noise(size, at) : prose(size, at % 3)
  )
  for (const takeover of [true, false]) {
    for (let windowBits = 8; windowBits <= 15; windowBits++) {
      const name = `${windowBits} bits ${takeover ? "with" : "without"} context takeover`

      it.scoped(`${name}: what the server sends is read`, () =>
        Effect.gen(function* () {
          const { socket, stream } = yield* compressing({ windowBits, takeover })
          const server = zlib.createDeflateRaw({ windowBits })
          for (const message of messages) {
            if (!takeover) server.reset()
            const payload = (yield* through(server, bytes(message))).subarray(0, -4)
            stream.feed(
              join(fragments(typeof message === "string" ? 0x41 : 0x42, payload, 256), frame(0x81, "plain")),
              1000
            )
            expect(same(yield* socket.receive, message)).toBe(true)
            expect(yield* socket.receive).toBe("plain")
          }
        })
      )

      it.scoped(`${name}: what is sent stays inside the window`, () =>
        Effect.gen(function* () {
          const { socket, stream } = yield* compressing({ windowBits, takeover })
          // zlib checks a distance against its window only when it reaches behind the current output chunk.
          const server = zlib.createInflateRaw({ windowBits, chunkSize: 64 })
          for (const message of messages.slice(0, 7)) {
            if (!takeover) server.reset()
            yield* socket.send([message, "short"])
            const [long, short] = stream.frames()
            expect([long.first, short]).toEqual([typeof message === "string" ? 0xc1 : 0xc2, sent(0x81, "short")])
            expect(same(yield* through(server, join(long.payload, MARKER)), bytes(message))).toBe(true)
          }
        })
      )
    }
  }
})

it.scoped("context takeover shrinks a repeated message", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* compressing()
    yield* socket.send([noise(1000), noise(1000)])
    const [first, second] = stream.frames()
    expect([first.payload.length > 1000, second.payload.length < 50]).toEqual([true, true])
  })
)

// The payloads that spell "Hello" are those of RFC 7692 §7.2.3.
const forms: Record<string, [Array<Uint8Array>, Array<string>]> = {
  "a reference to the previous message": [
    [hex("f248cdc9c90700"), hex("f200110000")],
    ["Hello", "Hello"]
  ],
  "a stored block": [[hex("000500faff48656c6c6f00")], ["Hello"]],
  "two blocks": [[hex("f24805000000ffffcac9c90700")], ["Hello"]],
  "a final block, whose window is kept": [
    [hex("f348cdc9c9070000"), hex("f200110000")],
    ["Hello", "Hello"]
  ],
  "a final block with nothing after it": [[hex("f348cdc9c90700")], ["Hello"]],
  "a block after a final one": [[hex("f348cdc9c90700 f200110000")], ["HelloHello"]],
  "an empty message": [
    [hex("00"), hex("")],
    ["", ""]
  ]
}
for (const [name, [payloads, texts]] of Object.entries(forms)) {
  it.scoped(`${name} is read`, () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* compressing()
      stream.feed(join(...payloads.map((payload) => frame(0xc1, payload)), close(1000)), 1)
      expect(yield* readAll(socket.messages)).toEqual({ items: texts, error: undefined })
    })
  )
}

const faults: Record<string, [Uint8Array, number]> = {
  "corrupt data": [frame(0xc2, hex("ffffff")), 1007],
  "data that is cut short": [frame(0xc2, deflated(noise(500)).subarray(0, 300)), 1007],
  "a reference to before the first message": [frame(0xc1, hex("f200110000")), 1007],
  "text that inflates to bad UTF-8": [frame(0xc1, deflated(hex("c0af"))), 1007],
  "a long run of final blocks": [frame(0xc2, hex("0300".repeat(500))), 1007],
  "the compression bit on a continuation": [join(frame(0x41, hex("f248cd")), frame(0xc0, hex("c9c90700"))), 1002],
  "the compression bit on a ping": [frame(0xc9), 1002],
  "another reserved bit": [frame(0xe1, hex("00")), 1002],
  "a message that inflates to one byte over the limit": [frame(0xc2, deflated(new Uint8Array(1001))), 1009],
  "a payload too long to be within the limit": [header(0xc2, 3000), 1009]
}
for (const [name, [wire, code]] of Object.entries(faults)) {
  it.scoped(`${name} is refused with ${code}`, () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* compressing(undefined, { maxMessageSize: 1000 })
      stream.feed(wire)
      expect(stream.frames()).toEqual([sent(0x88, closePayload(code))])
      expect(yield* Effect.flip(socket.receive)).toMatchObject({ _tag: "ConnectionError", code })
    })
  )
}

it.scoped("the limit counts inflated bytes, so a message at the limit may be longer on the wire", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* compressing(undefined, { maxMessageSize: 1000 })
    stream.feed(frame(0xc2, deflated(noise(1000))))
    const message = (yield* socket.receive) as Uint8Array
    expect([message, message.buffer.byteLength]).toEqual([noise(1000), 1000])
  })
)

it.scoped("inflating stops at the limit, before the corrupt end of a bomb", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* compressing(undefined, { maxMessageSize: 100_000 })
    stream.feed(frame(0xc2, join(deflated(new Uint8Array(10_000_000)), MARKER, hex("ffffff"))))
    expect((yield* Effect.flip(socket.receive)).message).toContain("ws.maxMessageSize (100000 bytes)")
  })
)

it.scoped("one read of many small bombs is inflated at the reader's pace", () =>
  Effect.gen(function* () {
    const { session, stream } = yield* compressing()
    stream.feed(join(...Array(20).fill(frame(0xc2, deflated(new Uint8Array(600_000))))))
    expect([session.queue.take(20).length, session.queue.take(20).length]).toEqual([2, 2])
  })
)

it.scoped("a final block keeps a window that has wrapped", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* compressing()
    const first = Buffer.from(noise(50_000))
    const second = first.subarray(20_000, 25_000)
    const options = { dictionary: first, finishFlush: zlib.constants.Z_SYNC_FLUSH }
    const payloads = [zlib.deflateRawSync(first), zlib.deflateRawSync(second, options).subarray(0, -4)]
    stream.feed(join(...payloads.map((payload) => frame(0xc2, payload))))
    expect(payloads[1].length).toBeLessThan(200)
    expect([first.equals(yield* socket.receive), second.equals(yield* socket.receive)]).toEqual([true, true])
  })
)

it.effect("a message of one-byte blocks costs memory by the byte, and not by the block", () =>
  Effect.gen(function* () {
    setFlagsFromString("--expose-gc")
    const gc = runInNewContext("gc")
    const heapUsed = (): number => {
      gc()
      return process.memoryUsage().heapUsed
    }
    const count = 200_000
    const payload = join(Buffer.alloc(6 * count, hex("00 0100 feff 61")), hex("00"))
    const service = yield* Effect.provide(Zlib.Zlib, NodeZlib.layer)
    const inflating = new Inflater(service, { windowBits: 15, takeover: false }).inflate(payload, count)
    const before = heapUsed()
    // About four fifths of the blocks.
    for (let turn = 0; turn < 40; turn++) expect(inflating.next().done).toBe(false)
    expect(heapUsed() - before).toBeLessThan(4_000_000)
    let step = inflating.next()
    while (!step.done) step = inflating.next()
    expect(same(step.value, bytes("a".repeat(count)))).toBe(true)
  })
)

describe("a long message", () => {
  const LONG = "é😀x".repeat(500_000)
  const turn = Effect.promise(() => new Promise(setImmediate))

  /** The messages that have been written so far. */
  const received = (stream) => {
    const server = zlib.createInflateRaw()
    const read = ({ first, payload }) =>
      first & 0x40 ? through(server, join(payload, MARKER)) : Effect.succeed(payload)
    return Effect.forEach(stream.frames(), (each) => Effect.map(read(each), (plain) => Buffer.from(plain)))
  }

  it.scoped.each(["a close frame", "a reset"])(
    "is inflated over several turns, ahead of what follows and of %s",
    (end) =>
      Effect.gen(function* () {
        const { session, socket, stream } = yield* compressing()
        const long = frame(0xc1, deflated(bytes(LONG)))
        stream.feed(join(long, frame(0x81, "between"), long, ...(end === "a reset" ? [] : [close(1000)])))
        if (end === "a reset") stream.receiveClose(new Error("reset"))
        yield* turn
        expect(session.queue.isEmpty).toBe(true)
        const { items, error } = yield* readAll(socket.messages)
        expect(items.map((item) => (item === LONG ? "long" : item))).toEqual(["long", "between", "long"])
        expect(error?._tag).toBe(end === "a reset" ? "DownError" : undefined)
      })
  )

  it.scoped("that turns out corrupt in a later turn is refused", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* compressing()
      stream.feed(frame(0xc2, join(deflated(new Uint8Array(3_000_000)), MARKER, hex("ffffff"))))
      expect(yield* Effect.flip(socket.receive)).toMatchObject({ _tag: "ConnectionError", code: 1007 })
    })
  )

  it.scoped("is compressed a piece in each turn, ahead of the messages behind it", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* compressing()
      const batch = [LONG, prose(300), "short", prose(300)]
      const sending = yield* Effect.fork(socket.send(batch))
      yield* turn
      expect(stream.written).toEqual([])
      yield* Effect.all([socket.send(prose(400)), Fiber.join(sending)])
      const texts = (yield* received(stream)).map(String)
      expect(texts.map((text) => [...batch, prose(400)].indexOf(text))).toEqual([0, 1, 2, 1, 4])
    })
  )

  it.scoped("does not use up the server's time to answer a ping that waits behind it", () =>
    Effect.gen(function* () {
      const service = yield* Effect.provide(Zlib.Zlib, NodeZlib.layer)
      const direction = { windowBits: 15, takeover: true }
      const turns: Array<() => void> = []
      const { session, stream } = yield* rig(
        { keepalive: "1 second" },
        {
          deflater: new Deflater(service, direction, { level: 6, threshold: 16 }),
          inflater: new Inflater(service, direction),
          defer: (task) => void turns.push(task)
        }
      )
      session.write(LONG)
      while (turns.length > 0) {
        yield* advance("400 millis")
        turns.shift()?.()
      }
      expect([session.refusal, stream.frames().map(({ first }) => first)]).toEqual([undefined, [0xc1, 0x89]])
      yield* advance("1 second")
      expect(session.refusal?.reason).toBe("Keepalive")
    })
  )

  it.scoped("leaves the caller's memory free if its send is interrupted, and waits for the server", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* compressing()
      const message = noise(1_000_000)
      stream.drain(0)
      const sending = yield* Effect.fork(socket.send(message))
      yield* turn
      yield* Fiber.interrupt(sending)
      message.fill(0)
      yield* Effect.replicateEffect(turn, 30)
      expect(stream.written).toHaveLength(1)
      stream.drain()
      yield* socket.send("after")
      const [first, second] = yield* received(stream)
      expect([first.equals(noise(1_000_000)), String(second)]).toEqual([true, "after"])
    })
  )
})
