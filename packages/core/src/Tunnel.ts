/** Raw byte streams over a connection: CONNECT tunnels, and upgrades to other protocols. */
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { DurationInput } from "#effect"
import type * as Platform from "#effect/socket"
import type { Connection } from "./Connection.js"
import type { RequestError } from "./Errors.js"
import type { HeadersInput } from "./Headers.js"
import { openRaw, type Tunnel } from "./internal/client/tunnel/tunnel.js"
import { tunnelAsSocket } from "./internal/features/socket/toSocket.js"
import { hostAndPort } from "./internal/http/origin.js"

export type { Tunnel }

/** Options of `connect`. */
export interface ConnectOptions {
  /** More headers for the request. */
  readonly headers?: HeadersInput | undefined
  /** How long to wait for the answer. Default: the connection's `timeout`. */
  readonly timeout?: DurationInput | false | undefined
}

/** Options of `upgrade`. */
export interface UpgradeOptions extends ConnectOptions {
  /** Default: GET. */
  readonly method?: string | undefined
  /** A small body to send with the request. */
  readonly body?: string | Uint8Array | undefined
}

/**
 * Asks the server, a proxy, for a tunnel to a host and port. On HTTP/1.1 the tunnel takes the whole connection until it
 * closes. A refusal is a `Rejected` StreamError with the `status`, the `headers` and the start of the `body`.
 */
export const connect = (
  connection: Connection,
  target: { readonly host: string; readonly port: number },
  options?: ConnectOptions
): Effect.Effect<Tunnel, RequestError, Scope.Scope> =>
  openRaw(connection, { path: hostAndPort(target.host, target.port) }, options)

/** Switches to another protocol: by Upgrade on HTTP/1.1, and by extended CONNECT on HTTP/2. */
export const upgrade = (
  connection: Connection,
  path: string,
  protocol: string,
  options?: UpgradeOptions
): Effect.Effect<Tunnel, RequestError, Scope.Scope> => openRaw(connection, { path, upgrade: protocol }, options)

/**
 * A tunnel as Effect's `Socket`. Each `run` on Effect 3, or `reader` on Effect 4, opens one with `open`, and closes it
 * when it ends.
 */
export const toSocket: <E, R>(
  open: Effect.Effect<Tunnel, E, R>
) => Effect.Effect<Platform.Socket, never, Exclude<R, Scope.Scope>> = tunnelAsSocket
