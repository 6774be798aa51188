/** Whether a feed's request is safe to repeat, as far as its response or its failure shows. */

import { causesOf, isRequestError } from "../../base/errors.js"
import type { Streamed } from "../../client/response/anyResponse.js"
import { HttpResponse } from "../../client/response/response.js"
import { isIdempotent } from "../../http/wireRequest.js"
import { Call } from "../../transport/call/call.js"

const KEY = "idempotency-key"

/** How the platform's own clients report a connection that was never made. */
const NOT_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/

/** An `HttpClient`'s responses and errors both hold their request. */
const ofHttpClient = (holder: object): boolean | undefined => {
  const { request } = holder as { readonly request?: { readonly method?: unknown; readonly headers?: unknown } }
  if (typeof request?.method !== "string") return undefined
  return isIdempotent(request.method, Object(request.headers)[KEY])
}

export const isIdempotentResponse = (response: Streamed<unknown>): boolean | undefined => {
  if (!(response instanceof HttpResponse)) return ofHttpClient(response)
  const source = HttpResponse.sourceOf(response)
  return source instanceof Call ? source.request.idempotent : isIdempotent(source.request.method)
}

export const isIdempotentFailure = (failure: unknown): boolean | undefined => {
  for (const error of causesOf(failure)) {
    const found = isRequestError(error) && error.method !== undefined ? isIdempotent(error.method) : ofHttpClient(error)
    if (found !== undefined) return found
  }
  return undefined
}

/** Whether the server certainly did not act on the request. */
export const isUnprocessed = (failure: unknown): boolean => {
  const chain = causesOf(failure)
  return (
    chain.find(isRequestError)?.unprocessed ??
    chain.some((error) => "code" in error && NOT_CONNECTED.test(String(error.code)))
  )
}
