/** Ways for the server to give the client a turn. They take no time on the test's Clock. */
import { afterInput } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"

const SENDS_IN_A_TURN = 1024

/** Lets the other end act on what it has been sent. */
export const breathe: Effect.Effect<void> = Effect.forEach(Array.from({ length: 16 }), () => Compat.yieldNow, {
  discard: true
})

const nextTurn: Effect.Effect<void> = Compat.callback((resume) => void afterInput(() => resume(Effect.void)))

/** Gives an Effect to run at each send, so that a route that sends for ever starves neither fibers nor real timers. */
export const pacing = (): Effect.Effect<void> => {
  let sends = 0
  return Effect.suspend(() => (++sends % SENDS_IN_A_TURN === 0 ? nextTurn : Compat.yieldNow))
}
