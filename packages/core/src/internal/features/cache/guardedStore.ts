/** Runs work on a user's store so that nothing it does can fail a request, or hold one up for long. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { Job } from "../../base/runtime/job.js"
import type { Host } from "./storage.js"

export const STORE_TIMEOUT = 1000

/** How long a store that has hung is left alone, so that not every request waits for it. */
const REST = 10_000

const WARNING_INTERVAL = 60_000

/** Pools that share a cache may be on different clocks. */
const isWithin = (millis: number, then: number | undefined, now: number): boolean =>
  then !== undefined && Math.abs(now - then) < millis

export class StoreGuard {
  private hungAt: number | undefined = undefined
  private warnedAt: number | undefined = undefined

  /** Gives undefined if the work fails or takes too long. It has a fiber of its own, as it may be uninterruptible. */
  run<A>(host: Host, work: Effect.Effect<A, unknown>): Job<A | undefined, never> {
    const { timers } = host
    const guarded = Compat.catchAllCause(work, (cause) =>
      Effect.sync(() => (Compat.isInterruptedOnly(cause) ? undefined : this.warn(host, "failed")))
    )
    const isResting = isWithin(REST, this.hungAt, timers.now())
    const job = new Job(Compat.runFork(host.runtime, isResting ? Effect.succeed(undefined) : guarded))
    if (job.exit !== undefined) return job
    const limit = timers.timer(() => {
      this.hungAt = timers.now()
      job.stop(Exit.succeed(this.warn(host, `did not answer within ${STORE_TIMEOUT} ms`)))
    })
    limit.set(STORE_TIMEOUT)
    job.changed.once(() => limit.clear())
    return job
  }

  /** The store's error is left out, since it may quote a password. */
  private warn({ timers, fibers }: Host, what: string): undefined {
    if (isWithin(WARNING_INTERVAL, this.warnedAt, timers.now())) return
    this.warnedAt = timers.now()
    fibers.fork(Effect.logWarning(`the HTTP cache's store ${what}, so requests go to the server`))
  }
}
