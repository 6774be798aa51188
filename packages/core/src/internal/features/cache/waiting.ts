import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Signal } from "../../base/runtime/signal.js"
import type { Router } from "../../transport/link/router.js"

/** Runs a wait on a Signal, and notifies that if the pool closes meanwhile, since the pool's timers then stop. */
export const wakingOnClose = <A>(router: Router<string>, changed: Signal, wait: Effect.Effect<A>): Effect.Effect<A> =>
  Effect.suspend(() =>
    Compat.onEnd(
      wait,
      router.changed.watch(() => router.closed && changed.notify())
    )
  )
