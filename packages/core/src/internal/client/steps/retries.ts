/** Sends a request again, on a Schedule, when doing so cannot make the server act twice. */

import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { RequestError } from "../../../Errors.js"
import * as Metrics from "../../../Metrics.js"
import { isRequestError, mayHaveRun } from "../../base/errors.js"
import { traceDecision } from "../../features/telemetry/observer.js"
import { millisText } from "../../features/telemetry/timings.js"
import { Backoff, MAX_RETRY_AFTER, pause, retryAfter } from "../../transport/policy/delays.js"
import { RETRY_STATUSES, shouldRetry } from "../../transport/policy/table.js"
import type { Request } from "../request/request.js"
import { sourceOf } from "../response/made.js"
import { previewRejection } from "../response/rejection.js"
import type { HttpResponse } from "../response/response.js"
import { holdOpen } from "./admission.js"
import type { Next, Sent, Step } from "./step.js"

class Retries {
  private backoff: Backoff<RequestError> | undefined = undefined
  private mayHaveRun = false
  private isHeld = false

  constructor(
    private readonly request: Request,
    private readonly next: Next
  ) {}

  attempt(): Sent {
    return Effect.matchEffect(this.next(this.request), {
      onFailure: (error) => this.onFailure(error),
      onSuccess: (response) => this.onResponse(response)
    })
  }

  private onFailure(error: unknown): Sent {
    const { request } = this
    const last = Effect.fail(this.mayHaveRun ? mayHaveRun(error) : error)
    if (!isRequestError(error) || !shouldRetry(error, request.isIdempotent) || !request.canBeSent) return last
    this.mayHaveRun ||= !error.unprocessed
    return this.holdingOpen(
      Effect.flatMap(this.decide(error, 0), (delay) => (delay === undefined ? last : this.retry(delay)))
    )
  }

  private onResponse(response: HttpResponse): Sent {
    const { request } = this
    const last = Effect.succeed(response)
    const statuses = request.policy.retryStatuses ?? RETRY_STATUSES
    if (!statuses.has(response.status) || !request.isIdempotent || !request.canBeSent) return last
    this.mayHaveRun = true
    const decided = Effect.flatMap(retryAfter(response.headers), (asked) => {
      if (asked <= MAX_RETRY_AFTER) {
        return Effect.flatMap(previewRejection(response), (rejection) => this.decide(rejection, asked))
      }
      traceDecision(request, "no retry", `as Retry-After asks for ${millisText(asked)}`)
      return Effect.succeed(undefined)
    })
    const rest = Effect.flatMap(
      Effect.onError(decided, () => response.cancel),
      (delay) => {
        if (delay === undefined) return last
        sourceOf(response).cancel()
        return this.retry(delay)
      }
    )
    return this.holdingOpen(rest)
  }

  /** A shutdown waits for all that follows the first attempt. */
  private holdingOpen(rest: Sent): Sent {
    if (this.isHeld) return rest
    this.isHeld = true
    return holdOpen(this.request, rest)
  }

  /** The delay before another attempt, or undefined if the Schedule or the budget allows none. */
  private decide(failure: RequestError, atLeast: number): Effect.Effect<number | undefined> {
    const { policy, context, env } = this.request
    this.backoff ??= new Backoff(policy.retryRequests as Schedule.Schedule<unknown, RequestError>)
    return Effect.map(this.backoff.next(failure, atLeast), (delay) => {
      const isAllowed = delay !== undefined && (context.budget?.withdraw() ?? true)
      if (isAllowed) traceDecision(this.request, "retry", `in ${millisText(delay)}`, failure)
      else if (delay === undefined) traceDecision(this.request, "no retry", "as its Schedule is over", failure)
      else {
        env.count(Metrics.refusedRetries, 1)
        traceDecision(this.request, "no retry", "as the retryBudget is spent", failure)
      }
      return isAllowed ? delay : undefined
    })
  }

  /** If the pool closes, the delay ends and the attempt fails as `Closed`. */
  private retry(delay: number): Sent {
    const { context, policy } = this.request
    const { router } = context
    context.retriesOn = policy.retryStatuses ?? RETRY_STATUSES
    const closed = router.changed.until(() => (router.closed ? Effect.void : undefined))
    const waited =
      delay > 0 ? Effect.raceFirst(Effect.interruptible(pause(delay)), Effect.interruptible(closed)) : Effect.void
    return Effect.flatMap(waited, () => this.attempt())
  }
}

export const retry: Step = (request, next) => {
  // All the attempts share one `maxReplays`, or the two would multiply.
  request.context.replays = 0
  return new Retries(request, next).attempt()
}

/** Each request adds to the `retryBudget`. */
export const fundBudget: Step = (request, next) => {
  request.context.budget?.deposit()
  return next(request)
}
