/**
 * The life of a pool or a connection: which requests it admits, the work that its requests share, and its shutdown.
 *
 * It counts all that is under way: each request until its caller has a response, each call until it leaves its wire,
 * and each piece of shared work. life.ts does that counting for a request.
 */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Compat from "#effect"
import { Job } from "../../base/runtime/job.js"
import type { Timer } from "../../base/runtime/timers.js"
import type { Env } from "../../transport/link/env.js"
import type { Router } from "../../transport/link/router.js"

export class Lifetime {
  /** Once this is set, no request is admitted. */
  isShuttingDown = false
  private underWay = 0
  /** The requests that have been admitted, and have yet to dispatch a call. */
  private unsent = 0
  private check: Timer | undefined = undefined

  constructor(
    readonly router: Router<string>,
    /** Whether the process may exit while nothing is under way, as it may beside an idle pool. */
    private readonly letsProcessExit: boolean
  ) {
    this.count(0)
  }

  get env(): Env {
    return this.router.env
  }

  count(change: number): void {
    this.underWay += change
    if (this.letsProcessExit) this.env.timers.holdProcess(this.underWay > 0 || this.isShuttingDown)
    // One thing often ends just before the next begins, so the count is read again later.
    if (this.underWay === 0) this.check?.set(0)
  }

  countUnsent(change: number): void {
    this.unsent += change
    if (this.unsent === 0) this.check?.set(0)
  }

  /** Calls `listener` once the test holds, which may be now. The result stops the watch. */
  when(test: "closed" | "shutdown", listener: () => void): () => void {
    const check = (): void => {
      if (!(test === "closed" ? this.router.closed : this.isShuttingDown)) return
      stop()
      listener()
    }
    const stop = this.router.changed.watch(check)
    check()
    return stop
  }

  /**
   * Starts work that belongs to no request, such as getting a token. It ends by itself, after `millis` with the failure
   * that `late` gives, or with the Scope, whoever has stopped waiting for it. A shutdown waits for it.
   */
  share<A, E>(work: Effect.Effect<A, E>, millis: number, late: () => E, runtime?: Compat.Runtime<never>): Job<A, E> {
    const { fibers, timers } = this.env
    this.count(1)
    const job = new Job(fibers.fork(work, runtime))
    const limit = timers.timer(() => job.stop(Exit.fail(late())))
    const end = (): void => {
      limit.clear()
      this.count(-1)
    }
    if (job.exit !== undefined) end()
    else {
      limit.set(millis)
      job.changed.once(end)
    }
    return job
  }

  /** Refuses new requests, and closes when the others have finished or `shutdownTimeout` has passed. */
  shutdown(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const { router } = this
      const { timers, settings, pendingUploads } = router.env
      const ended = router.ended()
      if (this.isShuttingDown) return ended
      this.isShuttingDown = true
      const millis = settings.shutdownTimeout
      pendingUploads.giveUpAfter(timers, millis, () => router.close(`shutdownTimeout (${millis} ms) passed`))
      this.check = timers.timer(() => {
        if (this.unsent === 0) router.drain()
        if (this.underWay === 0) router.close()
      })
      this.count(0)
      router.changed.notify()
      if (this.unsent === 0) router.drain()
      return ended
    })
  }
}
