import { expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Schedule, Schema, Stream } from "effect"
import { advance } from "../../../test/support/mock.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { settle } from "./rig.js"
import { withLog } from "./warnings.js"

const retry = Schedule.spaced("1 second")

const opened = Effect.gen(function* () {
  const net = yield* network()
  const feed = yield* net.provide(WebSocket.reconnecting("ws://example.test/feed", { retry, keepalive: false }))
  const server = yield* Effect.zipLeft(net.acceptWebSocket(), feed.awaitUp)
  const next = settle.pipe(Effect.andThen(advance("1 second")), Effect.andThen(net.acceptWebSocket()))
  /** Drops a socket, and gives the next. */
  const restart = ({ peer }) => settle.pipe(Effect.andThen(peer.drop), Effect.andThen(next))
  return { feed, server, next, restart }
})

const hear = (server, count) => Effect.replicateEffect(server.receive, count)

it.scoped(
  "a subscription's Effect runs once for each socket, with its subscriber's services, before waiting sends",
  () =>
    withLog(function* () {
      const { feed, server, next } = yield* opened
      const Topic = Context.GenericTag("Topic")
      let runs = 0
      const source = Effect.flatMap(Topic, (topic) => Effect.as(Effect.yieldNow(), `${topic} ${++runs}`))
      const typed = WebSocket.withSchema(feed, { incoming: Schema.String, outgoing: Schema.String })
      yield* Effect.provideService(Effect.replicateEffect(typed.subscribe("a", source), 2), Topic, "news")
      yield* feed.subscribe("b", "fixed")
      expect(yield* hear(server, 2)).toEqual(['"news 1"', "fixed"])
      yield* Effect.andThen(server.peer.drop, settle)
      yield* feed.subscribe("c", Effect.succeed("while down"))
      yield* Effect.fork(feed.send("order"))
      expect(yield* hear(yield* next, 4)).toEqual(['"news 2"', "fixed", "while down", "order"])
    })
)

it.scoped("it waits for a slow reader to finish the old socket's messages, and sends do not", () =>
  withLog(function* () {
    const { feed, server, restart } = yield* opened
    let last = "0"
    yield* feed.subscribe(
      "a",
      Effect.sync(() => `after ${last}`)
    )
    yield* feed.subscribe("b", Effect.succeed("never sent"))
    const handle = (message) =>
      Effect.andThen(
        Effect.sleep("5 seconds"),
        Effect.sync(() => (last = message))
      )
    yield* Effect.forkScoped(feed.forEach(handle))
    yield* Effect.forEach(["1", "2", "3"], server.send)
    const second = yield* restart(server)
    yield* feed.send("order")
    yield* feed.unsubscribe("b", "not sent either")
    for (const _ of [1, 2, 3]) yield* Effect.andThen(advance("5 seconds"), settle)
    yield* feed.send("marker")
    expect(yield* hear(second, 3)).toEqual(["order", "after 3", "marker"])
  })
)

/** A feed whose reader took the first socket's only message by `receive`, and has not come back for another. */
const busyWithLast = Effect.gen(function* () {
  const { feed, server, restart } = yield* opened
  const position = { last: "0" }
  yield* feed.subscribe(
    "a",
    Effect.sync(() => `after ${position.last}`)
  )
  yield* Effect.andThen(server.send("1"), feed.receive)
  return { feed, position, second: yield* Effect.zipLeft(restart(server), settle) }
})

it.scoped("it waits for a loop over receive to finish the old socket's last message", () =>
  withLog(function* () {
    const { feed, position, second } = yield* busyWithLast
    position.last = "1"
    const reading = yield* Effect.fork(feed.receive)
    expect(yield* second.receive).toBe("after 1")
    yield* second.send("2")
    expect(yield* Fiber.join(reading)).toBe("2")
  })
)

it.scoped("a loop over receive that takes over 30 s for that message is told that it may repeat", () =>
  withLog(function* () {
    const { feed, second } = yield* busyWithLast
    yield* advance("31 seconds")
    expect(yield* second.receive).toBe("after 0")
    yield* second.send("1")
    expect((yield* Effect.flip(feed.receive)).message).toContain("may come again")
    expect(yield* feed.receive).toBe("1")
  })
)

it.scoped("a reader that starts after the first socket has ended is not sent its messages again", () =>
  withLog(function* () {
    const { feed, server, restart } = yield* opened
    let last = "0"
    yield* feed.subscribe(
      "a",
      Effect.sync(() => `after ${last}`)
    )
    yield* Effect.forEach(["1", "2"], server.send)
    const second = yield* Effect.zipLeft(restart(server), settle)
    yield* Effect.forkScoped(feed.forEach((message) => Effect.sync(() => (last = message))))
    expect(yield* second.receive).toBe("after 2")
  })
)

it.scoped("it does not wait for ever for a reader that has gone, or at all if none came in the first 30 s", () =>
  withLog(function* () {
    const { feed, server, restart } = yield* opened
    yield* advance("30 seconds")
    yield* feed.subscribe("a", Effect.succeed("+a"))
    yield* Effect.forEach(["1", "2"], server.send)
    const second = yield* restart(server)
    expect(yield* second.receive).toBe("+a")
    yield* feed.receive
    const third = yield* restart(second)
    yield* feed.send("order")
    yield* advance("31 seconds")
    expect(yield* hear(third, 2)).toEqual(["order", "+a"])
  })
)

it.scoped.each(["messages", "events"])("a reader of %s who comes after it has run is told what may repeat", (way) =>
  withLog(function* () {
    const { feed, server, restart } = yield* opened
    yield* feed.subscribe("a", Effect.succeed("from 0"))
    yield* Effect.andThen(server.send("1"), advance("30 seconds"))
    const second = yield* restart(server)
    expect(yield* second.receive).toBe("from 0")
    yield* Effect.forEach(["1", "2"], second.send)
    const REPEATS = { _tag: "DownError", message: expect.stringContaining("may come again") }
    if (way === "events") {
      const events = [...(yield* Stream.runCollect(Stream.take(feed.events, 5)))]
      expect(events.map(({ _tag }) => _tag)).toEqual(["Up", "Message", "Down", "Up", "Message"])
      expect(events[2].error).toMatchObject(REPEATS)
    } else {
      const seen = []
      expect(yield* Effect.flip(feed.forEach((each) => Effect.sync(() => seen.push(each))))).toMatchObject(REPEATS)
      expect([...seen, "|", ...(yield* hear(feed, 2))]).toEqual(["1", "|", "1", "2"])
    }
  })
)

it.scoped("a late reader of a fixed subscription is told nothing", () =>
  withLog(function* () {
    const { feed, server, restart } = yield* opened
    yield* feed.subscribe("a", "+a")
    yield* Effect.andThen(server.send("1"), advance("30 seconds"))
    yield* (yield* restart(server)).send("2")
    expect(yield* hear(feed, 2)).toEqual(["1", "2"])
  })
)

it.scoped("an Effect that fails is refused by subscribe, and on a later socket fails that socket", () =>
  withLog(function* (lines) {
    const { feed, server, next, restart } = yield* opened
    const refused = yield* Effect.flip(feed.subscribe("bad", Effect.fail("s3cret")))
    expect(refused).toMatchObject({ reason: "Dependency", cause: "s3cret", unprocessed: true })
    expect((yield* Effect.flip(feed.subscribe("bad", Effect.succeed(5)))).reason).toBe("InvalidRequest")
    let runs = 0
    yield* feed.subscribe(
      "a",
      Effect.suspend(() => (++runs === 2 ? Effect.fail("s3cret") : Effect.succeed(`+${runs}`)))
    )
    yield* Effect.andThen(restart(server), settle)
    expect(yield* feed.state).toMatchObject({ _tag: "Down", error: { reason: "Dependency" } })
    expect(yield* (yield* next).receive).toBe("+3")
    expect(lines.join()).not.toContain("s3cret")
  })
)

it.scoped("a subscription that ends while its Effect runs is not sent, and a subscriber who leaves makes none", () =>
  withLog(function* () {
    const { feed, server, restart } = yield* opened
    yield* Fiber.interrupt(yield* Effect.zipLeft(Effect.fork(feed.subscribe("left", Effect.never)), settle))
    const made = yield* Deferred.make()
    let runs = 0
    yield* feed.subscribe(
      "a",
      Effect.suspend(() => (runs++ === 0 ? Effect.succeed("+a") : Deferred.await(made)))
    )
    const second = yield* Effect.zipLeft(restart(server), settle)
    yield* feed.unsubscribe("a", "-a")
    yield* Deferred.succeed(made, "+a")
    yield* feed.send("marker")
    expect([runs, yield* second.receive]).toEqual([2, "marker"])
  })
)

it.scoped("an Effect that fails after it has waited for the reader fails its socket too", () =>
  withLog(function* () {
    const { feed, server, next, restart } = yield* opened
    let runs = 0
    yield* feed.subscribe(
      "a",
      Effect.suspend(() => (++runs === 2 ? Effect.fail("no") : Effect.succeed(`+${runs}`)))
    )
    const handled = yield* Deferred.make()
    yield* Effect.forkScoped(feed.forEach(() => Deferred.await(handled)))
    yield* server.send("1")
    yield* Effect.andThen(restart(server), feed.awaitUp)
    yield* Effect.andThen(Deferred.succeed(handled, undefined), settle)
    expect(yield* feed.state).toMatchObject({ _tag: "Down", error: { reason: "Dependency" } })
    expect(yield* (yield* next).receive).toBe("+3")
  })
)

it.scoped("an Effect that hangs is given up after 30 s, and runs again for the next socket", () =>
  withLog(function* () {
    const { feed, server, next, restart } = yield* opened
    let runs = 0
    yield* feed.subscribe(
      "a",
      Effect.suspend(() => (++runs === 2 ? Effect.never : Effect.succeed(`+${runs}`)))
    )
    yield* restart(server).pipe(Effect.andThen(settle), Effect.andThen(advance("30 seconds")), Effect.andThen(settle))
    expect((yield* feed.state).error).toMatchObject({ reason: "Dependency", cause: { _tag: "TimeoutError" } })
    expect(yield* (yield* next).receive).toBe("+3")
  })
)

it.scoped.each([
  ["unsubscribe", (feed) => feed.unsubscribe("a", "-a"), ["first", "-a"], []],
  ["a new message", (feed) => feed.subscribe("a", "new"), ["first", "new"], ["new"]],
  ["the message that it had", (feed) => feed.subscribe("a", "first"), ["first"], ["first"]],
  ["a quicker Effect", (feed) => feed.subscribe("a", Effect.succeed("new")), ["first", "new"], ["new"]],
  ["an Effect that fails", (feed) => Effect.flip(feed.subscribe("a", Effect.fail("no"))), ["first", "slow"], ["slow"]]
])("the last change to a key holds, when a slow Effect is followed by %s", ([, change, now, later]) =>
  withLog(function* () {
    const { feed, server, restart } = yield* opened
    const made = yield* Deferred.make()
    yield* feed.subscribe("a", "first")
    const slow = yield* Effect.zipLeft(Effect.fork(feed.subscribe("a", Deferred.await(made))), settle)
    yield* change(feed)
    yield* Effect.andThen(Deferred.succeed(made, "slow"), Fiber.join(slow))
    yield* feed.send("marker")
    expect(yield* hear(server, now.length + 1)).toEqual([...now, "marker"])
    const second = yield* restart(server)
    yield* feed.send("marker")
    expect(yield* hear(second, later.length + 1)).toEqual([...later, "marker"])
  })
)
