/** Runs work on a user's store so that nothing it does can fail a request, or hold one up for long. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { Job } from "../../base/runtime/job.js"
import type { PoolEnv } from "./storage.js"

/** How long a store that has hung is left alone, so that not every request waits for it. */
const REST = 10_000

const WARNING_INTERVAL = 60_000

/** Pools that share a cache may be on different clocks. */
const isWithin = (millis: number, then: number | undefined, now: number): boolean =>
  then !== undefined && Math.abs(now - then) < millis

export class StoreGuard {
  private answers = 0
  private hungAt: number | undefined = undefined
  private warnedAt: number | undefined = undefined

  constructor(readonly timeout: number) {}

  /** Gives undefined if it fails or is late. A store that has answered something else meanwhile is busy, and not hung. */
  read<A>(env: PoolEnv, work: Effect.Effect<A, unknown>): Job<A | undefined, never> {
    const { answers } = this
    return this.run(env, work, () => {
      if (this.answers === answers) this.hungAt = env.timers.now()
    })
  }

  /** One call of a write, which fails if the store does or is late. No request waits for it, so it starts no rest. */
  call<A>(env: PoolEnv, call: () => Effect.Effect<A, unknown>): Effect.Effect<A, unknown> {
    return Effect.suspend(() => {
      const job = this.run(env, Effect.map(Effect.suspend(call), Exit.succeed))
      const ended = job.changed.until(() => job.exit, { leave: () => job.interrupt() })
      return Effect.flatMap(ended, (result): Effect.Effect<A, unknown> => result ?? Effect.fail(undefined))
    })
  }

  /** The work has a fiber of its own, as it may be uninterruptible. */
  private run<A>(env: PoolEnv, work: Effect.Effect<A, unknown>, onLate?: () => void): Job<A | undefined, never> {
    const { timers } = env
    const guarded = Effect.matchCause(work, {
      onSuccess: (result) => {
        this.answers++
        return result
      },
      onFailure: (cause) => (Compat.isInterruptedOnly(cause) ? undefined : this.warn(env, "failed"))
    })
    const isResting = isWithin(REST, this.hungAt, timers.now())
    const job = new Job(Compat.runFork(env.runtime, isResting ? Effect.succeed(undefined) : guarded))
    if (job.exit !== undefined) return job
    const limit = timers.timer(() => {
      onLate?.()
      job.stop(Exit.succeed(this.warn(env, `did not answer within storeTimeout (${this.timeout} ms)`)))
    })
    limit.set(this.timeout)
    job.changed.once(() => limit.clear())
    return job
  }

  /** The store's error is left out, since it may quote a password. */
  private warn({ timers, fibers }: PoolEnv, what: string): undefined {
    if (isWithin(WARNING_INTERVAL, this.warnedAt, timers.now())) return
    this.warnedAt = timers.now()
    fibers.fork(Effect.logWarning(`the HTTP cache's store ${what}, so requests go to the server`))
  }
}
