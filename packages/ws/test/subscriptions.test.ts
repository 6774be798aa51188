import { expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Deferred, Effect, Fiber, Schedule, Stream } from "effect"
import { advance } from "../../../test/support/mock.js"
import { wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { readAll, settle } from "./rig.js"

const URL = "ws://example.test/feed"
const retry = Schedule.spaced("1 second")

/** What a server has been sent, up to a marker that is sent now. */
const heard = (feed, server) =>
  Effect.gen(function* () {
    yield* feed.send("marker")
    const all = []
    for (let next = yield* server.receive; next !== "marker"; next = yield* server.receive) all.push(next)
    return all
  })

it.scoped("each subscription is sent once on every socket, whenever it was made or removed", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const greeted = yield* Deferred.make()
    const onOpen = (socket) => Effect.zipRight(Deferred.await(greeted), socket.send("login"))
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry, onOpen }))
    yield* feed.subscribe("a", "+a")
    const first = yield* net.acceptWebSocket()
    yield* settle
    yield* feed.subscribe("b", "+b")
    yield* feed.subscribe("never", "+never")
    yield* feed.unsubscribe("never", "-never")
    yield* Deferred.succeed(greeted, undefined)
    yield* feed.awaitUp
    yield* feed.subscribe("c", "+c")
    yield* feed.subscribe("c", "+c")
    yield* feed.subscribe("b", "+B")
    yield* feed.unsubscribe("a", "-a")
    yield* feed.unsubscribe("a", "-a")
    expect(yield* heard(feed, first)).toEqual(["login", "+a", "+b", "+c", "+B", "-a"])

    yield* first.peer.drop
    yield* settle
    yield* feed.unsubscribe("c", "-c")
    const bytes = Uint8Array.of(1, 2)
    yield* feed.subscribe("d", bytes)
    yield* feed.subscribe("d", Uint8Array.of(1, 2))
    bytes.fill(0)
    yield* advance("1 second")
    const [login, b, d, ...more] = yield* heard(feed, yield* net.acceptWebSocket())
    expect([login, b, [...d], more]).toEqual(["login", "+B", [1, 2], []])
  })
)

it.scoped("a subscription that is not a message is refused, as is one after close", () =>
  Effect.gen(function* () {
    const feed = yield* (yield* network()).provide(WebSocket.reconnecting(URL))
    for (const bad of [feed.subscribe("a", { _tag: "Close" }), feed.subscribe(1, "a"), feed.unsubscribe("a", null)]) {
      expect((yield* Effect.flip(bad)).reason).toBe("InvalidRequest")
    }
    yield* feed.close()
    expect(yield* Effect.flip(feed.subscribe("a", "+a"))).toMatchObject({ reason: "Closed", unprocessed: true })
    yield* feed.unsubscribe("a", "-a")
  })
)

it.scopedLive("with the ws server, subscriptions made during restarts are sent once on each socket", () =>
  Effect.gen(function* () {
    const { url, webSockets } = yield* wsServer()
    const sockets = []
    webSockets.on("connection", (client) => {
      const got = []
      sockets.push(got)
      client.on("message", (data) => got.push(String(data)) === 10 && sockets.length < 4 && client.terminate())
    })
    const onOpen = () => Effect.sleep(1)
    const feed = yield* WebSocket.reconnecting(url, { retry: Schedule.spaced(1), onOpen })
    const keys = Array.from({ length: 40 }, (_, at) => String(at))
    for (const key of keys) yield* Effect.zipRight(feed.subscribe(key, key), Effect.sleep(1))
    yield* Stream.runDrain(Stream.takeUntil(feed.messages, (key) => key === "39" && sockets[3]?.length === 40))
    expect(sockets).toEqual(sockets.map((got) => keys.slice(0, got.length)))
    expect(sockets[3]).toEqual(keys)
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scoped("the state can be watched and awaited, by many, and no message is taken", () =>
  Effect.gen(function* () {
    const net = yield* network({ onConnect: ({ number }) => (number === 2 ? "refuse" : undefined) })
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry }))
    const watchers = [yield* Effect.fork(readAll(feed.states)), yield* Effect.fork(readAll(feed.states))]
    yield* settle
    expect(yield* feed.state).toEqual({ _tag: "Connecting" })
    const first = yield* net.acceptWebSocket({ headers: { "x-node": "one" } })
    expect((yield* feed.awaitUp).headers.get("x-node")).toBe("one")
    yield* first.send("a")
    yield* first.close(1012)
    yield* settle
    expect(yield* feed.state).toMatchObject({ _tag: "Down", error: { code: 1012 } })
    const waiting = yield* Effect.fork(feed.awaitUp)
    yield* Effect.replicateEffect(advance("1 second"), 2)
    yield* (yield* net.acceptWebSocket({ headers: { "x-node": "two" } })).send("b")
    expect((yield* Fiber.join(waiting)).headers.get("x-node")).toBe("two")
    expect([yield* feed.receive, yield* feed.receive]).toEqual(["a", "b"])
    yield* feed.close()
    for (const watcher of watchers) {
      const { items } = yield* Fiber.join(watcher)
      expect(items.map(({ _tag }) => _tag)).toEqual(["Connecting", "Up", "Down", "Down", "Up", "Closed"])
    }
    for (const late of [feed.awaitUp, feed.receive]) {
      expect(yield* Effect.flip(late)).toMatchObject({ _tag: "DownError", reason: "Closed" })
    }
  })
)

it.scoped("when the Schedule ends, the state, awaitUp and receive say why", () =>
  Effect.gen(function* () {
    const net = yield* network({ onConnect: () => "refuse" })
    const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: Schedule.stop }))
    expect(yield* Effect.flip(feed.awaitUp)).toMatchObject({ reason: "Closed", cause: { reason: "Refused" } })
    expect((yield* Effect.flip(feed.receive)).reason).toBe("Refused")
    expect((yield* readAll(feed.states)).items).toMatchObject([{ _tag: "Closed", error: { reason: "Refused" } }])
  })
)

it.scopedLive("the bytes of a long compressed subscription are the caller's again when the call ends", () =>
  Effect.gen(function* () {
    const feed = yield* WebSocket.reconnecting((yield* wsServer()).url, { compress: true })
    yield* feed.awaitUp
    const bytes = new Uint8Array(1_000_000).fill(1)
    const subscribing = yield* Effect.fork(feed.subscribe("a", bytes))
    yield* Effect.yieldNow()
    yield* Fiber.interrupt(subscribing)
    bytes.fill(2)
    expect((yield* feed.receive).includes(2)).toBe(false)
  }).pipe(Effect.provide(NodeGun.layer))
)
