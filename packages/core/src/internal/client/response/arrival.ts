/** Bounds the wait for a body that no reader has asked for, and so has no timeout. */

import * as Effect from "effect/Effect"
import { timeLimit } from "../../base/runtime/timers.js"

const SPAN_MILLIS = 1000
const LEAST_BYTES = 16 * 1024

const untilSlow = (size: () => number): Effect.Effect<void> =>
  Effect.suspend(() => {
    const before = size()
    return Effect.flatMap(timeLimit(SPAN_MILLIS), () => (size() - before < LEAST_BYTES ? Effect.void : untilSlow(size)))
  })

/** Runs `wait` until it ends or fails, or until a second adds less than 16 KiB to `size`. */
export const whileArriving = (wait: Effect.Effect<void, unknown>, size: () => number): Effect.Effect<void> =>
  Effect.raceFirst(Effect.interruptible(Effect.ignore(wait)), Effect.interruptible(untilSlow(size)))
