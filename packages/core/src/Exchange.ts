/** Requests, responses and exchanges, which connections and pools share. */

import type * as Effect from "effect/Effect"
import type * as Queue from "effect/Queue"
import type * as Redacted from "effect/Redacted"
import type * as Schedule from "effect/Schedule"
import type * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import type { DurationInput, ParseError, Schema } from "#effect"
import type { Bytes } from "./Bytes.js"
import type { RequestError } from "./Errors.js"
import type { Headers, HeadersInput } from "./Headers.js"

/**
 * A request body. Text is sent as UTF-8. Bytes may be changed again once the response has come, or once their Stream is
 * asked for more.
 */
export type Body<E = never, R = never> = string | Uint8Array | Stream.Stream<string | Uint8Array, E, R>

/** Options that a connection or pool sets for all its requests, and that each request can override. */
export interface ResponseOptions {
  /**
   * The longest silence, not the total time: while the request waits to be sent, for the response headers, or for more
   * of `bytes`, `text` or `json`. A wait in a queue that moves is not silence. `false` is no limit.
   * Default: 300 s on a pool, and 5 s on a connection.
   */
  readonly timeout?: DurationInput | false | undefined
  /** The longest silence in a body that is read as it arrives, as by `stream` or `Sse`. Default: no limit. */
  readonly streamTimeout?: DurationInput | false | undefined
  /**
   * The longest that the whole call may take: middleware, tokens, the queue, retries, redirects and the body. It fails as
   * a `TimeoutError` `Deadline`. A retry that would come too late is not waited for. Default: no limit.
   */
  readonly deadline?: DurationInput | false | undefined
  /** The most bytes that `bytes`, `text` and `json` buffer, after decompression. Default: 256 MiB. */
  readonly maxBodySize?: number | undefined
  /** Asks for gzip, deflate, brotli and, where Node has it, zstd, and decodes them. Default: on for a pool. */
  readonly decompress?: boolean | undefined
}

type Param = string | number | bigint | boolean | Redacted.Redacted<string> | null | undefined

/** The fields of a query or form. An array repeats its name, and `undefined` and `null` are left out. */
type Params =
  { readonly [name: string]: Param | ReadonlyArray<Param> } | Iterable<readonly [name: string, value: Param]>

/** What every request can be given. It takes at most one of `body`, `json` and `form`. */
interface Content {
  /** Each replaces a default header of the same name, in any case. `undefined` removes that default. */
  readonly headers?: HeadersInput | undefined
  /** Fills the path's `:name` segments. Each value is escaped, and stays one segment. It cannot be empty, `.` or `..`. */
  readonly params?: { readonly [name: string]: NonNullable<Param> } | undefined
  /** Added to the URL's own query, and escaped: `{ tag: ["a", "b"] }` gives `?tag=a&tag=b`. */
  readonly query?: Params | undefined
  /** A value to send as `application/json`. */
  readonly json?: unknown
  /** Fields to send as `application/x-www-form-urlencoded`. For files, give a FormData as `body`. */
  readonly form?: Params | undefined
}

/** Options of one request. */
export interface RequestOptions<E = never, R = never> extends ResponseOptions, Content {
  /**
   * Text, bytes or a Stream; a FormData, which is sent as multipart; a Blob, such as `fs.openAsBlob` gives; or another
   * of fetch's kinds. A Stream, ReadableStream or async iterable is sent once: no retry or redirect sends it again.
   */
  readonly body?:
    | Body<E, R>
    | FormData
    | Blob
    | ArrayBuffer
    | URLSearchParams
    | ReadableStream<Uint8Array>
    | AsyncIterable<string | Uint8Array>
    | undefined
  /**
   * Fails as a `Rejected` StreamError, with the status, the headers and the body: `true` for anything but
   * 2xx, or a function that says which statuses fail. Default: that of the pool or connection, which is false.
   */
  readonly failOnStatus?: boolean | ((status: number) => boolean) | undefined
  /** Fields to send after the body. An Effect runs once the body has been read, so it can give a checksum. */
  readonly trailers?: HeadersInput | Effect.Effect<HeadersInput, E, R> | undefined
}

/** Options that a pool sets for all its requests, and that each request can override. `start` takes none of them. */
export interface PoolRequestOptions {
  /** How many redirects one request may follow. With 0, a redirect is an ordinary response. Default: 20. */
  readonly maxRedirects?: number | undefined
  /**
   * When to send a request again. One that is `unprocessed` is always safe to repeat. One that is idempotent, or that
   * was given an `idempotency-key` header, is also repeated after a loss, a timeout, or status 408, 429, 502, 503 or
   * 504. Retry-After lengthens a delay, and one over 60 s ends the retries. When they end, you get the last response or
   * error. The Schedule is given each error, and for a status a `Rejected`. Default: false, for no retries.
   */
  readonly retryRequests?: Schedule.Schedule<unknown, RequestError> | false | undefined
  /** The statuses that `retryRequests` repeats an idempotent request for. Default: `[408, 429, 502, 503, 504]`. */
  readonly retryStatuses?: ReadonlyArray<number> | undefined
  /**
   * Sends a second copy of an idempotent request that has had no response `after` a time, to another replica or over
   * another connection. The first good answer wins. With `true`, that time is the 95th percentile of the origin's recent
   * answers, and at least 10 ms. At most about a tenth of the requests are hedged, and a PUT or DELETE only with an
   * `idempotency-key` or `idempotent: true`. Default: false.
   */
  readonly hedge?: boolean | { readonly after?: DurationInput | undefined } | undefined
  /**
   * Whether this request may run twice, whatever its method and headers say: true for a search sent by POST, false for
   * a GET that has an effect. Only a request takes it, and not a pool.
   */
  readonly idempotent?: boolean | undefined
}

/** Options of `start`. */
export interface StartOptions extends ResponseOptions, Content {
  /**
   * The whole body. Without it, the body stays open for `write` and `end` if the method is POST, PUT or PATCH, or a
   * header announces one (`content-type`, `content-length` or `transfer-encoding`).
   */
  readonly body?: string | Uint8Array | undefined
  /** Takes the events of this exchange in place of its own readers. A full bounded queue makes the server wait. */
  readonly replyTo?: Queue.Enqueue<Reply> | undefined
}

/** The phases of one attempt, in milliseconds on Effect's Clock. They add up to `total`. One that did not happen is 0. */
export interface Timings {
  /** Waiting for a turn, or for a connection that another request was the first to use. */
  readonly queue: number
  /** Looking up the name. */
  readonly dns: number
  /** Opening the TCP connection, and any tunnels through proxies. */
  readonly connect: number
  /** The TLS handshakes. */
  readonly tls: number
  /** Sending a body that is too large to leave with its headers, or is a Stream. */
  readonly send: number
  /** From then until the response headers. */
  readonly wait: number
  /** From the headers until the body has arrived, failed or been cancelled. It is there once that has happened. */
  readonly receive?: number | undefined
  /** The whole attempt. It is there once `receive` is. */
  readonly total?: number | undefined
  /** False if it waited for a new connection, and was the first request on it. */
  readonly reused: boolean
}

/**
 * A response whose headers have arrived. A large unread body occupies its HTTP/2 stream, or its whole HTTP/1.1
 * connection, until it is cancelled or the response is garbage-collected.
 */
export interface Response {
  /** The status. None is an error, unless `failOnStatus` says so. */
  readonly status: number
  /** Whether the status is 2xx. */
  readonly ok: boolean
  /** The version of HTTP that it came by. */
  readonly protocol: "http1" | "http2"
  /** The response headers. If the body is decoded for you, they have no `content-encoding` or `content-length`. */
  readonly headers: Headers
  /** The URL that answered, after any redirects. */
  readonly url: string
  /**
   * Set if the body came from the pool's `cache`: a `"hit"` was fresh, a `"revalidated"` one got a 304 from the server,
   * and a `"stale"` one was allowed after its lifetime.
   */
  readonly cached?: "hit" | "revalidated" | "stale" | undefined
  /** The IP address and port that answered, or those of the nearest proxy. A Unix socket has none. */
  readonly remoteAddress?: { readonly host: string; readonly port: number } | undefined
  /** Where the time went in the attempt that answered, if `telemetry.timings` is on. */
  readonly timings?: Timings | undefined
  /** The whole body, up to `maxBodySize`. It is kept, so this, `text` and `json` can be run again. */
  readonly bytes: Effect.Effect<Bytes, RequestError>
  /**
   * The whole body in the charset of its `content-type`, or else UTF-8, without a BOM. Under a charset that is not
   * known, what is not valid UTF-8 fails as `Decode`.
   */
  readonly text: Effect.Effect<string, RequestError>
  /** The whole body, parsed as JSON. Bytes that are not valid text fail as `Decode`. */
  readonly json: Effect.Effect<unknown, RequestError>
  /**
   * The whole body, parsed as JSON and decoded with a Schema. If it does not fit and the status is not 2xx, the failure
   * is a `StreamError` `Decode` with that `status`.
   */
  schemaJson<A, I, R>(schema: Schema<A, I, R>): Effect.Effect<A, RequestError | ParseError, R>
  /** The body as it arrives, with back-pressure. It can be run once, and leaving it early cancels the exchange. */
  readonly stream: Stream.Stream<Bytes, RequestError>
  /**
   * Runs `f` on the body's bytes as they arrive, with the back-pressure, errors and timeout of `stream`. If `f` fails
   * or is interrupted, the exchange is cancelled. On Effect 3 this costs much less than running the Stream.
   */
  readonly forEach: <E, R>(
    f: (bytes: Bytes) => Effect.Effect<unknown, E, R>
  ) => Effect.Effect<void, RequestError | E, R>
  /** The body's lines as they arrive, blank ones too, without LF or CRLF. One over 16 MiB fails as `Limit`. */
  readonly lines: Stream.Stream<string, RequestError>
  /** Each line that is not blank, parsed as JSON. One that does not parse fails as `Decode`, with its number. */
  readonly ndjson: Stream.Stream<unknown, RequestError>
  /** The fields after the body, if any. It waits for the end, and buffers the body while nothing else reads it. */
  readonly trailers: Effect.Effect<Headers, RequestError>
  /** Abandons the exchange. */
  readonly cancel: Effect.Effect<void>
}

/** One step of a response. The last has `fin` set, or is `Trailers`. */
export type ExchangeEvent =
  | { readonly _tag: "Informational"; readonly status: number; readonly headers: Headers }
  | { readonly _tag: "Response"; readonly status: number; readonly headers: Headers; readonly fin: boolean }
  | { readonly _tag: "Data"; readonly data: Bytes; readonly fin: boolean }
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
  /** The exchange that `start` gave. */
  readonly exchange: Exchange
  /** What happened to it. */
  readonly event: ExchangeEvent | { readonly _tag: "Error"; readonly error: RequestError }
}

/** Names a request in a Down event. For a request made with `start`, it is the `Exchange` itself. */
export interface ExchangeRef {
  /** Unique within a connection or pool. */
  readonly id: number
  /** The request's method. */
  readonly method: string
  /** The path, without its query. */
  readonly path: string
}

/** A request in progress, and its response. Interrupting any wait on it cancels it. */
export interface Exchange extends ExchangeRef {
  /**
   * Sends more of the body, and waits while the server is not reading. `data` may be changed afterwards. False means
   * that the server has answered and wants no more.
   */
  write(data: string | Uint8Array): Effect.Effect<boolean, RequestError>
  /** Ends the body. */
  end(trailers?: HeadersInput): Effect.Effect<void, RequestError>
  /** The next event. A timeout here leaves the exchange running. */
  readonly next: Effect.Effect<ExchangeEvent, RequestError>
  /** The remaining events. Leaving the Stream early cancels the exchange. */
  readonly events: Stream.Stream<ExchangeEvent, RequestError>
  /** The response, once its headers have arrived. */
  readonly response: Effect.Effect<Response, RequestError>
  /** The whole body. */
  readonly body: Effect.Effect<Bytes, RequestError>
  /** Discards the events that have arrived and have not been read. */
  readonly flush: Effect.Effect<void>
  /** Abandons the exchange. */
  readonly cancel: Effect.Effect<void>
}

/** Sends a request with a fixed method, and gives the response once its headers have arrived. */
export type Verb<Target, More = object, out Failure = never> = <E = never, R = never>(
  target: Target,
  options?: RequestOptions<E, R> & More
) => Effect.Effect<Response, RequestError | Failure | NoInfer<E>, NoInfer<R>>

/** Gets a listing, as a Stream of its pages. */
export type Pages<out Failure = never> = <E = never, R = never, ENext = never, RNext = never>(
  url: string | URL,
  options?: RequestOptions<E, R> &
    PoolRequestOptions & {
      /**
       * Gives the link to the page after this one, or undefined at the end. A query alone, such as `?cursor=2`, keeps the
       * first page's other parameters. Default: the `link` header's `rel="next"`.
       */
      readonly next?: ((page: Response) => Effect.Effect<string | URL | null | undefined, ENext, RNext>) | undefined
    }
) => Stream.Stream<Response, RequestError | Failure | NoInfer<E> | NoInfer<ENext>, NoInfer<R> | NoInfer<RNext>>

/** The requests that a connection and a pool both make. `Where` is `{ path }` or `{ url }`. */
export interface Requester<Target, Where, More = object, out Failure = never> {
  /** Sends a GET request, and gives the response once its headers have arrived. */
  readonly get: Verb<Target, More, Failure>
  /** Sends a HEAD request, and gives the response once its headers have arrived. */
  readonly head: Verb<Target, More, Failure>
  /** Sends an OPTIONS request, and gives the response once its headers have arrived. */
  readonly options: Verb<Target, More, Failure>
  /** Sends a DELETE request, and gives the response once its headers have arrived. */
  readonly delete: Verb<Target, More, Failure>
  /** Sends a POST request, and gives the response once its headers have arrived. Give `json`, `form` or `body`. */
  readonly post: Verb<Target, More, Failure>
  /** Sends a PUT request, and gives the response once its headers have arrived. Give `json`, `form` or `body`. */
  readonly put: Verb<Target, More, Failure>
  /** Sends a PATCH request, and gives the response once its headers have arrived. Give `json`, `form` or `body`. */
  readonly patch: Verb<Target, More, Failure>
  /** Sends a request with any method. */
  readonly request: <E = never, R = never>(
    request: Where & { readonly method: string } & RequestOptions<E, R> & More
  ) => Effect.Effect<Response, RequestError | Failure | NoInfer<E>, NoInfer<R>>
  /**
   * Begins a request, and at once gives an `Exchange` by which to write its body and read each step of its response.
   * A pool with middleware refuses it.
   */
  readonly start: (request: Where & { readonly method: string } & StartOptions) => Effect.Effect<Exchange, RequestError>
}
