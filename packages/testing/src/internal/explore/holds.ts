/** How a route tells the clock of `explore` to stand still. Anywhere else these do nothing. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Compat from "#effect"

/** A wait for the promise of a handler, or for the next piece of its body. */
export type Hold = "handler" | "body"

export interface Holds {
  /** Holds the clock until the returned function is called. */
  hold(what: Hold): () => void
  /** Holds the clock whenever this fiber, or one that it forks, waits for a promise, until the same. */
  watch(fiber: Compat.Fiber<unknown, unknown>): () => void
}

export const Holds = Compat.key<Holds>("effect-gun/testing/Holds")

const during = <A, E>(
  effect: Effect.Effect<A, E>,
  begin: (holds: Holds, fiber: Compat.Fiber<unknown, unknown>) => () => void
): Effect.Effect<A, E> =>
  Effect.flatMap(Effect.serviceOption(Holds), (holds) =>
    Option.isNone(holds)
      ? effect
      : Effect.acquireUseRelease(
          Effect.map(Compat.currentFiber, (fiber) => begin(holds.value, fiber)),
          () => effect,
          (end) => Effect.sync(end)
        )
  )

export const holdingTime = <A, E>(what: Hold, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  during(effect, (holds) => holds.hold(what))

/** Goes around a handler's Effect, which may sleep on the clock as well as wait for promises. */
export const asHandler = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  during(effect, (holds, fiber) => holds.watch(fiber))
