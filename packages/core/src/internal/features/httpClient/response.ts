/** One of our responses as the platform's. */

import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { HttpClientRequest } from "#effect/http"
import * as Http from "#effect/http"
import { Cookies, Headers, UrlParams } from "#effect/http"
import type { Response } from "../../../Exchange.js"
import { failingWith, toStream } from "../../base/runtime/inbox.js"
import { noteCoded } from "../../client/response/anyResponse.js"
import { parseJson } from "../../client/response/bodyFaults.js"
import {
  bodyInbox,
  type Decode,
  JSON_VALUE,
  readText,
  readWhole,
  TEXT,
  type TextFormat
} from "../../client/response/readers.js"
import type { ResponseSource } from "../../client/response/source.js"
import { shownFields } from "../../client/response/source.js"
import type { TakeOver } from "./upgrade.js"

// The platform's other clients read every body as UTF-8, whatever its charset. So what they read rightly is read the
// same here, and the charset counts only for bytes that they would garble. They read an empty body as JSON null.
const asText: TextFormat<string> = { ...TEXT, prefersUtf8: true }
const asJson: TextFormat<Http.Json> = { ...JSON_VALUE, parse: (text) => parseJson(text || "null") as Http.Json }
const asParams: TextFormat<UrlParams.UrlParams> = {
  ...asText,
  name: "URL parameters",
  parse: (text) => UrlParams.fromInput(new URLSearchParams(text))
}
const asBuffer: Decode<ArrayBuffer> = (source) => Effect.succeed(source.body.takeOwned().buffer as ArrayBuffer)

export class ClientResponse extends Http.ResponseBase implements Http.HttpClientResponse {
  readonly status: number
  // Private to the language, so that no printer shows the request's credentials.
  readonly #source: ResponseSource
  private cachedHeaders: Headers.Headers | undefined = undefined
  private cachedCookies: Cookies.Cookies | undefined = undefined

  constructor(
    readonly request: HttpClientRequest,
    private readonly ours: Response,
    source: ResponseSource,
    protected readonly takeOver: TakeOver | undefined
  ) {
    super()
    this.#source = source
    this.status = ours.status
  }

  get headers(): Headers.Headers {
    if (this.cachedHeaders !== undefined) return this.cachedHeaders
    const fields = shownFields(this.#source)
    const joined = new Map<string, string>()
    for (let at = 0; at < fields.length; at += 2) {
      const earlier = joined.get(fields[at])
      joined.set(fields[at], earlier === undefined ? fields[at + 1] : `${earlier}, ${fields[at + 1]}`)
    }
    this.cachedHeaders = Headers.fromInput(joined)
    if (this.#source.body.isDecoded || joined.has("content-encoding")) noteCoded(this.cachedHeaders, this.#source)
    return this.cachedHeaders
  }

  get cookies(): Cookies.Cookies {
    this.cachedCookies ??= Cookies.fromSetCookie(this.ours.headers.getAll("set-cookie"))
    return this.cachedCookies
  }

  get url(): string {
    return this.ours.url
  }

  get remoteAddress(): Option.Option<string> {
    return this.ours.remoteAddress === undefined ? Option.none() : Option.some(this.ours.remoteAddress.host)
  }

  get text(): Effect.Effect<string, Http.ResponseError> {
    return this.read(readText(this.#source, asText))
  }

  get json(): Effect.Effect<Http.Json, Http.ResponseError> {
    return this.read(readText(this.#source, asJson))
  }

  get urlParamsBody(): Effect.Effect<UrlParams.UrlParams, Http.ResponseError> {
    return this.read(readText(this.#source, asParams))
  }

  get arrayBuffer(): Effect.Effect<ArrayBuffer, Http.ResponseError> {
    return this.read(readWhole(this.#source, asBuffer, "bytes"))
  }

  get formData(): Effect.Effect<FormData, Http.ResponseError> {
    const type = this.ours.headers.get("content-type") ?? ""
    return Effect.flatMap(this.arrayBuffer, (buffer) =>
      Effect.tryPromise({
        try: () => new globalThis.Response(buffer, { headers: { "content-type": type } }).formData(),
        catch: (cause) => this.failure(cause)
      })
    )
  }

  get stream(): Stream.Stream<Uint8Array, Http.ResponseError> {
    return toStream(() => failingWith(bodyInbox(this.#source), (cause) => this.failure(cause)))
  }

  // Unlike the platform's own helper, this does not read the body: printing a response must not use it up.
  toJSON(): unknown {
    const { request, status, headers } = this
    return {
      _id: Http.RESPONSE_ID,
      request: request.toJSON(),
      status,
      headers: Http.redact(headers)
    }
  }

  private read<A>(reader: Effect.Effect<A, unknown>): Effect.Effect<A, Http.ResponseError> {
    return Compat.catchAll(reader, (cause) => Effect.fail(this.failure(cause)))
  }

  private failure(cause: unknown): Http.ResponseError {
    return Http.decodeError(this, cause)
  }
}
