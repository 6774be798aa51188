import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Schedule, TestClock } from "effect"
import { EFFECT } from "../../../test/support/version.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { settle } from "./rig.js"

const URL = "ws://example.test/feed"
const retry = Schedule.spaced("1 second")

/** An Effect that hangs the first time, and gives `value` later. */
const hangingOnce = (value?) => {
  const seen = { runs: 0, interrupted: false }
  const hang = Effect.onInterrupt(Effect.never, () => Effect.sync(() => (seen.interrupted = true)))
  return { seen, effect: Effect.suspend(() => (++seen.runs === 1 ? hang : Effect.succeed(value))) }
}

const pass = (duration) => Effect.zipRight(settle, Effect.zipRight(TestClock.adjust(duration), settle))

for (const ending of ["drop", "close"]) {
  it.scoped(`an onOpen that is stuck is interrupted after a ${ending}, and its socket's messages are kept`, () =>
    Effect.gen(function* () {
      const net = yield* network()
      const { seen, effect } = hangingOnce()
      const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry, onOpen: () => effect }))
      const first = yield* net.acceptWebSocket()
      yield* first.send("kept")
      yield* pass("20 seconds")
      expect(seen.interrupted).toBe(false)
      yield* ending === "drop" ? first.peer.drop : first.close(4000)
      yield* pass("1 second")
      expect(seen.interrupted).toBe(true)
      expect(yield* feed.state).toMatchObject({ _tag: "Down", error: { code: ending === "drop" ? 1006 : 4000 } })
      yield* pass("1 second")
      yield* net.acceptWebSocket()
      yield* feed.awaitUp
      expect(yield* feed.receive).toBe("kept")
    })
  )
}

it.scoped("an onOpen that has read why the server closed still gives retry its own error", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const onOpen = (socket) => Effect.flatMap(socket.receive, (why) => Effect.delay(Effect.fail(why), "500 millis"))
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: Schedule.stop, onOpen }))
    const server = yield* net.acceptWebSocket()
    yield* server.send("bad token")
    yield* server.close(1008)
    yield* pass("500 millis")
    expect(yield* Effect.flip(feed.receive)).toBe("bad token")
  })
)

it.scoped("a fiber that onOpen forks lasts as long as its socket", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const { seen, effect } = hangingOnce()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry, onOpen: () => Effect.fork(effect) }))
    const server = yield* net.acceptWebSocket()
    yield* feed.awaitUp
    yield* pass("1 hour")
    expect(seen).toEqual({ runs: 1, interrupted: false })
    yield* server.peer.drop
    yield* settle
    expect(seen.interrupted).toBe(true)
  })
)

it.scoped.each([
  [undefined, 30_000],
  [200, 30_000],
  [60_000, 60_000]
])("with a timeout of %s, a login that is never answered fails its socket after %s ms", ([timeout, limit]) =>
  Effect.gen(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry, timeout, onOpen: (socket) => socket.receive }))
    yield* net.acceptWebSocket()
    yield* pass(limit - 1)
    expect((yield* feed.state)._tag).toBe("Connecting")
    yield* pass(1)
    expect((yield* feed.state).error).toMatchObject({ _tag: "TimeoutError", reason: "Connect" })
    yield* pass("1 second")
    const second = yield* net.acceptWebSocket()
    yield* second.send("welcome")
    yield* feed.send("order")
    expect(yield* second.receive).toBe("order")
  })
)

it.scoped("close interrupts an onOpen that is stuck", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const { seen, effect } = hangingOnce()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { onOpen: () => effect }))
    yield* net.acceptWebSocket()
    yield* settle
    yield* feed.close()
    yield* settle
    expect(seen).toEqual({ runs: 1, interrupted: true })
  })
)

for (const [stuck, timeout, limit] of [
  ["url", 200, 200],
  ["headers", 200, 200],
  ["headers", undefined, 30_000]
]) {
  it.scoped(`an Effect for ${stuck} that is stuck fails its attempt after ${limit} ms`, () =>
    Effect.gen(function* () {
      const net = yield* network()
      const { seen, effect } = hangingOnce(stuck === "url" ? URL : {})
      const [url, headers] = stuck === "url" ? [effect, undefined] : [URL, effect]
      const feed = yield* net.provide(WebSocket.reconnecting(url, { retry, headers, timeout }))
      yield* pass(limit - 1)
      expect(seen.interrupted).toBe(false)
      yield* pass(1)
      expect(seen.interrupted).toBe(true)
      expect((yield* feed.state).error).toMatchObject({ _tag: "TimeoutError", reason: "Connect", unprocessed: true })
      yield* pass("1 second")
      yield* net.acceptWebSocket()
      yield* feed.awaitUp
    })
  )
}

it.scoped("a Socket opens in the span of whoever runs it, on the network that it was made on", () =>
  Effect.gen(function* () {
    const [net, other] = [yield* network(), yield* network()]
    const span = yield* Deferred.make()
    const open = Effect.zipRight(
      Effect.flatMap(Effect.currentSpan, ({ name }) => Deferred.succeed(span, name)),
      WebSocket.connect(URL)
    )
    const socket = yield* Effect.withSpan(net.provide(WebSocket.toSocket(open)), "start-up")
    const use = EFFECT === 4 ? Effect.scoped(Effect.zipRight(socket.reader, Effect.never)) : socket.run(() => {})
    const running = yield* Effect.fork(Effect.withSpan(other.provide(use), "checkout"))
    expect(yield* Deferred.await(span)).toBe("checkout")
    yield* net.acceptWebSocket()
    expect(yield* other.attempts).toEqual([])
    yield* Fiber.interrupt(running)
  })
)
