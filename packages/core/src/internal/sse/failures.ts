/** Judges the failures of an event stream, whether they are ours or come through an `HttpClient`. */

import * as Http from "#effect/http"
import { ConnectionError, StreamError } from "../../Errors.js"
import { isForGood } from "../protocol/losses.js"
import { headerOf, type Streamed } from "../response/anyResponse.js"

const MOST_CAUSES = 8

/** How the platform's own clients report a certificate that either side refused. */
const CERTIFICATE_CODE = /CERT|^UNABLE_TO_VERIFY_LEAF_SIGNATURE$|_ALERT_UNKNOWN_CA$/

/** A failure and its causes, outermost first. An `HttpClient` wraps the error that says what happened. */
const chainOf = (failure: unknown): Array<Error> => {
  const chain: Array<Error> = []
  for (let error = failure; error instanceof Error && chain.length < MOST_CAUSES; error = error.cause) chain.push(error)
  return chain
}

/** The response that an `HttpClient`'s `filterStatus` turned into this error. Its body is still unread. */
export const filteredResponse = (error: unknown): Streamed<unknown> | undefined => Http.httpFailureOf(error)?.response

const isLasting = (status = 0): boolean => status !== 408 && status !== 429 && status < 500

const isRefusedCertificate = (error: Error): boolean =>
  error instanceof ConnectionError
    ? error.reason === "Certificate"
    : "code" in error && typeof error.code === "string" && CERTIFICATE_CODE.test(error.code)

const isHopeless = (error: unknown): boolean => {
  if (error instanceof ConnectionError) return error.reason === "InvalidOptions"
  if (error instanceof StreamError) {
    return error.reason === "Rejected"
      ? isLasting(error.status)
      : error.reason === "Limit" || error.reason === "InvalidRequest"
  }
  const http = Http.httpFailureOf(error)
  if (http === undefined) return false
  return http.response === undefined ? http.invalidUrl || isHopeless(http.cause) : isLasting(http.response.status)
}

/** Whether another attempt would only fail in the same way. */
export const isFinal = (failure: unknown): boolean =>
  isHopeless(failure) || chainOf(failure).some((error) => isRefusedCertificate(error) || isForGood(error))

/** The Retry-After of the refusal behind a failure. */
export const retryAfterOf = (failure: unknown): string | undefined => {
  for (const error of chainOf(failure)) {
    if (error instanceof StreamError) return error.headers?.get("retry-after")
    const response = filteredResponse(error)
    if (response !== undefined) return headerOf(response, "retry-after")
  }
  return undefined
}
