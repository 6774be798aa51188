/** A tunnel, or any other Duplex, as a platform Socket. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Duplex, type DuplexOptions, type Socket, toSocket } from "#effect/socket"
import type { Tunnel } from "../../client/tunnel/tunnel.js"
import { makeOpener } from "./opener.js"

export const duplexAsSocket = <E, R>(
  open: Effect.Effect<Duplex, E, R>,
  options?: DuplexOptions
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> =>
  Effect.flatMap(makeOpener, (opener) => toSocket(opener(open), options))

export const duplexOf = (tunnel: Tunnel): Duplex => ({
  incoming: tunnel.stream,
  closed: Effect.succeed({ code: 1000, reason: "" }),
  write: (data) => tunnel.write(data),
  end: tunnel.end,
  mostHandlers: 256,
  handlerGrace: Effect.never
})

export const tunnelAsSocket = <E, R>(
  open: Effect.Effect<Tunnel, E, R>
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> => duplexAsSocket(Effect.map(open, duplexOf))
