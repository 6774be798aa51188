/** Sends a request again, on a Schedule, when doing so cannot make the server act twice. */

import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as Compat from "#effect"
import { type RequestError, StreamError } from "../../Errors.js"
import type { Response } from "../../Exchange.js"
import { parseRetryAfter } from "../message/retryAfter.js"
import { isForGood, isRequestError, withUnprocessed } from "../protocol/losses.js"
import { statusMessage } from "../response/rejection.js"
import { CallResponse } from "../response/response.js"

const PASSING_STATUSES = new Set([408, 429, 502, 503, 504])

/** A server that asks for a longer wait has the last word, and the caller gets its response. */
const MAX_RETRY_AFTER = 60_000

/** Another attempt would fail in the same way. */
const HOPELESS = new Set<string>(["InvalidRequest", "InvalidOptions", "Certificate", "Unsupported", "RequestBody"])

/** The server did answer, and the answer was bad. */
const ANSWERED = new Set<string>(["Malformed", "Limit", "Decode", "Redirect", "Protocol"])

export interface Retried {
  readonly schedule: Schedule.Schedule<unknown, RequestError>
  /** Whether the server may act on it twice. */
  readonly idempotent: boolean
  /** Whether its body can be sent from the start. */
  hasBody(): boolean
  /** Ends a delay early. The next attempt then fails as `Closed`. */
  readonly awaitClosed: Effect.Effect<void> | undefined
}

const deservesAnother = (error: RequestError, idempotent: boolean): boolean =>
  !HOPELESS.has(error.reason) && !isForGood(error) && (error.unprocessed || (idempotent && !ANSWERED.has(error.reason)))

/** What the Schedule is given for a response. */
const refusalOf = (response: Response): StreamError => {
  const { status, headers } = response
  const call = CallResponse.callOf(response)
  const message = statusMessage(response)
  return call.own(new StreamError({ reason: "Rejected", message, unprocessed: false, status, headers }))
}

export const withRetries = <E, R>(
  attempt: Effect.Effect<Response, RequestError | E, R>,
  { schedule, idempotent, hasBody, awaitClosed = Effect.never }: Retried
): Effect.Effect<Response, RequestError | E, R> =>
  Effect.suspend(() => {
    let driver: Compat.Driver<RequestError> | undefined
    let unread: Response | undefined
    let asked = 0
    let mayHaveRun = false

    // This runs only when another attempt follows, so the last response stays readable.
    const beforeDelay = (delay: Duration.Duration): Effect.Effect<Duration.Duration> =>
      Effect.as(unread?.cancel ?? Effect.void, Duration.max(delay, Duration.millis(asked)))

    /** Gives whether the Schedule allows another attempt, after its delay. */
    const pause = (failure: RequestError): Effect.Effect<boolean> =>
      Effect.gen(function* () {
        driver ??= yield* Compat.driver(Compat.modifyDelay(schedule, beforeDelay))
        const allowed = Effect.isSuccess(driver.next(failure))
        return yield* Effect.raceFirst(
          Effect.interruptible(allowed),
          Effect.interruptible(Effect.as(awaitClosed, true))
        )
      })

    const onFailure = (error: RequestError | E): Effect.Effect<Response, RequestError | E, R> => {
      if (!isRequestError(error)) return Effect.fail(error)
      const last = Effect.fail(mayHaveRun && error.unprocessed ? withUnprocessed(error, false) : error)
      if (!deservesAnother(error, idempotent) || !hasBody()) return last
      mayHaveRun ||= !error.unprocessed
      unread = undefined
      asked = 0
      return Effect.flatMap(pause(error), (again) => (again ? run : last))
    }

    const onSuccess = (response: Response): Effect.Effect<Response, RequestError | E, R> => {
      if (!PASSING_STATUSES.has(response.status) || !idempotent || !hasBody()) return Effect.succeed(response)
      const decided = Effect.flatMap(Clock.currentTimeMillis, (now) => {
        mayHaveRun = true
        unread = response
        asked = parseRetryAfter(response.headers.get("retry-after"), now, Number.POSITIVE_INFINITY) ?? 0
        return asked > MAX_RETRY_AFTER ? Effect.succeed(false) : pause(refusalOf(response))
      })
      return Effect.flatMap(
        Effect.onError(decided, () => response.cancel),
        (again) => (again ? run : Effect.succeed(response))
      )
    }

    const run: Effect.Effect<Response, RequestError | E, R> = Effect.matchEffect(attempt, { onFailure, onSuccess })
    return run
  })
