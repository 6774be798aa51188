/** The `HttpClient` of @effect/platform, on a pool. */
import * as HttpClient from "@effect/platform/HttpClient"
import * as Layer from "effect/Layer"
import type { ConnectionError } from "./Errors.js"
import type { Connector } from "./internal/contract.js"
import { makeHttpClient } from "./internal/platform/httpClient.js"
import type * as Pool from "./Pool.js"

/**
 * An `HttpClient` over the protocol Layers that it is given. It takes a pool's options, except that `timeout` and
 * `streamTimeout` default to 300 s, and `decompress` to true where zlib is provided.
 */
export const layer = (options?: Pool.Options): Layer.Layer<HttpClient.HttpClient, ConnectionError, Connector> =>
  Layer.scoped(HttpClient.HttpClient, makeHttpClient(options))
