import { expect, it } from "@effect/vitest"
import { Cause, Chunk, Effect, Exit, Fiber, Schedule, Stream, TestClock } from "effect"
import { WebSocket } from "../src/index.js"
import { EventLog } from "../src/internal/reconnect/eventLog.js"
import { network } from "./network.js"
import { readAll, settle } from "./rig.js"

const URL = "ws://example.test/feed"
const everySecond = Schedule.spaced("1 second")

const brief = <E>(event: WebSocket.Event<E>): unknown => (event._tag === "Message" ? event.message : event._tag)

/** The events up to the one that `brief` gives as `last`. */
const until = <E>(feed: WebSocket.Reconnecting<E>, last: string) =>
  Effect.map(
    Stream.runCollect(Stream.takeUntil(Stream.map(feed.events, brief), (each) => each === last)),
    Chunk.toArray
  )

it.scoped("each attempt has a fresh URL and headers, resubscribes before waiting sends, and shows its gap", () =>
  Effect.gen(function* () {
    const net = yield* network()
    let token = 0
    const feed = yield* net.provide(
      WebSocket.reconnecting(
        Effect.sync(() => `${URL}?n=${++token}`),
        {
          retry: everySecond,
          headers: Effect.sync(() => ({ authorization: `Bearer ${token}` })),
          onOpen: (socket) => Effect.zipRight(socket.send("subscribe"), socket.receive)
        }
      )
    )
    for (const round of [1, 2]) {
      const sending = yield* Effect.fork(feed.send(`queued ${round}`))
      yield* TestClock.adjust("1 second")
      const server = yield* net.acceptWebSocket()
      expect([server.request.path, server.request.headers.get("authorization")]).toEqual([
        `/feed?n=${round}`,
        `Bearer ${round}`
      ])
      expect(yield* server.receive).toBe("subscribe")
      yield* server.send("acknowledged")
      yield* server.send(`data ${round}`)
      expect(yield* server.receive).toBe(`queued ${round}`)
      yield* Fiber.join(sending)
      yield* round === 1 ? server.peer.drop : server.close(1001)
      expect(yield* until(feed, "Down")).toEqual(["Up", `data ${round}`, "Down"])
    }
  })
)

it.scoped("a send that was written is not repeated, and one that was waiting goes to the next socket", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: everySecond }))
    const first = yield* net.acceptWebSocket()
    yield* feed.send("written")
    expect(yield* first.receive).toBe("written")
    // The drop is scheduled first, so it comes while the batch blocks writing and the last send waits for room.
    const sending = yield* Effect.fork(
      Effect.all([
        Effect.fork(first.peer.drop),
        feed.send([new Uint8Array(100_000), "in flight"]),
        feed.send("waiting")
      ])
    )
    yield* until(feed, "Down")
    yield* TestClock.adjust("1 second")
    const second = yield* net.acceptWebSocket()
    yield* Fiber.join(sending)
    yield* feed.close(4000, "done")
    expect(yield* second.receive).toBe("waiting")
    expect(yield* second.closed).toEqual({ code: 4000, reason: "done" })
    expect(Exit.isFailure(yield* Effect.exit(second.receive))).toBe(true)
  })
)

it.scoped("when the Schedule ends, the events fail with the last error, and so do waiting sends", () =>
  Effect.gen(function* () {
    const net = yield* network({ onConnect: () => "refuse" })
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: Schedule.recurs(2) }))
    expect(yield* Effect.flip(feed.send("a"))).toMatchObject({
      reason: "Closed",
      unprocessed: true,
      cause: { reason: "Refused" }
    })
    const { items, error } = yield* readAll(feed.events)
    expect([items.map(brief), error?.reason]).toEqual([Array(3).fill("ConnectFailed"), "Refused"])
  })
)

it.scoped("the default Schedule backs off, but never retries a bad certificate", () =>
  Effect.gen(function* () {
    const net = yield* network({ onConnect: ({ number }) => (number < 4 ? "refuse" : "certificate") })
    const feed = yield* net.provide(WebSocket.reconnecting("wss://example.test"))
    yield* until(feed, "ConnectFailed")
    yield* TestClock.adjust(100)
    expect(yield* net.attempts).toHaveLength(1)
    const reading = yield* Effect.fork(readAll(feed.messages))
    yield* TestClock.adjust("1 hour")
    expect((yield* Fiber.join(reading)).error?.reason).toBe("Certificate")
    expect(yield* net.attempts).toHaveLength(4)
  })
)

it.scoped("only a socket that delivered or lasted starts the Schedule over", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: Schedule.recurs(1) }))
    for (const life of ["nothing", "a message", "a second", "nothing"]) {
      const server = yield* net.acceptWebSocket()
      yield* until(feed, "Up")
      if (life === "a message") yield* server.send("m")
      if (life === "a second") yield* TestClock.adjust("1 second")
      yield* server.close(1013)
    }
    expect((yield* readAll(feed.events)).error).toMatchObject({ _tag: "DownError", code: 1013 })
    expect(yield* net.attempts).toHaveLength(4)
  })
)

it.scoped("a failure in onOpen closes that socket, keeps its messages, and goes to the Schedule", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const onOpen = (socket: WebSocket.WebSocket) => Effect.zipRight(socket.receive, Effect.fail("denied" as const))
    const feed = yield* net.provide(
      WebSocket.reconnecting(URL, { onOpen, retry: Schedule.recurWhile((error) => error !== "denied") })
    )
    const server = yield* net.acceptWebSocket()
    yield* server.peer.send(Uint8Array.of(0x81, 1, 0x61, 0x81, 1, 0x62))
    expect(yield* readAll(feed.events)).toMatchObject({
      items: [{ _tag: "Up" }, { message: "b" }, { _tag: "Down", error: "denied" }],
      error: "denied"
    })
    expect(yield* server.closed).toMatchObject({ code: 1000 })
  })
)

it.scoped("a defect in the user's Effect reaches the reader", () =>
  Effect.gen(function* () {
    const feed = yield* (yield* network()).provide(WebSocket.reconnecting(URL, { headers: Effect.die("bug") }))
    expect(Cause.squash(yield* Effect.flip(Effect.sandbox(Stream.runDrain(feed.events))))).toBe("bug")
  })
)

it.scoped("a slow reader holds the server back, and gets every message", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL))
    const server = yield* net.acceptWebSocket()
    let sent = 0
    yield* Effect.fork(
      Effect.replicateEffect(
        Effect.suspend(() => server.send(String(sent++).padEnd(100_000))),
        100
      )
    )
    yield* Effect.replicateEffect(settle, 20)
    expect(sent).toBeLessThan(50)
    const texts = yield* Stream.runCollect(Stream.take(feed.messages, 100))
    expect(Chunk.toArray(texts).map(Number)).toEqual([...Array(100).keys()])
  })
)

it.scoped("close during a gap ends the events and the waiting sends, and nothing reconnects", () =>
  Effect.gen(function* () {
    const net = yield* network({ onConnect: () => "refuse" })
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: everySecond }))
    yield* until(feed, "ConnectFailed")
    const sending = yield* Effect.fork(Effect.flip(feed.send("a")))
    expect(yield* Effect.flip(feed.send(1 as never))).toMatchObject({ reason: "InvalidRequest" })
    yield* feed.close()
    expect(yield* Fiber.join(sending)).toMatchObject({ _tag: "DownError", reason: "Closed", unprocessed: true })
    expect(yield* readAll(feed.events)).toEqual({ items: [], error: undefined })
    yield* TestClock.adjust("1 minute")
    expect(yield* net.attempts).toHaveLength(1)
  })
)

it.scoped("leaving the Scope performs the closing handshake, and keeps what had arrived", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const [feed, server] = yield* Effect.gen(function* () {
      const feed = yield* net.provide(WebSocket.reconnecting(URL))
      const server = yield* net.acceptWebSocket()
      yield* feed.send("a")
      yield* server.send("b")
      return [feed, server] as const
    }).pipe(Effect.scoped)
    expect([yield* server.closed, yield* net.openSockets]).toEqual([{ code: 1000, reason: "" }, 0])
    expect(yield* readAll(feed.messages)).toEqual({ items: ["b"], error: undefined })
  })
)

it.scoped("bad options fail at once", () =>
  Effect.gen(function* () {
    const net = yield* network()
    for (const options of [{ retry: 3 }, { onOpen: 1 }, { keepalive: "soon" }, { controlFrames: true }]) {
      const error = yield* Effect.flip(net.provide(WebSocket.reconnecting(URL, options as object)))
      expect(error.message).toContain(Object.keys(options)[0])
    }
  })
)

it("unread gaps merge, so that they take bounded memory and still alternate", () => {
  const log = new EventLog<string>({ onPressure: () => {}, onOverflowReached: () => {} })
  const up = { _tag: "Up" } as WebSocket.Event<string>
  for (let round = 0; round < 10_000; round++) {
    log.up(up)
    log.down("example.test:80", "lost")
    log.connectFailed("refused")
  }
  log.up(up)
  const tags = log.takeEvents(Number.POSITIVE_INFINITY).map(brief)
  expect(tags.length).toBeLessThan(300)
  expect(tags.filter((tag) => tag !== "ConnectFailed").join(" ")).toMatch(/^(Up Down )+Up$/)
})

it.scoped("waiting for Up, or for some messages, leaves the rest for the next reader", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: Schedule.recurs(1) }))
    const texts = Array.from({ length: 150 }, (_, at) => String(at))
    for (const part of [texts.slice(0, 50), texts.slice(50)]) {
      const server = yield* net.acceptWebSocket()
      yield* Effect.forEach(part, server.send)
      yield* server.close()
    }
    yield* net.acceptWebSocket()
    yield* feed.close()
    expect(yield* Stream.runHead(feed.events)).toMatchObject({ value: { _tag: "Up" } })
    // The gap among these 100 does not count against them.
    yield* Stream.runDrain(Stream.take(feed.messages, 100))
    expect(yield* readAll(feed.messages)).toEqual({ items: texts.slice(100), error: undefined })
  })
)
