/** The one place where a fiber waits for a call. */
import * as Effect from "effect/Effect"
import { awaitCallback } from "#effect"
import type { RequestError, TimeoutError } from "../Errors.js"
import type { Call, Leash } from "./call/call.js"
import { withUnprocessed } from "./protocol/losses.js"
import { Waiter } from "./waiter.js"

export type Patience = "timeout" | "streamTimeout"

/**
 * Parks a fiber until the call is ready or has failed, and then resumes it with `then`. A timeout ends the call unless
 * `survives` is set. Cancelling the result cancels the call, which also removes the waiter.
 */
export const park = <A, E>(
  call: Call,
  ready: (call: Call) => boolean,
  patience: Patience,
  resume: (next: Effect.Effect<A, E | TimeoutError>) => void,
  then: (call: Call) => Effect.Effect<A, E>,
  survives = false
): Leash => {
  new Waiter(call, ready, call.limits[patience], patience, (timedOut) => {
    if (timedOut === undefined) return resume(then(call))
    // A request that goes on may yet be written, so nothing is certain of it.
    if (survives) return resume(Effect.fail(withUnprocessed(timedOut, false)))
    call.abort(timedOut)
    resume(Effect.fail(timedOut))
  })
  return call.leash
}

/**
 * Runs `read` once the call is ready or has failed. It runs in the fiber and not in the callback that woke it, so it
 * sees everything that the same socket read brought.
 */
export const whenReady = <A>(
  call: Call,
  ready: (call: Call) => boolean,
  patience: Patience,
  read: (call: Call) => Effect.Effect<A, RequestError>,
  survives = false
): Effect.Effect<A, RequestError> => {
  const attempt: Effect.Effect<A, RequestError> = Effect.suspend(() => {
    call.catchUp()
    if (call.error !== undefined || ready(call)) return read(call)
    return awaitCallback<A, RequestError>((resume) => {
      // The fiber may have yielded since the check above.
      if (call.error !== undefined || ready(call)) return void resume(attempt)
      return park<A, RequestError>(call, ready, patience, resume, () => attempt, survives)
    })
  })
  return attempt
}
