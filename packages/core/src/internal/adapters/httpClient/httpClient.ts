import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type { HttpClientRequest } from "#effect/http"
import * as Http from "#effect/http"
import { HttpClient } from "#effect/http"
import { type ConnectionError, StreamError } from "../../../Errors.js"
import type * as Pool from "../../../Pool.js"
import { Zlib } from "../../../Zlib.js"
import { openPool } from "../../client/pool.js"
import { checkOptions } from "../../link/env.js"
import { readFailOnStatus } from "../../link/settings.js"
import { BaseUrl } from "../../message/baseUrl.js"
import { invalidRequest } from "../../message/invalid.js"
import type { Connector } from "../../protocol/contract.js"
import type { RequestBody } from "../../request/body.js"
import type { FullOptions } from "../../request/policy.js"
import { explain, locate } from "../../request/request.js"
import { sourceOf } from "../../response/made.js"
import type { ResponseSource } from "../../response/source.js"
import { USUAL_HEADERS } from "../usualHeaders.js"
import { bodyOf } from "./body.js"
import { headersFor } from "./headers.js"
import { withRedactedNames } from "./redactedNames.js"
import { withRedactedPath } from "./redactedPath.js"
import { ClientResponse } from "./response.js"

const DEFAULT_TIMEOUT = 300_000

const failureOf = (request: HttpClientRequest, error: unknown): Http.RequestError => {
  const cause = withRedactedPath(error, Http.redactedPathOf(request))
  if (!(cause instanceof StreamError) || cause.reason !== "RequestBody") return Http.transportError(request, cause)
  if (cause.cause !== undefined) return Http.transportError(request, cause.cause)
  return Http.transportError(request, cause, request.body._tag === "Stream" ? Http.WRONG_LENGTH : undefined)
}

/** The platform aborts the signal when a response is collected unread, so the listener must not hold the response. */
const cancelOnAbort = (signal: AbortSignal, source: ResponseSource): void => {
  if (signal.aborted) source.cancel()
  else signal.addEventListener("abort", () => source.cancel(), { once: true })
}

export const makeHttpClient = (
  options: Pool.Options<unknown, unknown> | undefined
): Effect.Effect<HttpClient.HttpClient, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const fails = yield* checkOptions(() => readFailOnStatus(options?.failOnStatus, "failOnStatus"))
    const { client: pool } = yield* openPool({
      ...options,
      failOnStatus: undefined,
      timeout: options?.timeout ?? DEFAULT_TIMEOUT,
      streamTimeout: options?.streamTimeout ?? DEFAULT_TIMEOUT,
      decompress: options?.decompress ?? Option.isSome(yield* Effect.serviceOption(Zlib))
    })
    const client = HttpClient.make((request, url, signal, fiber) => {
      let body: RequestBody | undefined
      try {
        body = bodyOf(request.body)
      } catch (error) {
        return Effect.fail(
          failureOf(request, explain(pool.router, request.method, url.href, invalidRequest(undefined, error)))
        )
      }
      const headers = withRedactedNames(headersFor(request.headers, body), fiber)
      const given = { headers, body, usualHeaders: USUAL_HEADERS } as FullOptions<unknown, never>
      return Effect.matchEffect(pool.send(request.method, url.href, given), {
        onFailure: (cause) => Effect.fail(failureOf(request, cause)),
        onSuccess: (response) => {
          const source = sourceOf(response)
          if (!source.body.isComplete) cancelOnAbort(signal, source)
          return Effect.succeed(new ClientResponse(request, response))
        }
      })
    })
    // The platform refuses a relative URL before it reaches the pool.
    const located = (request: HttpClientRequest): Effect.Effect<HttpClientRequest, Http.RequestError> => {
      try {
        BaseUrl.check(request.url)
      } catch (error) {
        return Effect.fail(Http.transportError(request, invalidRequest(undefined, error)))
      }
      return Effect.succeed(Http.withUrl(request, locate(pool.settings.baseUrl, request.url)))
    }
    const based = options?.baseUrl === undefined ? client : HttpClient.mapRequestEffect(client, located)
    // A status is the platform's own kind of error, which its retries tell from a failure of the transport.
    const passes = (status: number): boolean =>
      typeof fails === "function" ? !fails(status) : status >= 200 && status < 300
    return Http.withLayerSettings(
      fails ? HttpClient.filterStatus(based, passes) : based,
      yield* Effect.context<never>()
    )
  })
