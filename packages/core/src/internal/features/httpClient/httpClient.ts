import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import type { HttpClientRequest } from "#effect/http"
import * as Http from "#effect/http"
import { HttpClient } from "#effect/http"
import { type ConnectionError, StreamError } from "../../../Errors.js"
import type { Response } from "../../../Exchange.js"
import type * as Pool from "../../../Pool.js"
import { invalidRequest } from "../../base/errors.js"
import type { FullOptions } from "../../client/client.js"
import { letGo } from "../../client/lifetime/release.js"
import { type OpenPool, openPool, UrlVerbs } from "../../client/pool.js"
import type { RequestBody } from "../../client/request/body.js"
import { explain, locate } from "../../client/request/request.js"
import { FETCH_TIMEOUT } from "../../client/request/settings.js"
import type { HttpResponse } from "../../client/response/response.js"
import { sourceOf } from "../../client/response/response.js"
import type { ResponseSource } from "../../client/response/source.js"
import { BaseUrl } from "../../http/baseUrl.js"
import { SECRETS } from "../../http/secrets.js"
import type { Connector } from "../../protocol/contract.js"
import { BUILT_IN } from "../builtIn.js"
import { bodyOf } from "./body.js"
import { headersFor } from "./headers.js"
import { withRedactedNames } from "./redactedNames.js"
import { RedirectsSeen } from "./redirectsSeen.js"
import { ClientResponse } from "./response.js"
import { PendingUpgrade } from "./upgrade.js"

const NO_STATUS_CHECK = "failOnStatus does not apply to an HttpClient: use HttpClient.filterStatusOk"

const failureOf = (request: HttpClientRequest, cause: unknown): Http.RequestError => {
  if (!(cause instanceof StreamError) || cause.reason !== "RequestBody") return Http.transportError(request, cause)
  if (cause.cause !== undefined) return Http.transportError(request, cause.cause)
  return Http.transportError(request, cause, request.body._tag === "Stream" ? Http.WRONG_LENGTH : undefined)
}

/**
 * The platform aborts the signal when a response is collected unread, so the listener must not hold the response. A Scope
 * may keep the signal for long, so the listener goes when the body has come.
 */
const cancelOnAbort = (signal: AbortSignal, source: ResponseSource): void => {
  const cancel = (): void => letGo(source)
  if (signal.aborted) source.cancel()
  else {
    signal.addEventListener("abort", cancel)
    source.body.watch({ onEnd: () => signal.removeEventListener("abort", cancel) })
  }
}

type Executed = Effect.Effect<Http.HttpClientResponse, Http.RequestError>

const outcomeOf = (
  request: HttpClientRequest,
  signal: AbortSignal,
  sent: Effect.Effect<Response, unknown>,
  upgrade?: PendingUpgrade
): Executed =>
  Effect.matchEffect(sent, {
    onFailure: (cause) => {
      upgrade?.settle()
      return Effect.fail(failureOf(request, cause))
    },
    onSuccess: (response) => {
      const source = sourceOf(response)
      if (!source.body.isComplete) cancelOnAbort(signal, source)
      return Effect.succeed(new ClientResponse(request, response, source, upgrade?.settle(source)))
    }
  })

const clientOn = (open: OpenPool): HttpClient.HttpClient => {
  const { client: pool } = open
  const { router } = pool.lifetime
  const { baseUrl, maxRedirects, hasStreamTimeout } = open.options
  const streamTimeout = hasStreamTimeout ? open.options.streamTimeout : FETCH_TIMEOUT
  // HttpApiClient decodes its typed errors from responses, and nothing tells its requests from others.
  const entrance = { settings: { ...pool.settings, failOnStatus: false, streamTimeout } }
  const redirects = new RedirectsSeen()
  const client = HttpClient.make((request, url, signal, fiber) => {
    const secrets = Http.secretsOf(request, url, fiber)
    let body: RequestBody | undefined
    try {
      body = bodyOf(request.body)
    } catch (error) {
      return Effect.fail(
        failureOf(request, explain(router, request.method, url.href, invalidRequest(undefined, error), secrets))
      )
    }
    const headers = withRedactedNames(headersFor(request, body), fiber)

    const tracing = Http.tracingOf(request, fiber)
    if (tracing === "local" && open.options.telemetry.propagate) headers.traceparent ??= undefined

    const protocol = Http.upgradeOf(request)
    const upgrade = protocol === undefined ? undefined : new PendingUpgrade(String(protocol), signal, router.env)
    // A second copy would attach to the server as well.
    const hedge = upgrade && false
    const redirectedFrom = redirects.take(fiber, url)
    const options = {
      [SECRETS]: secrets,
      headers,
      body,
      redirectedFrom,
      upgrade,
      hedge
    }
    const sent = pool.send(
      request.method,
      baseUrl?.withCredentials(url.href) ?? url.href,
      options as FullOptions<unknown, never>,
      entrance
    )
    const noted = (response: HttpResponse): HttpResponse => redirects.note(fiber, redirectedFrom ?? url.href, response)
    const traced = tracing === "off" ? Effect.withTracerEnabled(sent, false) : sent
    return outcomeOf(request, signal, maxRedirects === 0 ? Effect.map(traced, noted) : traced, upgrade)
  })
  // The platform refuses a relative URL before it reaches the pool, and shows the one that it gets in errors and spans.
  const shownBase = baseUrl?.withoutCredentials()
  const located = (request: HttpClientRequest): Effect.Effect<HttpClientRequest, Http.RequestError> => {
    try {
      BaseUrl.check(request.url)
    } catch (error) {
      return Effect.fail(Http.transportError(request, invalidRequest(undefined, error)))
    }
    return Effect.succeed(Http.withUrl(request, locate(shownBase, request.url)))
  }
  return baseUrl === undefined ? client : HttpClient.mapRequestEffect(client, located)
}

const withLayerSettings = (client: HttpClient.HttpClient): Effect.Effect<HttpClient.HttpClient> =>
  Effect.map(Effect.context<never>(), (context) => Http.withLayerSettings(client, context))

export const httpClientFromPool = (pool: Pool.Pool<unknown>): Effect.Effect<HttpClient.HttpClient> =>
  Effect.suspend(() => withLayerSettings(clientOn(UrlVerbs.openOf(pool))))

export const makeHttpClient = (
  options: Pool.Options<unknown, unknown> | undefined
): Effect.Effect<HttpClient.HttpClient, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const { http2 = {} } = options ?? {}
    const open = yield* openPool(
      {
        ...options,
        // Nothing here could read a push.
        http2: Predicate.isObject(http2) && http2.push === undefined ? { ...http2, push: false } : http2
      },
      BUILT_IN
    )
    if (open.options.failOnStatus) yield* Effect.logWarning(NO_STATUS_CHECK)
    if (options?.shutdownTimeout !== undefined) yield* Effect.addFinalizer(() => open.client.lifetime.shutdown())
    return yield* withLayerSettings(clientOn(open))
  })
