/** Effect's `HttpClient`, on a pool. */
import type * as Layer from "effect/Layer"
import * as Compat from "#effect"
import { HttpClient } from "#effect/http"
import type { ConnectionError } from "./Errors.js"
import { makeHttpClient } from "./internal/adapters/httpClient/httpClient.js"
import type { Connector } from "./internal/protocol/contract.js"
import type { AnyMiddleware, MiddlewareOptions, NoMiddleware, ServicesOf } from "./options/middleware.js"
import type * as Pool from "./Pool.js"

/**
 * An `HttpClient` over the protocol Layers that it is given, as in a test with `MockSocket`. It takes a pool's options,
 * except that `timeout` and `streamTimeout` default to 300 s, and `decompress` to true where zlib is provided.
 */
export const layer = <
  R = never,
  Outer extends AnyMiddleware = NoMiddleware,
  Inner extends AnyMiddleware = NoMiddleware
>(
  options?: Omit<Pool.Options<R>, "middleware" | "attemptMiddleware"> & MiddlewareOptions<Outer, Inner>
): Layer.Layer<HttpClient.HttpClient, ConnectionError, Connector | NoInfer<R> | ServicesOf<Outer | Inner>> =>
  Compat.scopedLayer(HttpClient.HttpClient, makeHttpClient(options))
