/** Turns what a caller asks for into a request, and passes it down the chain. */

import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { RequestError } from "../../Errors.js"
import { Invalid, invalidRequest } from "../base/errors.js"
import { forFeed } from "../features/sse/feedAttempt.js"
import { BaseUrl } from "../http/baseUrl.js"
import { toFields } from "../http/fields.js"
import { pairsOf } from "../http/headerPairs.js"
import { encodeQuery, withQuery } from "../http/params.js"
import { type Revealed, SECRETS, secretsAmong } from "../http/secrets.js"
import { announcesBody, checkMethod } from "../http/wireRequest.js"
import type { Router } from "../transport/link/router.js"
import type { Settings } from "../transport/link/settings.js"
import { CACHE, type PoolSettings } from "../transport/pool/settings.js"
import { RetryBudget } from "./request/budget.js"
import { type FullOptions, limitsOf, policyOf } from "./request/policy.js"
import { explain, haveOneOrigin, locate, NO_PAIRS, Request, RequestContext } from "./request/request.js"
import { bodyAmong } from "./request/toBody.js"
import type { HttpResponse } from "./response/response.js"
import { admit, holdingOpen } from "./steps/admission.js"
import { checkStatus } from "./steps/checkStatus.js"
import { cookies, sendCookies } from "./steps/cookies.js"
import { defaultHeaders } from "./steps/defaultHeaders.js"
import { makeHedging } from "./steps/hedging.js"
import { middlewareSteps } from "./steps/middleware.js"
import { finalize } from "./steps/prepare.js"
import { followRedirects } from "./steps/redirects.js"
import { keepTrail } from "./steps/replicas.js"
import { fundBudget, retry } from "./steps/retries.js"
import { droppingSecretsOf, dropSecrets } from "./steps/secrets.js"
import { readSmallBody, send } from "./steps/send.js"
import { compose, type Next, type PoolCache, type Step } from "./steps/step.js"
import { checkNames } from "./unknownOptions.js"

/** An iterator gives its pairs only once. Bad input is left for the request to refuse. */
const lasting = <A>(fields: A): A =>
  Predicate.isObject(fields) && Symbol.iterator in fields && !Effect.isEffect(fields)
    ? ([...(fields as unknown as Iterable<unknown>)] as A)
    : fields

/** Requests whose options ask for the same steps share one chain. */
const chainKey = ({ policy, body }: Request): number =>
  (policy.failOnStatus ? 1 : 0) |
  (policy.retryRequests ? 2 : 0) |
  (policy.maxRedirects ? 4 : 0) |
  (body?.streamed?.readsFirst ? 16 : 0) |
  (policy.hedge ? 32 : 0)

const NO_CONTENT_TYPE = pairsOf({ "content-type": undefined })

export class Client {
  private readonly chains: Array<Next | undefined> = []
  private readonly budget: RetryBudget | undefined
  readonly cache: PoolCache | undefined
  private readonly attemptMiddleware: Step | undefined
  private madeHedging: Step | undefined = undefined

  constructor(
    readonly router: Router<string>,
    /** A connection has only some of a pool's. */
    readonly settings: Settings & Partial<PoolSettings>
  ) {
    this.budget = settings.retryBudget && new RetryBudget(settings.retryBudget, router.env.timers)
    const inner = middlewareSteps(settings.attemptMiddleware)
    const guarded = droppingSecretsOf(inner)
    this.attemptMiddleware =
      inner.length === 0 ? undefined : (request, next) => finalize(request, (final) => guarded(final, next))
    const join = settings.cache?.[CACHE] as
      | ((settings: unknown, attemptMiddleware: Step | undefined) => PoolCache)
      | undefined
    this.cache = join?.(settings, this.attemptMiddleware)
  }

  private get hedging(): Step {
    this.madeHedging ??= makeHedging(this.router.env.timers)
    return this.madeHedging
  }

  /** The chain, outermost first. A step that is not asked for is not in it. */
  private steps({ policy, body }: Request): Array<Step | false | undefined> {
    const { settings } = this
    const { guardRequest } = this.router.env.socket
    const outer = middlewareSteps(settings.middleware)
    const readsFirst = body?.streamed?.readsFirst
    const waitsBetweenSteps = readsFirst || Effect.isEffect(settings.headers)
    const hasSteps =
      waitsBetweenSteps ||
      policy.retryRequests ||
      policy.maxRedirects ||
      policy.hedge ||
      outer.length > 0 ||
      this.attemptMiddleware
    return [
      policy.failOnStatus && checkStatus,
      Boolean(hasSteps || this.cache) && this.router.admit && admit,
      Boolean(waitsBetweenSteps) && holdingOpen,
      readsFirst && readSmallBody,
      ...outer,
      this.budget && fundBudget,
      policy.retryRequests && retry,
      settings.headers && defaultHeaders,
      Boolean(policy.maxRedirects) && followRedirects,
      dropSecrets,
      settings.cookies && cookies,
      this.cache?.step,
      (settings.balance || policy.hedge) && keepTrail,
      policy.hedge && this.hedging,
      this.attemptMiddleware,
      guardRequest && ((request, next) => guardRequest(next(request)))
    ]
  }

  send<E, R>(
    method: string,
    target: unknown,
    options: FullOptions<E, R>,
    /** The options that the caller may give. An adapter makes its own, and needs no check. */
    names?: ReadonlySet<string>
  ): Effect.Effect<HttpResponse, RequestError | E, R> {
    return Effect.suspend(() => {
      const request = this.requestOf(method, target, options, names)
      if (!(request instanceof Request)) return Effect.fail(request)
      const key = chainKey(request)
      this.chains[key] ??= compose(this.steps(request), send)
      return this.chains[key](options.headers === undefined ? request : forFeed(request, options.timeout !== undefined))
    }) as Effect.Effect<HttpResponse, RequestError | E, R>
  }

  /** Gives `use` a request that is sent once and outside the chain, `start`'s or a tunnel's, with all its headers. */
  complete<A>(
    method: string,
    target: unknown,
    options: FullOptions,
    names: ReadonlySet<string> | undefined,
    use: (request: Request) => Effect.Effect<A, RequestError>
  ): Effect.Effect<A, RequestError> {
    return Effect.suspend(() => {
      let request = this.requestOf(method, target, options, names)
      if (!(request instanceof Request)) return Effect.fail(request)
      try {
        if (this.settings.middleware?.length || this.settings.attemptMiddleware?.length) throw new Invalid(NO_START)
        // A default content-type would announce a body that nobody is going to write.
        if (request.body === undefined && !announcesBody(request.method, toFields(request.own))) {
          request = request.copy({ own: [...request.own, ...NO_CONTENT_TYPE] })
        }
      } catch (error) {
        return request.refuse(error)
      }
      return defaultHeaders(request, (merged) => sendCookies(merged, use))
    }) as Effect.Effect<A, RequestError>
  }

  private requestOf(
    method: string,
    target: unknown,
    options: FullOptions,
    names: ReadonlySet<string> | undefined
  ): Request | RequestError {
    const { router, settings } = this
    const { baseUrl } = settings
    let url = locate(baseUrl, target)
    const revealed: Revealed = []
    try {
      if (names !== undefined) checkNames(options, names)
      if (baseUrl !== undefined) BaseUrl.check(target)
      if (options.query !== undefined && typeof url === "string")
        url = withQuery(url, encodeQuery(options.query, revealed))
      const from = options.redirectedFrom
      const context = new RequestContext(
        router,
        baseUrl,
        this.budget,
        from ?? target,
        from ?? url,
        settings.trustedOrigins
      )
      const request = new Request({
        method: checkMethod(method),
        url,
        own: options.headers === undefined ? NO_PAIRS : pairsOf(options.headers),
        policy: policyOf(settings, options),
        body: bodyAmong(options, revealed),
        trailers: options.trailers && lasting(options.trailers),
        limits: limitsOf(router.env, options),
        context,
        leftOrigin: from !== undefined && !context.trusts(url) && !haveOneOrigin(url, from)
      })
      context.secrets = options[SECRETS] ?? secretsAmong(revealed)
      context.upgrade = options.upgrade
      return request
    } catch (error) {
      return explain(router, method, url, invalidRequest(undefined, error), options[SECRETS])
    }
  }
}

const NO_START =
  "start cannot be used on a pool with middleware, which needs a whole request and gives a whole response: " +
  "use request with a Stream as its body, or a pool without middleware"
