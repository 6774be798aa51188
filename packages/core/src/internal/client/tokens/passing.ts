/**
 * A middleware that stands before `bearer`, such as a limit on concurrent requests, may be full of requests that wait for
 * the token. A request that the token Effect makes would wait behind them for ever, so it passes one that holds it up.
 */

import * as Effect from "effect/Effect"
import { delay } from "../lifetime/waits.js"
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
    const stuck = Effect.flatMap(
      Effect.ignore(delay(request, "a middleware did not answer", patienceOf(request))),
      // A refresh that has ended without this request did not make it.
      () => (hasPassed || !waiters.some((each) => each?.refresh.isRunning) ? Effect.never : Effect.succeed(undefined))
    )
    const raced = Effect.raceFirst(
      Effect.interruptible(Effect.suspend(() => step(request, pass))),
      Effect.interruptible(stuck)
    )
    return Effect.flatMap(raced, (response) => (response === undefined ? next(request) : Effect.succeed(response)))
  }
}
