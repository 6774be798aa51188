import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import type * as Scope from "effect/Scope"
import type { ConnectionError } from "../../Errors.js"
import type { Pages } from "../../Exchange.js"
import { Zlib } from "../../Zlib.js"
import { checkOptions } from "../base/errors.js"
import type { Connector } from "../protocol/contract.js"
import type { Env } from "../transport/link/env.js"
import { closeWithScope, makeEnv } from "../transport/link/env.js"
import { offerOf } from "../transport/link/settings.js"
import { makePlanner } from "../transport/link/transport.js"
import { Origins } from "../transport/origins.js"
import type { Stats } from "../transport/pool/stats.js"
import type { Additions, Entrance, Features } from "./client.js"
import { Client } from "./client.js"
import { Lifetime } from "./lifetime/lifetime.js"
import { pagesOf } from "./pages.js"
import type { PoolOptions } from "./poolOptions.js"
import { readPoolOptions } from "./poolOptions.js"
import { Limiter } from "./rateLimit/limiter.js"
import { rateLimitSteps } from "./rateLimit/pass.js"
import { RetryBudget } from "./request/budget.js"
import { baseSettings } from "./request/settings.js"
import { cookies, currentCookies, earlyCookies } from "./steps/cookies.js"
import { makeHedging } from "./steps/hedging.js"
import { middlewareSteps } from "./steps/middleware.js"
import { finalize } from "./steps/prepare.js"
import { followRedirects } from "./steps/redirects.js"
import { retry } from "./steps/retries.js"
import { droppingSecretsOf, dropSecrets } from "./steps/secrets.js"
import type { Step } from "./steps/step.js"
import { CACHE } from "./steps/step.js"
import { sendingCurrent } from "./tokens/current.js"
import { entrancesOf, Verbs } from "./verbs.js"

export interface OpenPool {
  readonly origins: Origins
  readonly client: Client
  readonly options: PoolOptions
  readonly limiter: Limiter | undefined
}

/** The steps around the default headers, outermost first. docs/contributing/architecture.md shows the whole chain. */
const additionsOf = (
  options: PoolOptions,
  env: Env,
  limiter: Limiter | undefined
): Effect.Effect<Additions, never, Scope.Scope> => {
  const { baseUrl, trustedOrigins, retryBudget, cache } = options
  const middleware = middlewareSteps(options.middleware, options.attemptMiddleware ?? [])
  const forAttempts = middlewareSteps(options.attemptMiddleware)
  const limit = limiter && rateLimitSteps(limiter)
  const guarded = droppingSecretsOf(forAttempts)
  const attemptMiddleware: Step | undefined =
    forAttempts.length === 0 ? undefined : (request, next) => finalize(request, (final) => guarded(final, next))
  return Effect.map(cache?.[CACHE](options, env, attemptMiddleware) ?? Effect.succeed(undefined), (caching) => ({
    baseUrl,
    trustedOrigins,
    budget: retryBudget && new RetryBudget(retryBudget, env.timers),
    hasMiddleware: middleware.length + forAttempts.length > 0,
    limitOnce: limit?.once,
    watchOnce: caching?.watch,
    outer: [...middleware, retry],
    inner: [
      followRedirects,
      dropSecrets,
      options.cookies && ((limit ?? caching) ? earlyCookies : cookies),
      caching?.step,
      limit?.enter,
      (limit ?? caching) && options.cookies && currentCookies,
      makeHedging(env.timers, options.balance !== undefined, attemptMiddleware !== undefined),
      middleware.length === 0 ? attemptMiddleware : sendingCurrent(attemptMiddleware),
      limit?.leave
    ]
  }))
}

export const openPool = (
  given: unknown,
  features: Features
): Effect.Effect<OpenPool, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const hasZlib = Option.isSome(yield* Effect.serviceOption(Zlib))
    const options = yield* checkOptions(() => readPoolOptions(given, hasZlib))
    const env = yield* makeEnv(options, features.watchDial)
    yield* checkOptions(() => offerOf(env.drivers, options.protocols, true))
    // One pool serves both kinds of URL, and without TLS there is no way to choose from a list.
    const onTcp = options.protocols?.length === 1 ? options.protocols : (["http1"] as const)
    const seed = options.balance === undefined ? 0 : yield* Random.next
    const origins = new Origins(env, options, yield* makePlanner(env, onTcp), seed)
    yield* closeWithScope(origins)
    const { rateLimit, maxQueued, middleware, attemptMiddleware } = options
    const hasLateSteps = (middleware ?? attemptMiddleware) !== undefined
    const limiter = rateLimit && new Limiter(rateLimit, env, maxQueued, hasLateSteps, options.balance !== undefined)
    const client = new Client(
      new Lifetime(origins, true),
      baseSettings("pool", options),
      features,
      yield* additionsOf(options, env, limiter)
    )
    return { origins, client, options, limiter }
  })

const ENTRANCES = entrancesOf("url", "poolRequest")
const PAGES: Entrance = { names: new Set([...(ENTRANCES.verb.names ?? []), "next"]) }

export class UrlVerbs extends Verbs<string | URL, { readonly url: string | URL }> {
  readonly stats: Effect.Effect<Stats>
  readonly shutdown: Effect.Effect<void>
  readonly #open: OpenPool
  readonly #makeFetch: (pool: OpenPool) => typeof fetch
  #fetch: typeof fetch | undefined = undefined

  constructor(open: OpenPool, makeFetch: (pool: OpenPool) => typeof fetch) {
    super(open.client, ENTRANCES)
    this.stats = Effect.sync(() => {
      const stats = open.origins.stats()
      return { ...stats, queued: stats.queued + (open.limiter?.waiting ?? 0) }
    })
    this.shutdown = open.client.lifetime.shutdown()
    this.#open = open
    this.#makeFetch = makeFetch
  }

  static openOf(pool: object): OpenPool {
    if (#open in pool) return pool.#open
    throw new TypeError("the pool was not made by Pool.make: in a test, make one on MockSocket")
  }

  get pages(): Pages {
    const { client, options } = this.#open
    return (url, given) => pagesOf(client, options, url, given ?? {}, PAGES) as never
  }

  get fetch(): typeof fetch {
    this.#fetch ??= this.#makeFetch(this.#open)
    return this.#fetch
  }
}
