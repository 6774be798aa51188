/** Whether the request behind a failure or a response may be sent again. */
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Http from "#effect/http"
import { isRequestError } from "../../base/errors.js"
import { isIdempotent } from "../../http/wireRequest.js"
import { isSafeToRepeat } from "../../transport/policy/table.js"

const isRepeatable = ({ method, headers }: Partial<Http.HttpClientRequest>): boolean => {
  const key: unknown = headers?.["idempotency-key"]
  return isIdempotent(method ?? "", Redacted.isRedacted(key) ? Redacted.value(key) : key)
}

export const isSafeToResend = (outcome: unknown): boolean => {
  // Its `method` is that of the last redirect, and a POST may have led to that GET.
  if (isRequestError(outcome)) return outcome.unprocessed
  // The platform's errors and responses both have one.
  if (!Predicate.hasProperty(outcome, "request")) return false
  const request: Partial<Http.HttpClientRequest> = Object(outcome.request)
  const failure = Http.httpFailureOf(outcome)
  const cause = failure && "cause" in failure ? failure.cause : undefined
  // The cause may be the failure of the request that a body Stream was read from.
  const isOwn = isRequestError(cause) && cause.method === request.method
  return isOwn ? isSafeToRepeat(cause, isRepeatable(request)) : isRepeatable(request)
}
