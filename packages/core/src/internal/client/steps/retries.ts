/** Sends a request again, on a Schedule, when doing so cannot make the server act twice. */

import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { RequestError } from "../../../Errors.js"
import * as Metrics from "../../../Metrics.js"
import { isRequestError, mayHaveRun } from "../../base/errors.js"
import { isSafe } from "../../http/wireRequest.js"
import { Backoff, MAX_RETRY_AFTER, retryAfter } from "../../transport/policy/delays.js"
import { isNotNow, shouldRetry } from "../../transport/policy/table.js"
import { delay, untilDeadline, waitFor } from "../lifetime/waits.js"
import type { Request } from "../request/request.js"
import { previewRejection } from "../response/rejection.js"
import type { HttpResponse } from "../response/response.js"
import { sourceOf } from "../response/response.js"
import { millisText, traceDecision } from "./decisions.js"

import type { Next, Sent, Step } from "./step.js"

const PHASE = "the retry did not begin"

/** The shortest delay before an attempt that is made early, for a caller who has just come. */
const EARLY_MILLIS = 200

class Retries {
  /** When the Schedule has the next attempt due, if the latest was made before that. */
  private dueAt: number | undefined = undefined
  private backoff: Backoff<RequestError> | undefined = undefined
  private mayHaveRun = false
  /** The attempts that a middleware had made before, such as the one that a token was refused for. */
  private readonly earlierRuns: number

  constructor(
    private readonly request: Request,
    private readonly next: Next
  ) {
    this.earlierRuns = request.context.life.runs
  }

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
    if (!error.unprocessed) this.onDoubt(error)
    return Effect.flatMap(this.decide(error, 0), (millis) => (millis === undefined ? last : this.retry(millis, 0)))
  }

  private onResponse(response: HttpResponse): Sent {
    const { request } = this
    const last = Effect.succeed(response)
    if (!request.settings.retryStatuses.has(response.status) || !request.canBeSent) return last
    // A redirect before a 429 has been acted on, whatever the 429 says.
    const isUnprocessed = sourceOf(response).wasDeclined && request.context.life.runs <= this.earlierRuns
    if (!isUnprocessed && !request.isIdempotent) return last
    this.mayHaveRun ||= !isUnprocessed
    let atLeast = 0
    const decided = Effect.flatMap(retryAfter(response.headers), (asked) => {
      atLeast = asked
      if (asked <= MAX_RETRY_AFTER && asked < request.context.life.timeLeft) {
        return Effect.flatMap(previewRejection(response), (rejection) => {
          if (!isUnprocessed && response.status >= 500 && !isNotNow(response.status)) this.onDoubt(rejection)
          return this.decide(rejection, asked)
        })
      }
      traceDecision(request, "no retry", `as Retry-After asks for ${millisText(asked)}`)
      return Effect.succeed(undefined)
    })
    return Effect.flatMap(
      Effect.onError(decided, () => response.cancel),
      (millis) => {
        if (millis === undefined) return last
        sourceOf(response).cancel()
        return this.retry(millis, atLeast)
      }
    )
  }

  private onDoubt(error: RequestError): void {
    if (!isSafe(this.request.method)) this.request.context.life.onDoubt(error)
  }

  /** The delay before another attempt, or undefined if the Schedule, the deadline or the budget allows none. */
  private decide(failure: RequestError, atLeast: number): Effect.Effect<number | undefined> {
    const { request } = this
    // Starting a Schedule costs more than a request does, and under overload most requests end here.
    if (request.context.life.timeLeft === 0) return Effect.succeed(undefined)
    if (this.dueAt !== undefined) return Effect.succeed(Math.max(this.dueAt - request.env.timers.now(), atLeast))
    this.backoff ??= new Backoff(request.settings.retryRequests as Schedule.Schedule<unknown, RequestError>)
    const scheduled = untilDeadline(request, "the Schedule did not answer", this.backoff.next(failure, atLeast))
    return Effect.map(
      Effect.orElseSucceed(scheduled, () => Number.POSITIVE_INFINITY),
      (millis) => {
        const obstacle = this.obstacleTo(millis)
        traceDecision(
          request,
          obstacle ? "no retry" : "retry",
          obstacle ?? `in ${millisText(millis as number)}`,
          failure
        )
        return obstacle ? undefined : millis
      }
    )
  }

  /** If there is none, the budget has been charged. */
  private obstacleTo(millis: number | undefined): string | undefined {
    const { context, env } = this.request
    if (millis === undefined) return "as its Schedule is over"
    if (millis >= context.life.timeLeft) return "as it would come after the deadline"
    if (context.budget?.withdraw() !== false) return undefined
    env.count(Metrics.refusedRetries, 1)
    return "as the retryBudget is spent"
  }

  private retry(millis: number, atLeast: number): Sent {
    const { request } = this
    request.context.retriesOn = request.settings.retryStatuses
    return Effect.flatMap(this.wait(millis, atLeast), () => this.attempt())
  }

  /**
   * Without retries, a caller who comes during the delay of a shared request would have had an attempt made at once. So
   * it gets one, which takes no step of the Schedule: those who have waited longer keep all of theirs.
   */
  private wait(millis: number, atLeast: number): Effect.Effect<void, RequestError> {
    const { request } = this
    const { demand } = request.context
    const shortest = Math.max(atLeast, EARLY_MILLIS)
    this.dueAt = undefined
    if (demand === undefined || millis <= shortest) return delay(request, PHASE, millis)
    const { arrivals } = demand
    const dueAt = request.env.timers.now() + millis
    const early = Effect.sync(() => {
      this.dueAt = dueAt
    })
    const poll = (): Effect.Effect<void> | undefined => (demand.arrivals > arrivals ? early : undefined)
    const rest = { millis: millis - shortest, late: () => Effect.void }
    return Effect.andThen(delay(request, PHASE, shortest), waitFor<void>(request, PHASE, demand.changed, poll, rest))
  }
}

const repeating: Step = (request, next) => {
  request.context.budget?.deposit()
  if (!request.settings.retryRequests) return next(request)

  // All the attempts share one `maxReplays`, or the two would multiply.
  request.context.sharesReplays = true
  return new Retries(request, next).attempt()
}

/** A write that may have run keeps its failure, if the answer to a retry or a replay may be that attempt's doing. */
export const retry: Step = (request, next) => {
  if (isSafe(request.method) || !request.isIdempotent) return repeating(request, next)
  return Effect.flatMap(repeating(request, next), (response) => {
    const doubt = request.context.life.doubtBehind(sourceOf(response).request.method, response.status)
    return doubt === undefined ? Effect.succeed(response) : Effect.andThen(response.cancel, Effect.fail(doubt))
  })
}
