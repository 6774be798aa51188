/** A response, over any source. Each reader is built only when it is asked for. */

import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import type { Response } from "../../../Exchange.js"
import type { Headers } from "../../../Headers.js"
import { forEach } from "../../base/runtime/inbox.js"
import { FieldList } from "../../http/fields.js"
import { urlOf } from "../../http/wireRequest.js"
import type { Call } from "../../transport/call/call.js"
import { decodeError } from "./bodyFaults.js"
import { jsonLines, textLines } from "./lines.js"
import { bodyInbox, bodyStream, JSON_VALUE, readBytes, readText, readTrailers, TEXT } from "./readers.js"
import { failureOf, type ResponseSource, shownFields } from "./source.js"

const asText = (source: ResponseSource): Effect.Effect<string, RequestError> => readText(source, TEXT)
const asJson = (source: ResponseSource): Effect.Effect<unknown, RequestError> => readText(source, JSON_VALUE)

export class HttpResponse implements Response {
  readonly status: number
  readonly headers: Headers
  /** Set if redirects led to it. */
  declare redirected?: true
  declare cached?: Response["cached"]
  remoteAddress: Response["remoteAddress"]
  declare timings?: Response["timings"]
  // Private to the language, so that logging a response does not print its request's credentials.
  readonly #source: ResponseSource

  constructor(source: ResponseSource) {
    this.#source = source
    this.status = source.status
    this.headers = new FieldList(shownFields(source), source.request)
    this.remoteAddress = source.remoteAddress
    if (source.timings !== undefined) this.timings = source.timings
  }

  static sourceOf(response: HttpResponse): ResponseSource {
    return response.#source
  }

  /** Takes on what another response says of how it came, such as `redirected`. */
  standingFor(other: HttpResponse): this {
    return Object.assign(this, other, { status: this.status, headers: this.headers })
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300
  }

  get protocol(): Response["protocol"] {
    return this.#source.protocol
  }

  get url(): string {
    return urlOf(this.#source.request)
  }

  get bytes(): Effect.Effect<Uint8Array, RequestError> {
    return this.#reading(readBytes)
  }

  get text(): Effect.Effect<string, RequestError> {
    return this.#reading(asText)
  }

  get json(): Effect.Effect<unknown, RequestError> {
    return this.#reading(asJson)
  }

  schemaJson<A, I, R>(schema: Compat.Schema<A, I, R>): Effect.Effect<A, RequestError | Compat.ParseError, R> {
    if (this.ok) return Effect.flatMap(this.json, (json) => Compat.decode(schema, json))
    const misfit = (cause: unknown) => decodeError(this.#source, "the response body does not fit the Schema", cause)
    return Effect.flatMap(this.json, (json) => Effect.mapError(Compat.decode(schema, json), misfit))
  }

  get stream(): Stream.Stream<Uint8Array, RequestError> {
    return bodyStream(() => this.#source)
  }

  get forEach(): Response["forEach"] {
    return (f) => forEach(() => bodyInbox(this.#source), f)
  }

  get lines(): Stream.Stream<string, RequestError> {
    return textLines(this.#source)
  }

  get ndjson(): Stream.Stream<unknown, RequestError> {
    return jsonLines(this.#source)
  }

  get trailers(): Effect.Effect<Headers, RequestError> {
    return this.#reading(readTrailers)
  }

  get cancel(): Effect.Effect<void> {
    return Effect.sync(() => this.#source.cancel())
  }

  /** A reader holds its response until it runs, since a body that is arriving is released once that is collected. */
  #reading<A>(read: (source: ResponseSource) => Effect.Effect<A, RequestError>): Effect.Effect<A, RequestError> {
    return this.#source.isArriving ? Effect.suspend(() => read(this.#source)) : read(this.#source)
  }
}

/** A head is delivered even when a failure followed it, such as the reset that ends a refused upload. */
export const pollHead = (call: Call): Effect.Effect<HttpResponse, RequestError> | undefined =>
  call.hasHead ? Effect.succeed(new HttpResponse(call)) : failureOf(call)

/** Every response that reaches our code is one of ours. */
export const sourceOf = (response: Response): ResponseSource => HttpResponse.sourceOf(response as HttpResponse)
