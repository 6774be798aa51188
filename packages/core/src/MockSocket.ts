/** A `Socket` service with scripted peers in memory. It uses no real timer, so `TestClock` drives everything above it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Queue from "effect/Queue"
import * as Compat from "#effect"
import { ConnectionError } from "./Errors.js"
import { labelOf } from "./internal/message/origin.js"
import { type ByteStream, type Service, Socket } from "./Socket.js"
import { type Routes, serve } from "./testing/httpPeer.js"
import { type Attempt, MockStream, makePeer, type Peer } from "./testing/peer.js"

export { type Request, type Response, type Routes, readRequest, respond, serve } from "./testing/httpPeer.js"
export type { Attempt, Peer, ScriptError } from "./testing/peer.js"
export { acceptWebSocket, type WebSocketPeer, type WebSocketPeerOptions } from "./testing/webSocketPeer.js"

/** What becomes of an attempt to connect. "stall" never answers; the last four fail with the matching reason. */
export type Outcome = "accept" | "stall" | "refuse" | "dns" | "unreachable" | "certificate"

/** How the mock network treats attempts to connect. */
export interface Options {
  /** Default: every attempt is accepted. */
  readonly onConnect?: ((attempt: Attempt) => Outcome) | undefined
  /** The ALPN name that the server picks if the client offers it, such as "h2". Default: none, so HTTP/1.1. */
  readonly alpn?: string | ((attempt: Attempt) => string | undefined) | undefined
}

/** A mock network that a test drives step by step. */
export interface Network {
  readonly layer: Layer.Layer<Socket>
  /** Waits for the next accepted connection. */
  readonly accept: Effect.Effect<Peer>
  /** Every attempt so far. */
  readonly attempts: Effect.Effect<ReadonlyArray<Attempt>>
  /** The number of connections that neither side has closed. */
  readonly openSockets: Effect.Effect<number>
}

const FAILURES = {
  refuse: ["Refused", "the connection was refused"],
  dns: ["Dns", "the host name did not resolve"],
  unreachable: ["Unreachable", "the address could not be reached"],
  certificate: ["Certificate", "the server's certificate was not accepted"]
} as const

/** What every name resolves to: an address that is reserved for documentation (RFC 5737). */
const RESOLVED = "192.0.2.1"

/** Makes a mock network. */
export const make = (options: Options = {}): Effect.Effect<Network> =>
  Effect.map(Queue.unbounded<Peer>(), (accepted) => {
    const attempts: Array<Attempt> = []
    let open = 0

    const negotiate = (stream: ByteStream, attempt: Attempt): ByteStream => {
      const chosen = typeof options.alpn === "function" ? options.alpn(attempt) : options.alpn
      return Object.assign(stream, { alpn: attempt.alpn?.find((name) => name === chosen) })
    }

    const accept = (attempt: Attempt): ByteStream => {
      open++
      const stream = new MockStream(() => open--)
      Compat.offerNow(accepted, makePeer(stream, attempt))
      return negotiate(stream, attempt)
    }

    const service: Service = {
      connect: ({ address, tls, onPhase }) =>
        Effect.suspend(() => {
          const attempt = { number: attempts.length + 1, address, alpn: tls?.alpn }
          attempts.push(attempt)
          const outcome = options.onConnect?.(attempt) ?? "accept"
          if (outcome === "stall") return Effect.never
          if (outcome !== "accept") {
            const [reason, what] = FAILURES[outcome]
            return Effect.fail(
              new ConnectionError({ reason, message: `${labelOf(address)}: ${what}`, unprocessed: true })
            )
          }
          for (const phase of tls ? (["dns", "tcp", "tls"] as const) : (["dns", "tcp"] as const)) onPhase?.(phase)
          return Effect.acquireRelease(
            Effect.sync(() => accept(attempt)),
            (stream) => Effect.sync(() => stream.destroy())
          )
        }),
      // There is no encryption here, so TLS inside a tunnel only negotiates ALPN.
      startTls: (stream, { alpn }) => Effect.sync(() => negotiate(stream, { ...attempts[attempts.length - 1], alpn })),
      resolve: (host) => Effect.succeed(/^[\d.]+$|:/.test(host) ? host : RESOLVED)
    }

    return {
      layer: Layer.succeed(Socket, service),
      accept: Queue.take(accepted),
      attempts: Effect.sync(() => [...attempts]),
      openSockets: Effect.sync(() => open)
    }
  })

/**
 * Runs a script for each connection. The connection stays open when its script ends. A script that fails drops its
 * connection, and its failure becomes a defect when the Layer is released, so the test cannot pass by accident.
 */
export const layer = <R = never>(
  script: (peer: Peer) => Effect.Effect<unknown, unknown, R>,
  options?: Options
): Layer.Layer<Socket, never, R> =>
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
    })
  )

/** The short form: an HTTP/1.1 server that answers every connection from `routes`. */
export const layerRoutes = (routes: Routes): Layer.Layer<Socket> => layer((peer) => serve(peer, routes))
