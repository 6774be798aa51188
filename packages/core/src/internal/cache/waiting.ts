import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Router } from "../link/router.js"
import type { Signal } from "../runtime/signal.js"

/** Runs a wait on a Signal, and notifies that if the pool closes meanwhile, since the pool's timers then stop. */
export const wakingOnClose = <A>(router: Router<string>, changed: Signal, wait: Effect.Effect<A>): Effect.Effect<A> =>
  Effect.suspend(() =>
    Compat.onEnd(
      wait,
      router.changed.watch(() => router.closed && changed.notify())
    )
  )
