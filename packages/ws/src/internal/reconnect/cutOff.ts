import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Compat from "#effect"

/**
 * Runs a user's Effect until `limit` fails. However this ends, that Effect and the fibers that it forked have ended
 * first, which a bare race does not promise on Effect 3 when it is itself interrupted.
 */
export const cutOff = <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  limit: Effect.Effect<never, E2>
): Effect.Effect<A, E | E2, R> =>
  Effect.acquireUseRelease(
    Compat.fork(Effect.interruptible(effect)),
    (fiber) => Effect.raceFirst(Fiber.join(fiber), limit),
    (fiber) => Fiber.interrupt(fiber)
  )
