/** A WebSocket as a platform Socket. */

import { duplexAsSocket, Fibers, isRequestError, timeLimit } from "@effect-gun/core/upgrade"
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
const closeInterrupted = (scope: Compat.CloseableScope): Effect.Effect<void> =>
  Compat.catchAllCause(Scope.close(scope, Exit.void), (cause) =>
    Effect.andThen(
      Effect.forEach(Compat.defectsOf(cause).filter(isRequestError), ({ message }) =>
        Effect.logWarning(`effect-gun: ${message}`)
      ),
      Effect.failCause(cause)
    )
  )

const socketOf = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options: DuplexOptions | undefined,
  onInterrupt: typeof closeInterrupted
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> => {
  const use = Effect.acquireRelease(Scope.make(), (scope, exit) =>
    Exit.isFailure(exit) && Compat.isInterruptedOnly(exit.cause) ? onInterrupt(scope) : Scope.close(scope, exit)
  )
  const opened = Effect.flatMap(use, (scope) => Compat.inScope(open, scope))
  return duplexAsSocket(Effect.map(opened, duplexOf), options) as Effect.Effect<Socket, never, Exclude<R, Scope.Scope>>
}

export const platformSocket = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: DuplexOptions
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> => socketOf(open, options, closeInterrupted)

/**
 * Here the Scope waits for the closing handshake of a use that is interrupted. The RPC client interrupts its reader when
 * the server has fallen silent, and neither fails its calls nor connects again until that reader has ended.
 */
export const scopedPlatformSocket = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: DuplexOptions
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope> | Scope.Scope> =>
  Effect.gen(function* () {
    const closing = new Fibers(yield* Compat.runtime<never>())
    let ended = false
    yield* Effect.addFinalizer(() => {
      ended = true
      return closing.close()
    })
    return yield* socketOf(open, options, (scope) =>
      Effect.flatMap(Compat.runtime<never>(), (user) => {
        const close = Effect.uninterruptible(closeInterrupted(scope))
        if (ended) return close
        closing.fork(close, user)
        return Effect.void
      })
    )
  })
