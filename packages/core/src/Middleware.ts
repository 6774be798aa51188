/** Your own policies around a pool's requests, for its options `middleware` and `attemptMiddleware`. */

import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Stream from "effect/Stream"
import type { DurationInput } from "#effect"
import type { Bytes } from "./Bytes.js"
import type { RequestError } from "./Errors.js"
import type { RequestOptions, Response } from "./Exchange.js"
import type { Headers, HeadersInput } from "./Headers.js"
import { awaitEnd } from "./internal/client/response/readers.js"
import { respondWith } from "./internal/client/response/respond.js"
import { sourceOf } from "./internal/client/response/response.js"
import { makeBearer } from "./internal/client/tokens/bearer.js"

/** The body of a request. */
export interface Body {
  /** In bytes, where it is known. */
  readonly size: number | undefined
  /** The `content-type` that its kind gives, as `json`, `form`, a Blob and a FormData do. */
  readonly type: string | undefined
  /** Whether it can be sent again, and read. A Stream cannot. */
  readonly repeatable: boolean
  /** All of it, as it will be sent. It fails as `RequestBody` unless the body is `repeatable`. */
  readonly bytes: Effect.Effect<Bytes, RequestError>
}

/** A request on its way. It never changes: `with` gives another. */
export interface Request {
  /** The method, such as "GET". */
  readonly method: string
  /** The full URL, with its query. */
  readonly url: string
  /**
   * In `middleware`, the request's own headers. In `attemptMiddleware`, all that will be sent, except that `host` and
   * `content-length` follow from `url` and `body.size`.
   */
  readonly headers: Headers
  /** The body, if there is one. */
  readonly body: Body | undefined
  /**
   * A changed copy. Each header replaces those of its name, and `undefined` removes them. `body: undefined` removes the
   * body. A `url` on another origin leaves default credentials and cookies behind. A change that is not valid fails
   * `next` as `InvalidRequest`.
   */
  with(changes: {
    readonly method?: string | undefined
    readonly url?: string | URL | undefined
    readonly headers?: HeadersInput | undefined
    readonly body?: RequestOptions<RequestError>["body"] | Body
  }): Request
}

/** Sends a request down the rest of the chain. The errors of middleware further in pass through it too. */
export type Next = (request: Request) => Effect.Effect<Response, RequestError>

/** Gives a response, most often from `next`. Any other response from `next` that it has not begun to read is released. */
export type Middleware<E = never, R = never> = (
  request: Request,
  next: Next
) => Effect.Effect<Response, E | RequestError, R>

/**
 * Gives a function its types.
 *
 * ```ts
 * const tenant = Middleware.make((request, next) => next(request.with({ headers: { "x-tenant": "acme" } })))
 * ```
 */
export const make = <E = never, R = never>(
  middleware: (request: Request, next: Next) => Effect.Effect<Response, E, R>
): Middleware<Exclude<E, RequestError>, R> => middleware as Middleware<never, R>

/**
 * A response for a middleware to answer with. The status is 200 unless given. A Stream runs when the response is read;
 * an error of its own reaches the reader as the `cause` of a `Decode` StreamError.
 */
export const respond: (response?: {
  readonly status?: number | undefined
  readonly headers?: HeadersInput | undefined
  readonly body?: string | Uint8Array | Stream.Stream<string | Uint8Array, unknown> | undefined
}) => Response = respondWith

/**
 * Waits until the body of a response from `next` has all arrived, and fails if it is cut or cancelled first. It reads
 * nothing, so fork it and give the response back: a long body arrives only as the caller reads it.
 */
export const finished = (response: Response): Effect.Effect<void, RequestError> => awaitEnd(sourceOf(response))

/** What the Effect of `bearer` gives. A token with `expiresIn` is renewed shortly before that time has passed. */
export type Token =
  | string
  | Redacted.Redacted<string>
  | { readonly token: string | Redacted.Redacted<string>; readonly expiresIn?: DurationInput | undefined }

/**
 * Sends `authorization: Bearer <token>` to the origin of `baseUrl`, or without one to the origin that the caller named.
 * After a 401, `token` runs once for all the requests that had the old one, and each is sent once more. It runs with the
 * pool's services, and to its end whoever stops waiting. A request with an `authorization` header of its own, or one
 * that `token` makes, is left alone.
 */
export const bearer: {
  <E = never, R = never>(token: Effect.Effect<Token, E, R>): Middleware<Exclude<E, RequestError>, R>
  /** With `key`, each tenant has a token of its own. */
  <E = never, R = never>(
    token: (key: string) => Effect.Effect<Token, E, R>,
    options: { readonly key: (request: Request) => string }
  ): Middleware<Exclude<E, RequestError>, R>
} = (token: unknown, options?: { readonly key?: unknown }) =>
  makeBearer(...([token, options?.key] as Parameters<typeof makeBearer>)) as unknown as Middleware<never, never>
