/**
 * A middleware that stands before `bearer`, such as a limit on concurrent requests, may be full of requests that wait for
 * the token. A request that the token Effect makes would wait behind them for ever, so it passes one that holds it up.
 * One that is only suspected of that may be a stranger's, and the middleware an access check, so it times out instead.
 */

import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { delay, timeoutOf, waitFor } from "../lifetime/waits.js"
import type { Request } from "../request/request.js"
import type { Next, Step } from "../steps/step.js"
import type { Running, Waiter } from "./refresh.js"

/** Under this key a bearer holds its running refreshes, so that a pool imports none of its code. */
export const RUNNING: unique symbol = Symbol("refreshes")

/**
 * Under this key a bearer holds its step for the option `middleware`. There it needs no guard, as it keeps the rules of
 * our own steps, and a later step sees that its token is still current.
 */
export const BARE: unique symbol = Symbol("step")

export interface Bearer {
  readonly [BARE]?: Step
  readonly [RUNNING]?: Running
}

/** How long a request of a refresh waits for what may itself be waiting for that refresh. */
export const patienceOf = (request: Request): number =>
  Math.min(1000, request.settings.timeout / 2, request.context.life.timeLeft / 2)

const PHASE = "a middleware did not answer"

const hasBearer = (middleware: ReadonlyArray<unknown>): boolean =>
  middleware.some((each) => RUNNING in (each as Bearer))

const waiterOf = (middleware: unknown): Waiter | undefined => (middleware as Bearer)[RUNNING]?.ofCaller()

/** `later` is the middleware that comes after this one. */
export const passableFor = (later: ReadonlyArray<unknown>, step: Step): Step => {
  if (!hasBearer(later)) return step
  return (request, next) => {
    if (!later.some(waiterOf)) return step(request, next)
    const waiters = later.map(waiterOf)
    let hasPassed = false
    const pass: Next = (changed) => {
      hasPassed = true
      return next(changed)
    }
    // A refresh that has ended without this request did not make it.
    const holdsUp = (each: Waiter | undefined): boolean => !hasPassed && each?.refresh.isRunning === true
    const stuck: Effect.Effect<undefined, unknown> = waiters.some((each) => each?.isCertain)
      ? Effect.flatMap(Effect.ignore(delay(request, PHASE, patienceOf(request))), () =>
          waiters.some((each) => each?.isCertain && holdsUp(each)) ? Effect.succeed(undefined) : Effect.never
        )
      : Compat.catchAll(
          waitFor<never, unknown>(request, PHASE, undefined, () => undefined, timeoutOf(request, PHASE, "middleware")),
          (error) => (waiters.some(holdsUp) ? Effect.fail(error) : Effect.never)
        )
    const raced = Effect.raceFirst(
      Effect.interruptible(Effect.suspend(() => step(request, pass))),
      Effect.interruptible(stuck)
    )
    return Effect.flatMap(raced, (response) => (response === undefined ? next(request) : Effect.succeed(response)))
  }
}
