import type * as Stream from "effect/Stream"
import type { Headers } from "../../Headers.js"
import { FieldList } from "../message/fields.js"

/** A response of ours, or an `HttpClientResponse` of @effect/platform. */
export interface Streamed<E> {
  readonly status: number
  readonly headers: Headers | { readonly [name: string]: string }
  readonly stream: Stream.Stream<Uint8Array, E>
}

export const headerOf = ({ headers }: Streamed<unknown>, name: string): string | undefined =>
  typeof headers.get === "function" ? headers.get(name) : (headers as Record<string, string>)[name]

export const headersOf = ({ headers }: Streamed<unknown>): Headers =>
  typeof headers.get === "function" ? (headers as Headers) : new FieldList(Object.entries(headers).flat())

/** The host that a response came from, for error messages. */
export const labelOfResponse = (response: Streamed<unknown>): string => {
  const { url, request } = response as { readonly url?: string; readonly request?: { readonly url: string } }
  const text = url ?? request?.url ?? ""
  return URL.canParse(text) ? new URL(text).host : "the server"
}
