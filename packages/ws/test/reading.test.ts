import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Stream } from "effect"
import { readAll, rig, settle } from "./rig.js"
import { bytes, close, frame, hex, join, sent } from "./wire.js"

const numbered = (count: number): Array<string> => Array.from({ length: count }, (_, at) => String(at).padEnd(1000))
const wireOf = (texts: Array<string>): Uint8Array => join(...texts.map((text) => frame(0x81, text)))

it.scoped("a Stream that stops late leaves every later message for the next reader", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.feed(join(wireOf(numbered(500)), close(1000)))
    yield* Stream.runDrain(Stream.take(socket.messages, 150))
    expect((yield* readAll(socket.messages)).items).toEqual(numbered(500).slice(150))
  })
)

it.scoped.each([
  ["runHead", 1, Stream.runHead],
  ["take", 3, (messages) => Stream.runDrain(Stream.take(messages, 3))],
  ["takeUntil", 2, (messages) => Stream.runDrain(Stream.takeUntil(messages, (text) => text === "b"))],
  ["runForEachWhile", 2, Stream.runForEachWhile((text) => Effect.succeed(text !== "b"))],
  ["a handler that fails", 1, (messages) => Effect.flip(Stream.runForEach(messages, Effect.fail))]
])("%s leaves the later messages for the next reader", ([, count, read]) =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.feed(join(wireOf([..."abcde"]), close(1000)))
    yield* read(socket.messages)
    expect((yield* readAll(socket.messages)).items).toEqual([..."abcde"].slice(count))
  })
)

it.scoped("a receive that is interrupted as its message arrives leaves that message", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    const reader = yield* Effect.fork(socket.receive)
    yield* settle
    stream.feed(wireOf(["a", "b"]))
    expect(Exit.isInterrupted(yield* Fiber.interrupt(reader))).toBe(true)
    expect(yield* socket.receive).toBe("a")
  })
)

it.scoped("receive takes one message, leaves the rest, and then tells how the server closed", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.feed(join(wireOf(["a", "b", "c"]), close(1001, "done")))
    expect(yield* socket.receive).toBe("a")
    expect(yield* readAll(socket.messages)).toEqual({ items: ["b", "c"], error: undefined })
    expect(yield* Effect.flip(socket.receive)).toMatchObject({ reason: "PeerClosed", code: 1001, debug: "done" })
  })
)

it.scoped("each message goes to one reader, and none to a reader that has left", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    const [left, ...readers] = yield* Effect.replicateEffect(Effect.fork(socket.receive), 3)
    yield* settle
    yield* Fiber.interrupt(left)
    stream.feed(wireOf(["a"]))
    yield* settle
    stream.feed(wireOf(["b"]))
    expect(yield* Fiber.joinAll(readers)).toEqual(["a", "b"])
  })
)

it.scoped("a slow reader pauses the stream, and then gets every message in order", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    const texts = numbered(5000)
    stream.feed(wireOf(texts))
    expect(stream.isReading).toBe(false)
    expect(yield* Effect.replicateEffect(socket.receive, 5000)).toEqual(texts)
    expect(stream.isReading).toBe(true)
  })
)

it.scoped("a run of empty messages fills the inbox too, even inside one read", () =>
  Effect.gen(function* () {
    const { session, stream } = yield* rig()
    stream.feed(hex("8200".repeat(100_000)), 200_000)
    expect(session.queue.take(Number.POSITIVE_INFINITY).length).toBeLessThan(10_000)
  })
)

it.scoped("a ping or close right behind a full inbox is still answered", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.feed(join(frame(0x82, new Uint8Array(2_000_000)), frame(0x89, "p"), close(1000)))
    expect(yield* socket.closed).toEqual({ code: 1000, reason: "" })
    expect(stream.frames()[0]).toEqual(sent(0x8a, "p"))
    expect(yield* socket.receive).toHaveLength(2_000_000)
  })
)

it.scoped("a loss behind a paused reader fails senders at once, and the reader after its messages", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    const texts = numbered(3000)
    stream.feed(wireOf(texts))
    stream.room = 0
    yield* socket.send("a")
    const waiting = yield* Effect.fork(Effect.flip(socket.send("b")))
    yield* settle
    stream.receiveClose(new Error("reset"))
    expect(yield* Fiber.join(waiting)).toMatchObject({ reason: "Lost", unprocessed: true })
    const { items, error } = yield* readAll(socket.messages)
    expect(items).toEqual(texts)
    expect(error).toMatchObject({ _tag: "DownError", reason: "Lost", code: 1006, unprocessed: false })
  })
)

it.scoped("a close frame behind a paused reader is clean, though the stream has gone since", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig()
    stream.feed(join(wireOf(numbered(3000)), close(1001)))
    stream.receiveClose(undefined)
    expect(yield* readAll(socket.messages)).toEqual({ items: numbered(3000), error: undefined })
    expect(yield* socket.closed).toEqual({ code: 1001, reason: "" })
  })
)

it.scoped("controlFrames delivers pings, pongs and the close in their places", () =>
  Effect.gen(function* () {
    const { socket, stream } = yield* rig({ controlFrames: true })
    stream.feed(join(frame(0x89, "p"), frame(0x81, "a"), frame(0x8a, "q"), close(1000, "bye")))
    expect((yield* readAll(socket.messages)).items).toEqual([
      { _tag: "Ping", data: bytes("p") },
      "a",
      { _tag: "Pong", data: bytes("q") },
      { _tag: "Close", code: 1000, reason: "bye" }
    ])
    expect(stream.frames()[0]).toEqual(sent(0x8a, "p"))
  })
)

it.scoped("unread control frames pause the stream as messages do", () =>
  Effect.gen(function* () {
    const { stream } = yield* rig({ controlFrames: true })
    stream.feed(hex("8a00".repeat(100_000)))
    expect(stream.isReading).toBe(false)
  })
)

describe.each([
  ["receive", (socket) => socket.receive],
  ["runHead", (socket) => Effect.flatten(Stream.runHead(socket.messages))]
])("%s", (_name, read) => {
  it.scoped.each([
    ["timeout", (reading) => Effect.option(Effect.timeout(reading, 1000))],
    ["race", (reading) => Effect.race(Effect.option(reading), Effect.as(Effect.sleep(1000), Option.none()))],
    ["raceFirst", (reading) => Effect.raceFirst(Effect.option(reading), Effect.as(Effect.sleep(1000), Option.none()))]
  ])("loses no message that arrives together with the end of a %s", ([, limit]) =>
    Effect.gen(function* () {
      for (const messageFirst of [true, false]) {
        const { socket, stream } = yield* rig()
        const alarm = yield* Effect.makeLatch()
        const clock = Object.create(yield* Effect.clock, { sleep: { value: () => alarm.await } })
        const reader = yield* Effect.fork(Effect.withClock(limit(read(socket)), clock))
        yield* settle
        if (!messageFirst) alarm.unsafeOpen()
        stream.feed(join(wireOf(["a"]), close(1000)))
        alarm.unsafeOpen()
        const raced = Option.toArray(yield* Fiber.join(reader))
        expect([...raced, ...(yield* readAll(socket.messages)).items]).toEqual(["a"])
      }
    })
  )
})
