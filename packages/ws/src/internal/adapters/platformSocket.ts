/** A WebSocket as a platform Socket. */

import { Connector, protocolTags, Zlib } from "@effect-gun/core/protocol"
import { timeLimit } from "@effect-gun/core/upgrade"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type Duplex, type DuplexOptions, type Socket, toSocket } from "#effect/socket"
import type { WebSocket } from "../../sockets.js"

/** After the last message, how long to wait for the next handler to finish. One that awaits a message never would. */
const HANDLER_GRACE_MILLIS = 5000

const duplexOf = (socket: WebSocket): Duplex => ({
  // `closed` reports a failure, once the handlers have finished.
  incoming: Compat.catchStream(socket.messages, () => Stream.empty),
  closed: socket.closed,
  write: (data) => socket.send(data),
  end: Effect.void,
  close: (code, reason) => socket.close(code, reason),
  mostHandlers: 1024,
  handlerGrace: timeLimit(HANDLER_GRACE_MILLIS)
})

/** Whoever runs the Socket brings the span and the other services. The network stays the one that it was made on. */
const networkOf = Context.pick(Connector, protocolTags.http1, protocolTags.http2, Zlib.Zlib)

export const platformSocket = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: DuplexOptions
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> =>
  Effect.flatMap(Effect.context<never>(), (context) =>
    toSocket(Effect.map(Effect.provide(open, networkOf(context) as Context.Context<never>), duplexOf), options)
  )
