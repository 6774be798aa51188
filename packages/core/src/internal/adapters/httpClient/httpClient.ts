import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type { HttpClientRequest } from "#effect/http"
import * as Http from "#effect/http"
import { HttpClient } from "#effect/http"
import { type ConnectionError, StreamError } from "../../../Errors.js"
import type { Response } from "../../../Exchange.js"
import type * as Pool from "../../../Pool.js"
import { Zlib } from "../../../Zlib.js"
import type { Call } from "../../call/call.js"
import { openPool } from "../../client/pool.js"
import { checkOptions } from "../../link/env.js"
import { readFailOnStatus } from "../../link/settings.js"
import { BaseUrl } from "../../message/baseUrl.js"
import { invalidRequest } from "../../message/invalid.js"
import type { Connector } from "../../protocol/contract.js"
import type { Content } from "../../request/content.js"
import { CallResponse } from "../../response/response.js"
import { contentOf } from "./body.js"
import { headersFor, withUsualHeaders } from "./headers.js"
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
const cancelOnAbort = (signal: AbortSignal, call: Call): void => {
  if (signal.aborted) call.cancel()
  else signal.addEventListener("abort", () => call.cancel(), { once: true })
}

export const makeHttpClient = (
  options: Pool.Options<unknown> | undefined
): Effect.Effect<HttpClient.HttpClient, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const fails = yield* checkOptions(() => readFailOnStatus(options?.failOnStatus, "failOnStatus"))
    const { client: pool } = yield* openPool({
      ...options,
      failOnStatus: undefined,
      headers: options?.headers && withUsualHeaders(options.headers),
      timeout: options?.timeout ?? DEFAULT_TIMEOUT,
      streamTimeout: options?.streamTimeout ?? DEFAULT_TIMEOUT,
      decompress: options?.decompress ?? Option.isSome(yield* Effect.serviceOption(Zlib))
    })
    const client = HttpClient.make((request, url, signal, fiber) => {
      const content = contentOf(request.body)
      const sendContent = (ready: Content): Effect.Effect<Response, unknown> =>
        pool.send(request.method, url.href, {
          headers: withRedactedNames(headersFor(request.headers, ready, options?.headers === undefined), fiber),
          body: ready.body
        })
      return Effect.matchEffect(
        Effect.isEffect(content) ? Effect.flatMap(content, sendContent) : sendContent(content),
        {
          onFailure: (cause) => Effect.fail(failureOf(request, cause)),
          onSuccess: (response) => {
            const call = CallResponse.callOf(response)
            if (!call.body.isComplete) cancelOnAbort(signal, call)
            return Effect.succeed(new ClientResponse(request, response))
          }
        }
      )
    })
    // The platform refuses a relative URL before it reaches the pool.
    const located = (request: HttpClientRequest): Effect.Effect<HttpClientRequest, Http.RequestError> => {
      try {
        BaseUrl.check(request.url)
      } catch (error) {
        return Effect.fail(Http.transportError(request, invalidRequest(undefined, error)))
      }
      return Effect.succeed(Http.withUrl(request, pool.locate(request.url) as string))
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
