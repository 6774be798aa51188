import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"

export interface Cancellable {
  cancel(): void
}

/**
 * `Effect.async` for hot paths. Given a canceller, Effect's own makes option objects that V8 soon decides to allocate in
 * the old generation, and the collections that follow cost several times as much as the wait itself.
 */
export const awaitCallback = <A, E = never>(
  register: (resume: (result: Effect.Effect<A, E>) => void) => Cancellable | undefined
): Effect.Effect<A, E> =>
  Effect.uninterruptibleMask((restore) => {
    let pending: Cancellable | undefined
    const wait = Effect.async<A, E>((resume) => {
      pending = register(resume)
    })
    return Effect.catchAllCause(restore(wait), (cause) => {
      if (Cause.isInterrupted(cause)) pending?.cancel()
      return Effect.failCause(cause)
    })
  })
