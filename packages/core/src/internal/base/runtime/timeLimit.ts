import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { Fibers } from "./fibers.js"
import { Timers } from "./timers.js"

/** Timers on the fiber's Clock, for whoever has no connection's to use. The caller closes them. */
export const makeTimers: Effect.Effect<Timers> = Effect.map(
  Effect.all([Effect.clockWith(Effect.succeed), Compat.runtime<never>()]),
  ([clock, runtime]) => new Timers(clock, new Fibers(runtime))
)

/** Not `Effect.sleep`, which after a stall of the process would end before the input that is waiting has been read. */
export const timeLimit = (millis: number): Effect.Effect<void> =>
  Effect.flatMap(makeTimers, (timers) =>
    Compat.onEnd(
      Compat.callback<void>((resume) => timers.timer(() => resume(Effect.void)).set(millis)),
      () => timers.close()
    )
  )
