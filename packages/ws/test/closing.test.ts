import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, TestClock } from "effect"
import { readAll, rig, settle } from "./rig.js"
import { close, closePayload, frame, join, sent } from "./wire.js"

const megabytes = (count: number): Uint8Array => join(...Array(count).fill(frame(0x82, new Uint8Array(1024 * 1024))))

describe("the closing handshake", () => {
  it.scoped("close sends one close frame, delivers what precedes the answer, and waits for the hang-up", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      const closing = yield* Effect.fork(Effect.all([socket.close(4000, "bye"), socket.close()], { concurrency: 2 }))
      yield* settle
      expect(yield* Effect.flip(socket.send("late"))).toMatchObject({ reason: "Closed", unprocessed: true })
      stream.feed(join(frame(0x81, "last"), close(4000, "ok")))
      expect(yield* readAll(socket.messages)).toEqual({ items: ["last"], error: undefined })
      expect(yield* socket.closed).toEqual({ code: 4000, reason: "ok" })
      expect([stream.ended, stream.destroyed]).toEqual([true, false])
      stream.receiveEnd()
      yield* Fiber.join(closing)
      expect(stream.frames()).toEqual([sent(0x88, closePayload(4000, "bye"))])
      expect(stream.destroyed).toBe(true)
    })
  )

  it.scoped("a bad close code is refused, and the socket stays open", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      expect(yield* Effect.flip(socket.close(1006))).toMatchObject({ reason: "InvalidRequest" })
      yield* socket.send("a")
      expect(stream.frames()).toEqual([sent(0x81, "a")])
    })
  )

  it.scoped("closingTimeout bounds the wait for a silent server", () =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig({ closingTimeout: "2 seconds" })
      const leaving = yield* Effect.fork(leave)
      yield* TestClock.adjust(1999)
      expect(yield* Fiber.poll(leaving)).toEqual(Option.none())
      yield* TestClock.adjust(1)
      yield* Fiber.join(leaving)
      expect(stream.destroyed).toBe(true)
      const error = yield* Effect.flip(socket.closed)
      expect(error).toMatchObject({ _tag: "DownError", code: 1006 })
      expect(error.message).toContain("ws.closingTimeout (2000 ms)")
    })
  )

  it.scoped("a server that closes and never hangs up is dropped, and the close stays clean", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      stream.feed(close(1001, "restart"))
      expect(yield* Effect.flip(socket.send("a"))).toMatchObject({
        reason: "PeerClosed",
        code: 1001,
        unprocessed: true
      })
      yield* TestClock.adjust("5 seconds")
      expect(stream.destroyed).toBe(true)
      expect(yield* socket.closed).toEqual({ code: 1001, reason: "restart" })
    })
  )

  it.scoped("the close frame goes behind blocked writes, and the end of the stream behind that", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      stream.room = 0
      yield* socket.send(["a", "b"])
      stream.feed(close(1000))
      expect(stream.ended).toBe(false)
      stream.drain()
      expect(stream.frames()).toEqual([sent(0x81, "a"), sent(0x81, "b"), sent(0x88, closePayload(1000))])
      expect(stream.ended).toBe(true)
    })
  )

  it.scoped("a hang-up without a close frame is a DownError, after the whole messages", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      stream.feed(join(frame(0x81, "a"), frame(0x01, "unfinished")))
      stream.receiveEnd()
      expect(yield* readAll(socket.messages)).toMatchObject({
        items: ["a"],
        error: { _tag: "DownError", reason: "PeerClosed", code: 1006 }
      })
    })
  )

  it.scoped("leaving does not wait for a server that broke the protocol", () =>
    Effect.gen(function* () {
      const { stream, leave } = yield* rig()
      stream.feed(frame(0x83))
      yield* leave
      expect(stream.destroyed).toBe(true)
    })
  )

  it.scoped("close reads on past a full inbox to find the answer, and keeps the messages", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig()
      stream.feed(join(megabytes(4), close(1000)))
      stream.receiveEnd()
      yield* socket.close()
      const { items, error } = yield* readAll(socket.messages)
      expect([items.length, error]).toEqual([4, undefined])
    })
  )

  it.scoped("leaving discards a flood in order to finish, and the Stream says so", () =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig()
      stream.feed(join(megabytes(20), close(1000)))
      stream.receiveEnd()
      yield* leave
      const { items, error } = yield* readAll(socket.messages)
      expect(items.length).toBe(16)
      expect(error?.message).toContain("discarded")
    })
  )
})

describe("keepalive", () => {
  const options = { keepalive: "10 seconds", keepaliveTimeout: "3 seconds" } as const

  it.scoped("is off by default", () =>
    Effect.gen(function* () {
      const { stream } = yield* rig()
      yield* TestClock.adjust("1 day")
      expect([stream.frames(), stream.destroyed]).toEqual([[], false])
    })
  )

  it.scoped("pings at its interval, and gives up on a silent server at the deadline", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig(options)
      for (const answer of [frame(0x8a), frame(0x81, "any frame will do")]) {
        yield* TestClock.adjust("10 seconds")
        expect(stream.frames()).toEqual([sent(0x89)])
        stream.feed(answer)
      }
      yield* TestClock.adjust(12_999)
      expect(stream.destroyed).toBe(false)
      yield* TestClock.adjust(1)
      expect(yield* Effect.flip(socket.closed)).toMatchObject({ _tag: "DownError", reason: "Keepalive" })
      expect(stream.destroyed).toBe(true)
    })
  )

  it.scoped("does not blame the server while the reader is paused", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig(options)
      stream.feed(megabytes(2))
      yield* TestClock.adjust("5 minutes")
      expect(stream.destroyed).toBe(false)
      stream.feed(frame(0x8a))
      yield* Effect.replicateEffect(socket.receive, 2)
      yield* TestClock.adjust(12_999)
      expect(stream.destroyed).toBe(false)
      yield* TestClock.adjust(1)
      expect(stream.destroyed).toBe(true)
    })
  )

  it.scoped("takes progress through a long message as life, and a stall as death", () =>
    Effect.gen(function* () {
      const { socket, stream } = yield* rig(options)
      stream.room = 0
      const sending = yield* Effect.fork(Effect.flip(socket.send(new Uint8Array(16_000_000))))
      for (let round = 0; round < 20; round++) {
        yield* TestClock.adjust("2 seconds")
        stream.drain(0)
      }
      expect(stream.destroyed).toBe(false)
      yield* TestClock.adjust("13 seconds")
      expect(yield* Fiber.join(sending)).toMatchObject({ reason: "Keepalive" })
    })
  )

  it.scoped("queues no pings for a server that talks and never reads", () =>
    Effect.gen(function* () {
      const { stream } = yield* rig(options)
      stream.room = 0
      for (let round = 0; round < 20; round++) {
        yield* TestClock.adjust("10 seconds")
        stream.feed(frame(0x8a))
      }
      stream.drain()
      expect(stream.frames()).toEqual([sent(0x89), sent(0x89)])
    })
  )
})
