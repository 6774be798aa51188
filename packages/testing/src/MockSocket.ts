/** A `Socket` service with scripted peers in memory. It uses no real timer, so `TestClock` drives everything above it. */

import { type ConnectionError, Socket } from "@effect-gun/core"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Queue from "effect/Queue"
import * as Compat from "#effect"
import { MockNetwork, type Options } from "./internal/network.js"
import { type Attempt, makePeer, type Peer } from "./internal/peer.js"
import { forOneServer, type Routes } from "./internal/routes.js"
import { serve } from "./internal/script.js"
import { openServer, type Server, type ServerOptions } from "./internal/server.js"

export { type ExploreOptions, explore } from "./internal/explore/explore.js"
export { Finding } from "./internal/explore/finding.js"
export type { Fault, Faults } from "./internal/explore/points.js"
export type { SeededFaults } from "./internal/faults.js"
export { fromFetch } from "./internal/fromFetch.js"
export type { Options, Outcome } from "./internal/network.js"
export type { Attempt, Peer, ScriptError } from "./internal/peer.js"
export type { Request } from "./internal/request.js"
export type { Response } from "./internal/response.js"
export type { Routes } from "./internal/routes.js"
export { acceptWebSocket, readRequest, respond, serve } from "./internal/script.js"
export type { Server, ServerOptions } from "./internal/server.js"
export type { WebSocketPeer, WebSocketPeerOptions } from "./internal/webSocketPeer.js"

/**
 * Makes a server of `routes`, which speaks HTTP/1.1, HTTP/2 and WebSocket, and records its `requests`. A request that
 * matches no route, or a route that throws or fails, fails the test with that cause. With `faults`, the network
 * misbehaves as `explore` or a seed decides. Only invalid arguments fail this Effect.
 *
 * ```ts
 * const server = yield* MockSocket.makeServer({ "GET /users/:id": ({ params }) => ({ json: { id: params.id } }) })
 * yield* Effect.provide(app, Layer.provide(NodeGun.layerWithoutSocket, server.layer))
 * expect(yield* server.requests).toHaveLength(1)
 * ```
 */
export const makeServer = (routes: Routes, options?: ServerOptions): Effect.Effect<Server, ConnectionError> =>
  openServer(routes, options)

/** A mock network that a test drives step by step. */
export interface Network {
  /** Provide it to `NodeGun.layerWithoutSocket`. */
  readonly layer: Layer.Layer<Socket.Socket>
  /** Waits for the next accepted connection. */
  readonly accept: Effect.Effect<Peer>
  /** Every attempt so far. */
  readonly attempts: Effect.Effect<ReadonlyArray<Attempt>>
  /** The number of connections that neither side has closed. */
  readonly openSockets: Effect.Effect<number>
}

/** Makes a mock network, on which a test takes each connection with `accept` and plays its server. */
export const make = (options: Options = {}): Effect.Effect<Network> =>
  Effect.map(Queue.unbounded<Peer>(), (accepted) => {
    const network = new MockNetwork(options)
    const service = network.service((stream, attempt) => Queue.offer(accepted, makePeer(stream, attempt)))
    const { attempts, openSockets } = network
    return { layer: Layer.succeed(Socket.Socket, service), accept: Queue.take(accepted), attempts, openSockets }
  })

/**
 * Runs a script for each connection. The connection stays open when its script ends. A script that fails drops its
 * connection, and its failure becomes a defect when the Layer is released, so the test cannot pass by accident.
 */
export const layer = <R = never>(
  script: (peer: Peer) => Effect.Effect<unknown, unknown, R>,
  options?: Options
): Layer.Layer<Socket.Socket, never, R> =>
  Compat.unwrapLayer(
    Effect.gen(function* () {
      const network = yield* make(options)
      const failures: Array<Cause.Cause<unknown>> = []
      yield* Effect.addFinalizer(() => (failures.length === 0 ? Effect.void : Effect.die(Cause.squash(failures[0]))))
      const run = (peer: Peer): Effect.Effect<unknown, never, R> =>
        Compat.catchAllCause(
          Effect.suspend(() => script(peer)),
          (cause) => {
            if (!Compat.isInterruptedOnly(cause)) failures.push(cause)
            return peer.drop
          }
        )
      const acceptOne = Effect.flatMap(network.accept, (peer) => Compat.fork(run(peer)))
      yield* Effect.forkScoped(Effect.interruptible(Effect.forever(acceptOne)))
      return network.layer
    }).pipe(Compat.despiteFakeTimers)
  )

/** The short form: an HTTP/1.1 server that answers from `routes`, and with a 404 where none matches. */
export const layerRoutes = (routes: Routes): Layer.Layer<Socket.Socket> =>
  Layer.suspend(() => {
    const own = forOneServer(routes)
    return layer((peer) => serve(peer, own))
  })
