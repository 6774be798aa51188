/** Connections to any number of origins, opened on demand. */

import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { type DurationInput, whileBoth } from "#effect"
import type { ConnectionError, RequestError } from "./Errors.js"
import type { Pages, PoolRequestOptions, Requester, Response } from "./Exchange.js"
import type { HttpCache } from "./HttpCache.js"
import { scopedResponse } from "./internal/client/lifetime/release.js"
import { openPool, UrlVerbs } from "./internal/client/pool.js"
import { BUILT_IN } from "./internal/features/builtIn.js"
import { makeFetch } from "./internal/features/fetch/fetch.js"
import type { Connector } from "./internal/protocol/contract.js"
import { jittered } from "./internal/transport/policy/delays.js"
import type { Endpoint, Stats } from "./internal/transport/pool/stats.js"
import type { Middleware, Request } from "./Middleware.js"
import type { AnyMiddleware, ErrorsOf, MiddlewareOptions, NoMiddleware, ServicesOf } from "./options/middleware.js"
import type { SharedOptions } from "./options/shared.js"

/** Options of `make`. `R` is what its Effects need, and `E` what its middleware fails with. */
export interface Options<R = never, E = never>
  extends SharedOptions<R>,
    Omit<PoolRequestOptions, "idempotent">,
    MiddlewareOptions<ReadonlyArray<Middleware<E, R>>, ReadonlyArray<Middleware<E, R>>> {
  /** The start of every target that is not a full URL. Its path is kept: `/v1` and `/users` give `/v1/users`. */
  readonly baseUrl?: string | URL | undefined
  /**
   * Other origins that may have your credentials, such as `"https://files.example.com"`. A redirect to any other keeps
   * only the headers that say nothing of who asks. Default: none.
   */
  readonly trustedOrigins?: ReadonlyArray<string | URL> | undefined
  /** Answers requests from stored responses, by the rules of HTTP. `HttpCache.make` gives one. Default: none. */
  readonly cache?: HttpCache | undefined
  /**
   * Makes requests wait their turn, within a limit of yours and whenever the server asks for a pause. `true` only heeds
   * the server. The wait ends at `deadline`, and `timeout` does not count it. Default: false.
   */
  readonly rateLimit?: boolean | RateLimit<R> | undefined
  /**
   * Spreads an origin's requests over its replicas, and ejects those that fail. With `true` they are all the addresses
   * of its name. `endpoints` gives those of `baseUrl`'s origin instead, as `"host:port"`. They are read again every
   * `refresh` (30 s) while the origin is in use. It cannot be used with `proxy` or `socketPath`. Default: false.
   */
  readonly balance?:
    | boolean
    | {
        readonly endpoints?: ReadonlyArray<string> | Effect.Effect<ReadonlyArray<string>, unknown, R> | undefined
        readonly refresh?: DurationInput | false | undefined
      }
    | undefined
  /**
   * The most connections to one origin, or with `balance` to one replica. HTTP/2 opens another only when the others are
   * full. Default: 128, not counting those that streams, unread bodies and slow answers hold. A limit that you set counts all.
   */
  readonly maxConnections?: number | undefined
  /** The most connections to all origins together. Idle ones make room, and busy origins take turns. Default: no limit. */
  readonly maxTotalConnections?: number | undefined
  /**
   * The most requests that may wait for a connection or a turn at one origin. Another fails at once, as an `unprocessed`
   * `ConnectionError` `Limit`. Default: 100,000.
   */
  readonly maxQueued?: number | undefined
  /** How long a connection may be idle. A server's `Keep-Alive: timeout` hint can shorten it. Default: 4 s. */
  readonly idleTimeout?: DurationInput | false | undefined
  /**
   * The age at which a connection takes no more requests, so that a busy pool follows changes in DNS. Requests in
   * progress finish on it. Default: none.
   */
  readonly maxLifetime?: DurationInput | false | undefined
  /**
   * A Unix socket or Windows pipe to connect to for every URL. The URL still gives the `host` header, and whether to use
   * TLS and for which name. It cannot be used with `proxy`.
   */
  readonly socketPath?: string | undefined
  /** How long `shutdown` lets requests run. Default: 15 s. */
  readonly shutdownTimeout?: DurationInput | false | undefined
  /** How often a request whose connection closed under it is sent again at once, when that is safe. Default: 5. */
  readonly maxReplays?: number | undefined
  /**
   * Bounds the pool's retries and hedges, over the last 10 s, to `ratio` (0.2) of its requests plus `minPerSecond` (10).
   * When it is spent, you get the last response or error. Default: none.
   */
  readonly retryBudget?:
    | boolean
    | { readonly ratio?: number | undefined; readonly minPerSecond?: number | undefined }
    | undefined
}

/** `Options`, in a form that lets each middleware and `tls` need services of its own. */
export type InferredOptions<R, Outer, Inner, RTls> = Omit<Options<R>, "middleware" | "attemptMiddleware" | "tls"> &
  Pick<Options<RTls>, "tls"> &
  MiddlewareOptions<Outer, Inner>

/** The option `rateLimit`. `R` is what `take` needs. */
export interface RateLimit<R = never> {
  /** The most attempts that start in any span of `per`, for each key. Retries, redirects and hedges count. */
  readonly limit?: number | undefined
  /** The span that `limit` is for. */
  readonly per?: DurationInput | undefined
  /** Names the limit and the pauses that a request falls under. Default: its origin. */
  readonly key?: ((request: Request) => string) | undefined
  /**
   * Runs for each permit, one at a time for each key, and the attempt waits for it. Processes can so share a limit. If it
   * fails, so does the request, as `Dependency`.
   */
  readonly take?: ((key: string) => Effect.Effect<unknown, unknown, R>) | undefined
  /** Whether this server answers 429 only to requests that it has not run, so that a POST is retried too. Default: false. */
  readonly unprocessed?: boolean | undefined
}

export type { Endpoint, Stats }

/**
 * A client for any number of servers, which fibers can share. It takes full URLs, or paths under `baseUrl`. `E` is what
 * its middleware fails with.
 */
export interface Pool<out E = never>
  extends Requester<string | URL, { readonly url: string | URL }, PoolRequestOptions, E> {
  /**
   * GETs a listing, one page for each pull. A link is resolved against its page's URL, and is given your credentials only
   * where a redirect would be. A page that is not 2xx, or a link to an earlier page, fails the Stream.
   */
  readonly pages: Pages<E>
  /** The counts of connections and requests now. */
  readonly stats: Effect.Effect<Stats>
  /**
   * Refuses new requests, lets the others finish within `shutdownTimeout`, and closes. Those that are queued finish too,
   * as do their redirects and retries.
   */
  readonly shutdown: Effect.Effect<void>
  /**
   * A standard `fetch` on this pool, for SDKs that take one. It has the pool's options, and never fails on a
   * status. A failure is a `TypeError` whose `cause` is our error.
   */
  readonly fetch: typeof fetch
}

/**
 * The options that most apps want, to spread before your own: a `timeout` of 30 s, and 3 safe retries after about 0.2,
 * 0.4 and 0.8 s, under a `retryBudget`.
 */
export const recommended: {
  readonly timeout: DurationInput
  readonly retryRequests: Schedule.Schedule<unknown, RequestError>
  readonly retryBudget: boolean
} = Object.freeze({
  timeout: 30_000,
  retryRequests: jittered(whileBoth(Schedule.recurs(3), Schedule.exponential(200)), 0.5, 1.5),
  retryBudget: true
})

/**
 * Makes a pool, which opens connections on demand and closes with its Scope. Only invalid options fail it. Provide
 * `NodeGun.layer` to run it.
 *
 * ```ts
 * const api = yield* Pool.make({ baseUrl: "https://api.example.com/v1", failOnStatus: true })
 * const response = yield* api.post("/users", { json: { name: "Ada" } })
 * const user = yield* response.json
 * ```
 */
export const make = <
  R = never,
  Outer extends AnyMiddleware = NoMiddleware<R>,
  Inner extends AnyMiddleware = NoMiddleware<R>,
  RTls = R
>(
  options?: InferredOptions<R, Outer, Inner, RTls>
): Effect.Effect<
  Pool<ErrorsOf<Outer | Inner>>,
  ConnectionError,
  Connector | Scope.Scope | NoInfer<R> | NoInfer<RTls> | ServicesOf<Outer | Inner>
> => Effect.map(openPool(options, BUILT_IN), (pool) => new UrlVerbs(pool, makeFetch))

/**
 * Ties a response to a Scope: if its body is still arriving when the Scope closes, it is cancelled. The wait for the
 * response can still be interrupted. Without this, a response that nobody reads is released when it is garbage-collected.
 *
 * ```ts
 * const response = yield* Pool.scoped(api.get("/export"))
 * ```
 */
export const scoped: <E, R>(request: Effect.Effect<Response, E, R>) => Effect.Effect<Response, E, R | Scope.Scope> =
  scopedResponse

/** The replicas that a pool with `balance` knows of now. An origin has none until its first request. */
export const endpoints = <E>(pool: Pool<E>): Effect.Effect<ReadonlyArray<Endpoint>> =>
  Effect.sync(() => UrlVerbs.openOf(pool).origins.endpoints())
