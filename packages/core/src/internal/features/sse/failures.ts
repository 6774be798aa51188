/** Judges the failures of an event stream, whether they are ours or come through an `HttpClient`. */

import * as Http from "#effect/http"
import { ConnectionError, StreamError } from "../../../Errors.js"
import type { Headers } from "../../../Headers.js"
import { causesOf, isRequestError } from "../../base/errors.js"
import { headersOf, type Streamed } from "../../client/response/anyResponse.js"
import { endsFeed, isTransientStatus } from "../../transport/policy/table.js"

/** How the platform's own clients report a certificate that either side refused. */
const CERTIFICATE_CODE = /CERT|^UNABLE_TO_VERIFY_LEAF_SIGNATURE$|_ALERT_UNKNOWN_CA$/

/** The response that an `HttpClient`'s `filterStatus` turned into this error. Its body is still unread. */
export const filteredResponse = (error: unknown): Streamed<unknown> | undefined => Http.httpFailureOf(error)?.response

const isRefusedCertificate = (error: Error): boolean =>
  error instanceof ConnectionError
    ? error.reason === "Certificate"
    : "code" in error && typeof error.code === "string" && CERTIFICATE_CODE.test(error.code)

const isHopeless = (error: unknown): boolean => {
  if (isRequestError(error)) return endsFeed(error)
  const http = Http.httpFailureOf(error)
  if (http === undefined) return false
  return http.response === undefined
    ? http.invalidUrl || isHopeless(http.cause)
    : !isTransientStatus(http.response.status)
}

/** Whether another attempt would only fail in the same way. */
export const isFinal = (failure: unknown): boolean =>
  isHopeless(failure) ||
  causesOf(failure).some((error) => isRefusedCertificate(error) || (isRequestError(error) && error.forGood))

/** The headers of the refusal behind a failure. */
export const refusalHeaders = (failure: unknown): Headers | undefined => {
  for (const error of causesOf(failure)) {
    if (error instanceof StreamError) return error.headers
    const response = filteredResponse(error)
    if (response !== undefined) return headersOf(response)
  }
  return undefined
}

/** A failure in words that can be logged. The message of an error that is not ours may hold a query. */
export const forLog = (failure: unknown): string => {
  const chain = causesOf(failure)
  const own = chain.find(isRequestError)
  if (own !== undefined) return own.message
  const status = filteredResponse(failure)?.status
  if (status !== undefined) return `the server answered with status ${status}`
  return chain.map((error) => ("code" in error ? error.code : error.name)).join(", caused by ") || "its request failed"
}

/** Going on from an earlier id would give events twice. */
export const unresumable = (cause: unknown): StreamError =>
  new StreamError({
    reason: "Malformed",
    origin: causesOf(cause).find(isRequestError)?.origin ?? "the server",
    detail: "the event stream cannot resume: its last id holds a control character, which no header can carry",
    unprocessed: false,
    cause
  })
