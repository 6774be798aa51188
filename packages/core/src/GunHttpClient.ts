/** Effect's `HttpClient`, on a pool. */
import * as Layer from "effect/Layer"
import * as Compat from "#effect"
import { HttpClient } from "#effect/http"
import type { ConnectionError } from "./Errors.js"
import { httpClientFromPool, makeHttpClient } from "./internal/features/httpClient/httpClient.js"
import * as Resending from "./internal/features/httpClient/resending.js"
import type { Connector } from "./internal/protocol/contract.js"
import type { AnyMiddleware, NoMiddleware, ServicesOf } from "./options/middleware.js"
import type * as Pool from "./Pool.js"

/** The options of `Pool.make`. */
export type Options<R, Outer, Inner, RTls> = Pool.InferredOptions<R, Outer, Inner, RTls>

/**
 * An `HttpClient` over the protocol Layers that it is given, as in a test with `MockSocket`. It takes a pool's options,
 * and `streamTimeout` defaults to 300 s. With a `shutdownTimeout`, closing it lets requests finish first.
 */
export const layer = <
  R = never,
  Outer extends AnyMiddleware = NoMiddleware<R>,
  Inner extends AnyMiddleware = NoMiddleware<R>,
  RTls = R
>(
  options?: Options<R, Outer, Inner, RTls>
): Layer.Layer<
  HttpClient.HttpClient,
  ConnectionError,
  Connector | NoInfer<R> | NoInfer<RTls> | ServicesOf<Outer | Inner>
> => Compat.scopedLayer(HttpClient.HttpClient, makeHttpClient(options))

/**
 * An `HttpClient` on a pool that you have made, so that one pool serves it, `fetch` and direct calls. It has the pool's
 * options and middleware, and `streamTimeout` defaults to 300 s. `failOnStatus` does not apply. The pool closes with its own Scope.
 */
export const layerFromPool = (pool: Pool.Pool<unknown>): Layer.Layer<HttpClient.HttpClient> =>
  Layer.effect(HttpClient.HttpClient, httpClientFromPool(pool))

/**
 * Whether sending a request again cannot make the server act twice: its method is idempotent, it has an
 * `idempotency-key`, or it certainly did not run. It takes an `HttpClient`'s error or response.
 *
 * `retryTransient` retries a POST too, and its `while` can only add cases. So make this the condition of its Schedule.
 */
export const isSafeToResend = (error: unknown): boolean => Resending.isSafeToResend(error)
