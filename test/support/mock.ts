/** Shorthands for tests on MockSocket. */
import { Effect, Fiber, Layer, Stream, TestClock } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"

export const text = (bytes) => Buffer.from(bytes).toString()

/** Lets every fiber run until it waits, without moving the clock. */
export const settle = Effect.zipRight(TestClock.adjust(0), Effect.repeatN(Effect.yieldNow(), 20))

export const advance = (duration) => Effect.all([settle, TestClock.adjust(duration), settle], { discard: true })

/** A mock network, and `provide` for running on it. */
export const mockNetwork = (options?) =>
  Effect.map(MockSocket.make(options), (network) => ({
    ...network,
    provide: Effect.provide(Layer.provide(NodeGun.layerWithoutSocket, network.layer))
  }))

/** A connection that has begun to connect, with the events that it has given so far. */
export const opening = (options?, networkOptions?, target = "http://example.test") =>
  Effect.gen(function* () {
    const network = yield* mockNetwork(networkOptions)
    const connection = yield* network.provide(Connection.open(target, options))
    const events = []
    yield* Effect.forkScoped(Stream.runForEach(connection.events, (event) => Effect.sync(() => events.push(event))))
    return { network, connection, events }
  })

/** A connection that is up, with its peer. */
export const connected = (options?, networkOptions?, target?) =>
  Effect.gen(function* () {
    const opened = yield* opening(options, networkOptions, target)
    const peer = yield* opened.network.accept
    yield* opened.connection.awaitUp
    return { ...opened, peer }
  })

/** Runs an effect in the background, and gives the effect that joins it. */
export const begin = (effect) => Effect.map(Effect.zipLeft(Effect.fork(effect), settle), Fiber.join)

export const bodyOf = (request) => Effect.flatMap(request, (response) => response.text)

/** Reads a request head as text. */
export const readHead = (peer) => peer.readUntil("\r\n\r\n")

/** Reads one request, answers it, and gives the request. */
export const answer = (peer, response) =>
  Effect.tap(MockSocket.readRequest(peer), (request) => MockSocket.respond(peer, response, request))

/** A pool whose every connection is served by `handler`, until the Scope closes. */
export const servedPool = (handler, options?) =>
  Effect.gen(function* () {
    const socket = MockSocket.layer((peer) => MockSocket.serve(peer, handler))
    const context = yield* Layer.build(Layer.provide(NodeGun.layerWithoutSocket, socket))
    return yield* Effect.provide(Pool.make({ baseUrl: "http://a.test", ...options }), context)
  })
