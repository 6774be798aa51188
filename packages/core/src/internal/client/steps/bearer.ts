/** A bearer token that is kept until a 401, and then got again once for all the requests that had it. */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Compat from "#effect"
import { StreamError, TimeoutError } from "../../../Errors.js"
import { Invalid, isRequestError } from "../../base/errors.js"
import { currentAsyncContext } from "../../base/runtime/asyncContext.js"
import type { Job } from "../../base/runtime/job.js"
import { lend } from "../../base/runtime/lentServices.js"
import { checkPairs, type Pairs } from "../../http/headerPairs.js"
import { timeoutOf, waitFor } from "../lifetime/waits.js"
import type { Request } from "../request/request.js"
import { FETCH_TIMEOUT } from "../request/settings.js"
import type { HttpResponse } from "../response/response.js"
import { sourceOf } from "../response/response.js"
import type { Next, Sent, Step } from "./step.js"

const PHASE = "the token Effect of Middleware.bearer did not end"

let lastId = 0

/** Throws `Invalid`. */
const headerOf = (token: unknown): Pairs => {
  const text = Redacted.isRedacted(token) ? Redacted.value(token) : token
  if (typeof text !== "string" || text === "") throw new Invalid("the token of Middleware.bearer must be a string")
  return checkPairs([["authorization", `Bearer ${text}`]])
}

/** After a redirect that turned it into a GET, the request itself has been acted on. */
const canRepeat = (request: Request, response: HttpResponse): boolean =>
  request.canBeSent &&
  (!response.redirected || request.isIdempotent || sourceOf(response).request.method === request.method)

export const makeBearer = (token: Effect.Effect<unknown, unknown>): Step => {
  /** In the context of the token's own Effect, whose requests must not wait for it. What it leaves running may. */
  const Refreshing = Compat.key<() => boolean>(`effect-gun/Refreshing/${++lastId}`)
  /** Gives the header. Which one a request used says whether its 401 is news. */
  let current: Job<Pairs, unknown> | undefined

  const refresh = (request: Request, runtime: Compat.Runtime<never>): Job<Pairs, unknown> => {
    let job: Job<Pairs, unknown> | undefined
    const isRunning = (): boolean => job?.exit === undefined
    const dependency = (error: unknown): unknown =>
      isRequestError(error)
        ? request.explain(
            new StreamError({
              reason: "Dependency",
              option: "bearer",
              detail: "the token of Middleware.bearer could not be had",
              unprocessed: true,
              cause: error
            })
          )
        : error
    const work = Effect.flatMap(
      Effect.mapError(Effect.provideService(token, Refreshing, isRunning), dependency),
      (given) => {
        try {
          return Effect.succeed(headerOf(given))
        } catch (error) {
          return request.refuse(error)
        }
      }
    )
    const millis = Math.max(request.settings.timeout, FETCH_TIMEOUT)
    const late = (): unknown =>
      request.explain(
        new TimeoutError({
          reason: "Queue",
          option: "bearer",
          detail: `${PHASE} within ${millis} ms`,
          unprocessed: true
        })
      )
    lend(Context.make(Refreshing, isRunning), (end) => {
      job = request.context.life.lifetime.share(work, millis, late, { ...runtime, asyncContext: currentAsyncContext() })
      if (job.exit === undefined) job.changed.once(end)
      else end()
    })
    return job as Job<Pairs, unknown>
  }

  const send = (request: Request, next: Next, isRepeat: boolean): Sent => {
    if (current === undefined || (current.exit !== undefined && Exit.isFailure(current.exit))) {
      return Effect.flatMap(Compat.runtime<never>(), (runtime) => {
        const job = refresh(request, runtime)
        current = job
        return sendWith(job, request, next, isRepeat)
      })
    }
    return sendWith(current, request, next, isRepeat)
  }

  const sendWith = (used: Job<Pairs, unknown>, request: Request, next: Next, isRepeat: boolean): Sent => {
    const header =
      used.exit ?? waitFor(request, PHASE, used.changed, () => used.exit, timeoutOf(request, PHASE, "bearer"))
    const sent = Effect.flatMap(header, (pairs) => next(request.adding(pairs)))
    if (isRepeat) return sent
    return Effect.flatMap(sent, (response) => {
      // Another origin was not shown the token, so its 401 says nothing of it.
      if (response.status !== 401 || (response.redirected && !request.context.isHome(response.url))) {
        return Effect.succeed(response)
      }
      if (current === used) current = undefined
      if (!canRepeat(request, response)) return Effect.succeed(response)
      sourceOf(response).cancel()
      return send(request, next, true)
    })
  }

  return (request, next) =>
    Effect.flatMap(Effect.context<never>(), (context) => {
      const passes =
        Option.getOrUndefined(Context.getOption(context, Refreshing))?.() ||
        request.isAbroad ||
        request.own.some(([name]) => name === "authorization") ||
        !request.context.isHome(request.url)
      return passes ? next(request) : send(request, next, false)
    })
}
