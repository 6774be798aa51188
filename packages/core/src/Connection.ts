/** A long-lived connection to one origin, which reconnects by itself. */

import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type * as Compat from "#effect"
import type { ConnectionError, RequestError, TimeoutError } from "./Errors.js"
import type { Requester } from "./Exchange.js"
import { openConnection } from "./internal/client/connection.js"
import { BUILT_IN } from "./internal/features/builtIn.js"
import type { Connector } from "./internal/protocol/contract.js"
import type { Event, Info, RetryInput } from "./internal/transport/connection/events.js"
import type { SharedOptions } from "./options/shared.js"
import type { WebSocketOptions } from "./options/ws.js"
import type { Address } from "./Socket.js"

/** A URL with no path, `{ host, port }`, or a Unix socket as `"/path"` or `{ path }`. */
export type Target = string | URL | Address

/** Options of `open`. */
export interface Options<R = never, RTls = R> extends SharedOptions<R, RTls> {
  /** Default: the URL's scheme decides; without one, TLS on port 443 and TCP elsewhere. */
  readonly transport?: "tcp" | "tls" | undefined
  /**
   * When to try again after a failure. It starts afresh after a healthy connection. With `false`, the first failure or
   * loss closes the connection for good. Default: 5 times, 5 s apart.
   */
  readonly retry?: Schedule.Schedule<unknown, RetryInput> | false | undefined
  /** How long `shutdown` lets exchanges run. Default: 15 s. */
  readonly shutdownTimeout?: Compat.DurationInput | false | undefined
  /** Defaults for `WebSocket.upgrade` on this connection. */
  readonly ws?: WebSocketOptions | undefined
}

export type { Event, Info, RetryInput }

/** A connection. Requests made while it is down wait in order, and one that has been written is never sent again. */
export interface Connection extends Requester<string, { readonly path: string }> {
  /** Up, Down and Error events, until the connection is closed. The latest 32 are kept while nobody subscribes. */
  readonly events: Stream.Stream<Event>
  /** Waits until the connection is up, and gives its protocol. It fails when the connection is closed for good. */
  readonly awaitUp: Effect.Effect<"http1" | "http2", ConnectionError | TimeoutError>
  /** The state, address, protocol and request counts now. */
  readonly info: Effect.Effect<Info>
  /** The round trip of an HTTP/2 PING. HTTP/1.1 has none, and fails as `Unsupported`. */
  readonly ping: Effect.Effect<Duration.Duration, RequestError>
  /** Discards the unread events of the connection and of all its exchanges. */
  readonly flush: Effect.Effect<void>
  /** Refuses new requests, lets the others finish within `shutdownTimeout`, and closes. */
  readonly shutdown: Effect.Effect<void>
  /** Closes at once, as leaving the Scope does. */
  readonly close: Effect.Effect<void>
}

/**
 * Opens a connection, which closes with its Scope. It returns at once and connects in the background; only invalid
 * options fail it. On HTTP/1.1 it serves one request at a time, so use `Pool.make` for concurrent ones.
 */
export const open: <R = never, RTls = R>(
  target: Target,
  options?: Options<R, RTls>
) => Effect.Effect<Connection, ConnectionError, Connector | Scope.Scope | NoInfer<R> | NoInfer<RTls>> = (
  target,
  options
) => openConnection(target, options, BUILT_IN)
