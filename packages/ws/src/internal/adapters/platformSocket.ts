/** A WebSocket as a platform Socket. */

import { duplexAsSocket, timeLimit } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Duplex, DuplexOptions, Socket } from "#effect/socket"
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

export const platformSocket = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: DuplexOptions
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> => duplexAsSocket(Effect.map(open, duplexOf), options)
