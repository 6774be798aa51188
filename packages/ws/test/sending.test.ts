import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import type { Frame } from "../src/WebSocket.js"
import { rig, settle } from "./rig.js"
import { bytes, closePayload, frame, noise, prose, same, sent } from "./wire.js"

it.scoped("each kind of frame is sent, in order", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    yield* socket.send("a")
    yield* socket.send([])
    yield* socket.send([
      noise(3),
      { _tag: "Ping" },
      { _tag: "Pong", data: "é" },
      { _tag: "Close", code: 4000, reason: "bye" }
    ])
    expect(stream.frames()).toEqual([
      sent(0x81, "a"),
      sent(0x82, noise(3)),
      sent(0x89),
      sent(0x8a, "é"),
      sent(0x88, closePayload(4000, "bye"))
    ])
  })
)

it.scoped("a payload of any length and alignment is masked in a copy", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    const source = noise(70_000)
    for (const length of [...Array(330).keys(), 4087, 4096, 65535, 65536, 65537]) {
      const payload = source.subarray(length % 8, (length % 8) + length)
      const texts = [prose(length), `${prose(length)}é`, `€${prose(length)}`]
      yield* socket.send([payload, ...texts])
      const frames = stream.frames()
      expect([payload, ...texts].map((message, at) => same(frames[at].payload, bytes(message)))).not.toContain(false)
    }
    expect(same(source, noise(70_000))).toBe(true)
  })
)

it.scoped("the caller may change its bytes once a send has ended", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    const data = noise(500)
    yield* socket.send(data)
    data.fill(0)
    expect(stream.frames()).toEqual([sent(0x82, noise(500))])
  })
)

it.scoped("mask keys do not repeat from one batch of random bytes to the next", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    yield* socket.send(Array(10_000).fill(""))
    expect(new Set(stream.written.map((written) => written.subarray(2).join())).size).toBeGreaterThan(9_990)
  })
)

const unsendable: Record<string, unknown> = {
  "a number": 1,
  null: null,
  "an ArrayBuffer": new ArrayBuffer(1),
  "a nested array": ["a"],
  "a ping of 126 bytes": { _tag: "Ping", data: "é".repeat(63) },
  "a pong of a number": { _tag: "Pong", data: 1 },
  "close code 1005": { _tag: "Close", code: 1005 },
  "close code 1000.5": { _tag: "Close", code: 1000.5 },
  "a close reason of 124 bytes": { _tag: "Close", reason: "é".repeat(62) },
  "a frame after a close": { _tag: "Close" }
}
for (const [name, bad] of Object.entries(unsendable)) {
  it.scoped(`${name} is refused, and nothing of its batch is sent`, () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      const error = yield* Effect.flip(socket.send(["a", bad as Frame, "b"]))
      expect(error).toMatchObject({ _tag: "StreamError", reason: "InvalidRequest", unprocessed: true })
      yield* socket.send("c")
      expect(stream.frames()).toEqual([sent(0x81, "c")])
    })
  )
}

it.scoped("senders wait while writing is blocked, and go in order; one that is interrupted sends nothing", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.room = 0
    yield* socket.send("a")
    const [b, c, d] = yield* Effect.forEach(["b", "c", "d"], (text) => Effect.fork(socket.send(text)))
    yield* settle
    expect(stream.frames()).toEqual([sent(0x81, "a")])
    yield* Fiber.interrupt(c)
    stream.drain(1)
    yield* Fiber.join(b)
    expect(stream.frames()).toEqual([sent(0x81, "b")])
    stream.drain()
    yield* Fiber.join(d)
    expect(stream.frames()).toEqual([sent(0x81, "d")])
  })
)

it.scoped("a waiting send fails as unprocessed when the socket is lost", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.room = 0
    yield* socket.send("a")
    const waiting = yield* Effect.fork(Effect.flip(socket.send("b")))
    yield* settle
    stream.receiveClose(new Error("reset"))
    expect(yield* Fiber.join(waiting)).toMatchObject({ _tag: "DownError", reason: "Lost", unprocessed: true })
  })
)

it.scoped("a long send ends when its bytes have been written, and no pong cuts into its frame", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    const data = noise(3_000_000)
    stream.room = 0
    const sending = yield* Effect.fork(socket.send(data))
    yield* settle
    stream.feed(frame(0x89, "p"))
    stream.drain(0)
    yield* settle
    expect(yield* Fiber.poll(sending)).toEqual(Option.none())
    stream.drain()
    yield* Fiber.join(sending)
    const [message, pong] = stream.frames()
    expect([same(message.payload, data), pong]).toEqual([true, sent(0x8a, "p")])
  })
)

it.scoped("a long send that has been written does not wait for, or fail with, the next one", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.room = 0
    const first = yield* Effect.fork(Effect.isSuccess(socket.send(new Uint8Array(3_000_000))))
    yield* settle
    const second = yield* Effect.fork(Effect.isSuccess(socket.send(new Uint8Array(3_000_000))))
    yield* settle
    stream.drain(3_000_000)
    stream.receiveClose(new Error("reset"))
    expect([yield* Fiber.join(first), yield* Fiber.join(second)]).toEqual([true, false])
  })
)

it.scoped("a long send that a loss cuts short does not claim to be unprocessed", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.room = 0
    const sending = yield* Effect.fork(Effect.flip(socket.send(new Uint8Array(3_000_000))))
    yield* settle
    stream.receiveClose(new Error("reset"))
    expect(yield* Fiber.join(sending)).toMatchObject({ _tag: "DownError", reason: "Lost", unprocessed: false })
  })
)

it.scoped("a server that pings and never reads is owed one pong, for its latest ping", () =>
  Effect.gen(function* () {
    const { stream } = yield* rig()
    stream.room = 0
    for (let count = 0; count < 10_000; count++) stream.feed(frame(0x89, String(count)))
    stream.drain()
    expect(stream.frames()).toEqual([sent(0x8a, "0"), sent(0x8a, "9999")])
  })
)

for (const freesOnDrain of [false, true]) {
  it.scoped(`the memory of long frames is used again only after a drain that frees it: ${freesOnDrain}`, () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      Object.assign(stream, { freesOnDrain }).room = 0
      const buffers = new Set<ArrayBufferLike>()
      for (let round = 0; round < 20; round++) {
        const messages = [noise(20_000, round), noise(20_000 - round, round + 100)]
        yield* socket.send(messages)
        for (const written of stream.written) buffers.add(written.buffer)
        expect(stream.frames().map(({ payload }, at) => same(payload, messages[at]))).toEqual([true, true])
        stream.drain(0)
      }
      if (freesOnDrain) expect(buffers.size).toBeLessThan(10)
      else expect(buffers.size).toBe(40)
    })
  )
}

it.scoped("long frames overfill a blocked stream by a bounded amount", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.room = 0
    yield* Effect.fork(Effect.repeatN(socket.send(new Uint8Array(65536)), 100))
    yield* settle
    expect(stream.written).toHaveLength(8)
  })
)
