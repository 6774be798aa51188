/** Runs work on a user's store so that nothing it does can fail a request, or hold one up for long. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { Signal } from "../runtime/signal.js"
import type { Host } from "./storage.js"

export const STORE_TIMEOUT = 1000

/** How long a store that has hung is left alone, so that not every request waits for it. */
const REST = 10_000

export class StoreGuard {
  private hungAt: number | undefined = undefined
  private failing = false

  /** Gives undefined if the work fails or takes too long. It has a fiber of its own, as it may be uninterruptible. */
  run<A>(host: Host, work: Effect.Effect<A, unknown>): Effect.Effect<A | undefined> {
    return Effect.suspend(() => {
      const { timers } = host
      if (this.hungAt !== undefined && Math.abs(timers.now() - this.hungAt) < REST) return Effect.succeed(undefined)
      const changed = new Signal()
      let exit: Exit.Exit<A, unknown> | undefined
      let hung = false
      const fiber = Compat.runFork(host.runtime, work)
      fiber.addObserver((result) => {
        exit = result
        changed.notify()
      })
      const leave = (): void => Compat.interrupt(fiber)
      const expire = (): undefined => {
        hung = true
        this.hungAt = timers.now()
        leave()
      }
      const poll = (): Effect.Effect<A | undefined> | undefined => {
        if (hung) return this.warn(`did not answer within ${STORE_TIMEOUT} ms`)
        if (exit === undefined) return undefined
        if (!Exit.isSuccess(exit)) return this.warn("failed")
        this.failing = false
        return Effect.succeed(exit.value)
      }
      return changed.until(poll, { timeout: { timers, millis: STORE_TIMEOUT, expire }, leave })
    })
  }

  /** Once for each run of failures. The store's error is left out, since it may quote a password. */
  private warn(what: string): Effect.Effect<undefined> {
    if (this.failing) return Effect.succeed(undefined)
    this.failing = true
    return Effect.as(Effect.logWarning(`the HTTP cache's store ${what}, so requests go to the server`), undefined)
  }
}
