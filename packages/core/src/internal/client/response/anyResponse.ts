import type * as Stream from "effect/Stream"
import * as Http from "#effect/http"
import type { RequestError } from "../../../Errors.js"
import type { Headers } from "../../../Headers.js"
import { ofRequest } from "../../base/errors.js"
import { FieldList } from "../../http/fields.js"
import { type Secretive, shownPath } from "../../http/secrets.js"
import { HttpResponse } from "./response.js"
import type { ResponseSource } from "./source.js"

/** A response of ours, or Effect's `HttpClientResponse`. */
export interface Streamed<E> {
  readonly status: number
  readonly headers: Headers | { readonly [name: string]: string }
  readonly stream: Stream.Stream<Uint8Array, E>
}

/** The sources of the HttpClient Layer's coded responses, by their headers, which Effect's wrappers hand on. */
const coded = new WeakMap<object, ResponseSource>()

export const noteCoded = (headers: object, source: ResponseSource): void => void coded.set(headers, source)

/** The source of any response of ours that came with a `content-encoding`. Another client's response has none. */
export const codedSource = (response: Streamed<unknown>): ResponseSource | undefined =>
  response instanceof HttpResponse ? HttpResponse.sourceOf(response) : coded.get(response.headers)

/** The source of a response that we decode, which still knows the size of its body on the wire. */
export const decodedSource = (response: Streamed<unknown>): ResponseSource | undefined => {
  const source = codedSource(response)
  return source?.body.isDecoded ? source : undefined
}

export const headerOf = ({ headers }: Streamed<unknown>, name: string): string | undefined =>
  typeof headers.get === "function" ? headers.get(name) : (headers as Record<string, string>)[name]

export const headersOf = (response: Streamed<unknown>): Headers => {
  const { headers } = response
  return typeof headers.get === "function"
    ? (headers as Headers)
    : new FieldList(Object.entries(headers).flat(), requestBehind(response))
}

/** The host that a response came from, for error messages. */
export const labelOfResponse = (response: Streamed<unknown>): string => {
  if (response instanceof HttpResponse) return HttpResponse.sourceOf(response).label
  const { url, request } = response as { readonly url?: string; readonly request?: { readonly url: string } }
  const text = url ?? request?.url ?? ""
  return URL.canParse(text) ? new URL(text).host : "the server"
}

/** The request that a response answers. Of another client's, only the path and what Effect hides of it are known. */
export const requestBehind = (response: Streamed<unknown>): (Secretive & { readonly method: string }) | undefined => {
  if (response instanceof HttpResponse) return HttpResponse.sourceOf(response).request
  const { request } = response as { readonly request?: { readonly method: string; readonly url: string } }
  if (!request || !URL.canParse(request.url)) return undefined
  const sent = new URL(request.url).pathname
  const shown = Http.redactedPathOf(request as never, response as never)
  const secrets = shown === undefined ? undefined : () => ({ values: [], path: { sent, shown } })
  return { method: request.method, path: sent, secrets }
}

/** An error about a response, with the method and path of its request. */
export const ownError = <E extends RequestError>(response: Streamed<unknown>, error: E): E => {
  const request = requestBehind(response)
  return request === undefined ? error : ofRequest(error, request.method, shownPath(request))
}
