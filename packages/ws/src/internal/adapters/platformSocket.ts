/** A WebSocket as a platform Socket. */

import { duplexAsSocket, isRequestError, timeLimit } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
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

/**
 * A Socket is usually read by a fiber that is interrupted once the work is done, so that is no reason to drop what was
 * written. Nobody looks at how such a fiber ended, so a loss is logged.
 */
const closeUse = (scope: Compat.CloseableScope, exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
  Exit.isFailure(exit) && Compat.isInterruptedOnly(exit.cause)
    ? Compat.catchAllCause(Scope.close(scope, Exit.void), (cause) =>
        Effect.andThen(
          Effect.forEach(Compat.defectsOf(cause).filter(isRequestError), ({ message }) =>
            Effect.logWarning(`effect-gun: ${message}`)
          ),
          Effect.failCause(cause)
        )
      )
    : Scope.close(scope, exit)

export const platformSocket = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: DuplexOptions
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> => {
  const opened = Effect.flatMap(Effect.acquireRelease(Scope.make(), closeUse), (scope) => Compat.inScope(open, scope))
  return duplexAsSocket(Effect.map(opened, duplexOf), options) as Effect.Effect<Socket, never, Exclude<R, Scope.Scope>>
}
