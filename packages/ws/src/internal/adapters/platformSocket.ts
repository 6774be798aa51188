/** A WebSocket as a platform Socket. */

import { Fibers, Timers } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type Duplex, type DuplexOptions, type Socket, toSocket } from "#effect/socket"
import type { WebSocket } from "../../sockets.js"

/** After the last message, how long to wait for the next handler to finish. One that awaits a message never would. */
const HANDLER_GRACE_MILLIS = 5000

// A deadline, and not a sleep, so that a stall of the process does not use it up.
const handlerGrace: Effect.Effect<void> = Effect.gen(function* () {
  const timers = new Timers(yield* Effect.clockWith(Effect.succeed), new Fibers(yield* Compat.runtime<never>()))
  const passed = Compat.callback<void>((resume) => {
    timers.deadline(() => resume(Effect.void)).set(HANDLER_GRACE_MILLIS)
  })
  yield* Effect.ensuring(
    passed,
    Effect.sync(() => timers.close())
  )
})

const duplexOf = (socket: WebSocket): Duplex => ({
  // `closed` reports a failure, once the handlers have finished.
  incoming: Compat.catchStream(socket.messages, () => Stream.empty),
  closed: socket.closed,
  write: (data) => socket.send(data),
  end: Effect.void,
  close: (code, reason) => socket.close(code, reason),
  mostHandlers: 1024,
  handlerGrace
})

export const platformSocket = <E, R>(
  open: Effect.Effect<WebSocket, E, R>,
  options?: DuplexOptions
): Effect.Effect<Socket, never, Exclude<R, Scope.Scope>> => toSocket(Effect.map(open, duplexOf), options)
