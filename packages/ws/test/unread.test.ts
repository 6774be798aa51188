/** What a reconnecting WebSocket does with messages that nobody takes. */
import { expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Deferred, Effect, Fiber, Schedule, Stream } from "effect"
import { advance } from "../../../test/support/mock.js"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { readAll, settle } from "./rig.js"
import { withLog } from "./warnings.js"

const URL = "ws://example.test/feed"
const retry = Schedule.forever

/** Four of these weigh just over 1 MiB. */
const numbered = (number) => new Uint8Array(256 * 1024).fill(number, 0, 1)
const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at)
const brief = (event) => (event._tag === "Message" ? event.message[0] : event._tag)
const discardedIn = ({ message }) => Number(/(\d+) unread messages were discarded/.exec(message)?.[1] ?? 0)

const quiet = Effect.replicateEffect(settle, 30)

/** A feed whose server is sending `count` messages as fast as they are taken. */
const flooded = (count) =>
  Effect.gen(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry }))
    const server = yield* net.acceptWebSocket()
    const progress = { sent: 0 }
    const send = (number) => Effect.map(server.send(numbered(number)), () => progress.sent++)
    const flood = yield* Effect.fork(Effect.forEach(range(count), send))
    yield* quiet
    return { net, feed, server, progress, flood }
  })

it.scoped("an app that only sends sees a close behind unread messages, and none of a few MiB is lost", () =>
  withLog(function* () {
    const { net, feed, server, flood } = yield* flooded(20)
    yield* feed.send("one")
    yield* Fiber.join(flood)
    yield* server.close(1001)
    const next = yield* net.acceptWebSocket()
    yield* feed.send("two")
    expect(yield* next.receive).toBe("two")
    yield* feed.close()
    expect((yield* readAll(feed.events)).items.map(brief)).toEqual(["Up", ...range(20), "Down", "Up"])
  })
)

it.scoped("past the bound they are discarded, a reader is told where and how many, and a new socket follows", () =>
  withLog(function* (lines) {
    const { net, feed, server, progress, flood } = yield* flooded(60)
    yield* feed.send("one")
    yield* quiet
    expect([progress.sent < 50, lines]).toEqual([true, []])
    yield* advance("30 seconds")
    yield* Fiber.join(flood)
    yield* quiet
    expect(lines).toEqual([expect.stringContaining("being discarded")])

    const seen = []
    const gap = yield* Effect.flip(feed.forEach((message) => Effect.sync(() => seen.push(message[0]))))
    expect(seen.length).toBeLessThanOrEqual(40)
    expect([gap._tag, seen]).toEqual(["DownError", range(60 - discardedIn(gap))])
    expect((yield* server.closed).code).toBe(1001)
    yield* (yield* net.acceptWebSocket()).send("fresh")
    expect(yield* feed.receive).toBe("fresh")
  })
)

it.scoped("a discard is reported even if the feed is closed before anyone reads", () =>
  withLog(function* () {
    const { feed, flood } = yield* flooded(60)
    yield* feed.send("one")
    yield* advance("30 seconds")
    yield* Fiber.join(flood)
    yield* feed.close()
    const { items } = yield* readAll(feed.events)
    expect(items.map(brief)).toEqual(["Up", ...range(60 - discardedIn(items.at(-1).error)), "Down"])
  })
)

it.scoped.each([
  ["a forEach that is stuck", (feed, f) => feed.forEach(f)],
  ["a Stream that is stuck", (feed, f) => Stream.runForEach(feed.messages, f)]
])("%s holds the server back while the app sends, and loses nothing", ([, read]) =>
  Effect.gen(function* () {
    const { feed, progress } = yield* flooded(60)
    const go = yield* Deferred.make()
    const seen = []
    const handle = (message) => (seen.push(message[0]) === 60 ? Effect.fail("all") : Deferred.await(go))
    const reading = yield* Effect.fork(Effect.flip(read(feed, handle)))
    for (const _ of range(3)) yield* Effect.zipRight(advance("1 hour"), feed.send("more"))
    yield* quiet
    expect(progress.sent).toBeLessThan(14)
    yield* Deferred.succeed(go, undefined)
    expect([yield* Fiber.join(reading), seen]).toEqual(["all", range(60)])
  })
)

it.scoped("so does a slow loop over receive", () =>
  Effect.gen(function* () {
    const { feed, progress } = yield* flooded(60)
    for (const number of range(60)) {
      expect([(yield* feed.receive)[0], progress.sent < number + 14]).toEqual([number, true])
      yield* Effect.zipRight(advance("20 seconds"), feed.send("ack"))
    }
  })
)

it.scoped("a handler that sends is not stuck behind the unread messages of a lost socket", () =>
  withLog(function* () {
    const { net, feed, server } = yield* flooded(8)
    yield* server.peer.drop
    yield* Effect.fork(feed.forEach((message) => feed.send(String(message[0]))))
    const next = yield* net.acceptWebSocket()
    expect(yield* Effect.replicateEffect(next.receive, 8)).toEqual(range(8).map(String))
  })
)

it.scoped("past the bound, such a handler's sends fail, and it neither hangs nor loses a message", () =>
  withLog(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry }))
    for (const round of range(6)) {
      const server = yield* net.acceptWebSocket()
      yield* Effect.forEach(range(7, round * 7), (number) => server.send(numbered(number)))
      yield* server.close()
    }
    yield* quiet
    const seen = []
    const errors = []
    const acknowledge = Effect.catchAll(feed.send("ack"), (error) => Effect.sync(() => errors.push(error)))
    const handle = (message) => (seen.push(message[0]) === 42 ? Effect.fail("all") : acknowledge)
    const reading = yield* Effect.fork(Effect.flip(feed.forEach((message) => Effect.suspend(() => handle(message)))))
    yield* Effect.replicateEffect(advance("30 seconds"), 2)
    yield* net.acceptWebSocket()
    expect([yield* Fiber.join(reading), seen]).toEqual(["all", range(42)])
    expect(errors[0]).toMatchObject({ _tag: "ConnectionError", reason: "Limit", unprocessed: true })
  })
)

it.scopedLive("with the ws server, an app that only sends outlives many sockets in bounded memory", () =>
  withLog(function* () {
    const { url, webSockets } = yield* wsServer({ perMessageDeflate: false })
    let sockets = 0
    webSockets.on("connection", (client) => {
      client.removeAllListeners("message")
      if (++sockets > 12) return
      for (const number of range(6, (sockets - 1) * 6)) client.send(numbered(number))
      client.close(1001)
    })
    const feed = yield* WebSocket.reconnecting(url, { retry })
    while (sockets <= 12) yield* Effect.zipRight(feed.send("tick"), Effect.sleep(1))
    yield* feed.awaitUp
    yield* feed.close()
    const { items } = yield* readAll(feed.events)
    const kept = items.filter(({ _tag }) => _tag === "Message").map(brief)
    const discarded = items.filter(({ _tag }) => _tag === "Down").map(({ error }) => discardedIn(error))
    expect(kept).toEqual(range(36))
    expect(discarded.reduce((sum, count) => sum + count)).toBe(36)
    expect(items.flatMap(({ _tag }) => (_tag === "Message" ? [] : _tag)).join(" ")).toMatch(/^(Up Down )+Up$/)
  }).pipe(Effect.provide(NodeGun.layer))
)
