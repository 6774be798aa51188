/** Runs work on a user's store so that nothing it does can fail a request, or hold one up for long. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { Signal } from "../../base/runtime/signal.js"
import type { Router } from "../../transport/link/router.js"
import type { Host } from "./storage.js"
import { wakingOnClose } from "./waiting.js"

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

  /**
   * Gives undefined if the work fails, takes too long, or outlasts `router`. It has a fiber of its own, as it may be
   * uninterruptible.
   */
  run<A>(host: Host, work: Effect.Effect<A, unknown>, router?: Router<string>): Effect.Effect<A | undefined> {
    return Effect.suspend(() => {
      const { timers } = host
      if (isWithin(REST, this.hungAt, timers.now())) return Effect.succeed(undefined)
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
        if (hung) return this.warn(host, `did not answer within ${STORE_TIMEOUT} ms`)
        if (exit === undefined) return router?.closed ? Effect.sync(() => void leave()) : undefined
        return Exit.isSuccess(exit) ? Effect.succeed(exit.value) : this.warn(host, "failed")
      }
      const wait = changed.until(poll, { timeout: { timers, millis: STORE_TIMEOUT, expire }, leave })
      return router === undefined ? wait : wakingOnClose(router, changed, wait)
    })
  }

  /** The store's error is left out, since it may quote a password. */
  private warn({ timers }: Host, what: string): Effect.Effect<undefined> {
    if (isWithin(WARNING_INTERVAL, this.warnedAt, timers.now())) return Effect.succeed(undefined)
    this.warnedAt = timers.now()
    return Effect.as(Effect.logWarning(`the HTTP cache's store ${what}, so requests go to the server`), undefined)
  }
}
