/** Requests, responses and exchanges, which connections and pools share. */
import type * as Effect from "effect/Effect"
import type * as Queue from "effect/Queue"
import type * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import type { DurationInput, ParseError, Schema } from "#effect"
import type { RequestError } from "./Errors.js"
import type { Headers, HeadersInput } from "./Headers.js"

/** A request body. Text is sent as UTF-8, and bytes must not change once they are handed over. */
export type Body<E = never, R = never> = string | Uint8Array | Stream.Stream<string | Uint8Array, E, R>

/** Options that a connection or pool sets for all its requests, and that each request can override. */
export interface ResponseOptions {
  /** How long to wait for each message: the head, and each piece that a buffered reader takes. Default: 5 s. */
  readonly timeout?: DurationInput | false | undefined
  /** The same for `stream`, `events` and `replyTo`. Default: no limit. */
  readonly streamTimeout?: DurationInput | false | undefined
  /** The most bytes that `bytes`, `text` and `json` buffer, after decompression. Default: 256 MiB. */
  readonly maxBodySize?: number | undefined
  /** Asks for gzip, deflate, brotli and, where Node has it, zstd, and decodes them. Default: false. */
  readonly decompress?: boolean | undefined
}

/** Options of one request. */
export interface RequestOptions<E = never, R = never> extends ResponseOptions {
  readonly headers?: HeadersInput | undefined
  readonly body?: Body<E, R> | undefined
  /** Fields to send after the body. An Effect runs once the body has been read, so it can give a checksum. */
  readonly trailers?: HeadersInput | Effect.Effect<HeadersInput, E, R> | undefined
}

/** Options of `start`. */
export interface StartOptions extends ResponseOptions {
  readonly headers?: HeadersInput | undefined
  /**
   * The whole body. Without it, the body stays open for `write` and `end` if the method is POST, PUT or PATCH, or a
   * header announces one (`content-type`, `content-length` or `transfer-encoding`).
   */
  readonly body?: string | Uint8Array | undefined
  /** Takes the events of this exchange in place of its own readers. A full bounded queue makes the server wait. */
  readonly replyTo?: Queue.Enqueue<Reply> | undefined
}

/** A response whose head has arrived. Read its body or cancel it: a large unread body occupies its stream. */
export interface Response {
  readonly status: number
  readonly headers: Headers
  /** The URL that answered, after any redirects. */
  readonly url: string
  /** The whole body. It is kept, so the buffered readers can be run again. */
  readonly bytes: Effect.Effect<Uint8Array, RequestError>
  /** The whole body in the charset of its `content-type`, or else UTF-8, without a BOM. */
  readonly text: Effect.Effect<string, RequestError>
  /** The whole body, parsed as JSON. */
  readonly json: Effect.Effect<unknown, RequestError>
  /** The whole body, parsed as JSON and decoded with a Schema. */
  schemaJson<A, I, R>(schema: Schema<A, I, R>): Effect.Effect<A, RequestError | ParseError, R>
  /** The body as it arrives, with back-pressure. It can be run once, and leaving it early cancels the exchange. */
  readonly stream: Stream.Stream<Uint8Array, RequestError>
  /** The fields after the body, if any. It waits for the end, and buffers the body while nothing else reads it. */
  readonly trailers: Effect.Effect<Headers, RequestError>
  /** Abandons the exchange. */
  readonly cancel: Effect.Effect<void>
}

/** One message of an exchange. The last has `fin` set, or is `Trailers`. */
export type ExchangeEvent =
  | { readonly _tag: "Informational"; readonly status: number; readonly headers: Headers }
  | { readonly _tag: "Response"; readonly status: number; readonly headers: Headers; readonly fin: boolean }
  | { readonly _tag: "Data"; readonly data: Uint8Array; readonly fin: boolean }
  | { readonly _tag: "Trailers"; readonly headers: Headers }
  | {
      readonly _tag: "Push"
      readonly method: string
      readonly url: string
      readonly headers: Headers
      readonly exchange: Exchange
    }

/** What a `replyTo` queue takes: an event of an exchange, or the failure that ends it. */
export interface Reply {
  readonly exchange: Exchange
  readonly event: ExchangeEvent | { readonly _tag: "Error"; readonly error: RequestError }
}

/** Names a request in a Down event. For a request made with `start`, it is the `Exchange` itself. */
export interface ExchangeRef {
  /** Unique within a connection or pool. */
  readonly id: number
  readonly method: string
  /** The path, without its query. */
  readonly path: string
}

/** A request in progress, and its response. Interrupting any wait on it cancels it. */
export interface Exchange extends ExchangeRef {
  /** Sends a piece of the body, with back-pressure. False means that the server has answered and wants no more. */
  write(data: string | Uint8Array): Effect.Effect<boolean, RequestError>
  /** Ends the body. */
  end(trailers?: HeadersInput): Effect.Effect<void, RequestError>
  /** The next event. A timeout here leaves the exchange running. */
  readonly next: Effect.Effect<ExchangeEvent, RequestError>
  /** The remaining events. Leaving the Stream early cancels the exchange. */
  readonly events: Stream.Stream<ExchangeEvent, RequestError>
  /** The final head, with the readers of its body. */
  readonly response: Effect.Effect<Response, RequestError>
  /** The whole body. */
  readonly body: Effect.Effect<Uint8Array, RequestError>
  /** Discards the events that have arrived and have not been read. */
  readonly flush: Effect.Effect<void>
  /** Abandons the exchange. */
  readonly cancel: Effect.Effect<void>
}

/** Sends a request with a fixed method, and gives the response once its head has arrived. */
export type Verb<Target> = <E = never, R = never>(
  target: Target,
  options?: RequestOptions<E, R>
) => Effect.Effect<Response, RequestError | NoInfer<E>, NoInfer<R>>

/** The requests that a connection and a pool both make. `Where` is `{ path }` or `{ url }`. */
export interface Requester<Target, Where> {
  readonly get: Verb<Target>
  readonly head: Verb<Target>
  readonly options: Verb<Target>
  readonly delete: Verb<Target>
  readonly post: Verb<Target>
  readonly put: Verb<Target>
  readonly patch: Verb<Target>
  /** Sends a request with any method. */
  readonly request: <E = never, R = never>(
    request: Where & { readonly method: string } & RequestOptions<E, R>
  ) => Effect.Effect<Response, RequestError | NoInfer<E>, NoInfer<R>>
  /** Begins a request and returns at once. */
  readonly start: (request: Where & { readonly method: string } & StartOptions) => Effect.Effect<Exchange, RequestError>
}
