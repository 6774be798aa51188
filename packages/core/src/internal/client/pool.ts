import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import type * as Scope from "effect/Scope"
import type { ConnectionError } from "../../Errors.js"
import { Zlib } from "../../Zlib.js"
import { checkOptions } from "../base/errors.js"
import type { Connector } from "../protocol/contract.js"
import { closeWithScope, makeEnv } from "../transport/link/env.js"
import { offerOf } from "../transport/link/settings.js"
import { makePlanner } from "../transport/link/transport.js"
import { Origins } from "../transport/origins.js"
import { readPoolOptions } from "../transport/pool/settings.js"
import type { Endpoint, Stats } from "../transport/pool/stats.js"
import { Client } from "./client.js"
import { optionNamesOf, Verbs } from "./verbs.js"

export interface OpenPool {
  readonly origins: Origins
  readonly client: Client
}

export const openPool = (options: unknown): Effect.Effect<OpenPool, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const hasZlib = Option.isSome(yield* Effect.serviceOption(Zlib))
    const settings = yield* checkOptions(() => readPoolOptions(options, hasZlib))
    const env = yield* makeEnv(settings)
    yield* checkOptions(() => offerOf(env.drivers, settings.protocols, true))
    // One pool serves both kinds of URL, and without TLS there is no way to choose from a list.
    const onTcp = settings.protocols?.length === 1 ? settings.protocols : (["http1"] as const)
    const seed = settings.balance === undefined ? 0 : yield* Random.next
    const origins = new Origins(env, settings, yield* makePlanner(env, onTcp), seed)
    yield* closeWithScope(origins)
    const client = new Client(origins, settings)
    const { cache } = client
    if (cache !== undefined) yield* Effect.addFinalizer(() => cache.flush(env))
    return { origins, client }
  })

const OPTION_NAMES = optionNamesOf("url", "maxRedirects", "retryRequests", "retryStatuses", "hedge", "idempotent")

export class UrlVerbs extends Verbs<string | URL, { readonly url: string | URL }> {
  readonly stats: Effect.Effect<Stats>
  readonly shutdown: Effect.Effect<void>
  readonly #open: OpenPool
  readonly #origins: Origins
  readonly #makeFetch: (pool: OpenPool) => typeof fetch
  #fetch: typeof fetch | undefined = undefined

  constructor(open: OpenPool, makeFetch: (pool: OpenPool) => typeof fetch) {
    const { origins, client } = open
    super(client, OPTION_NAMES)
    this.stats = Effect.sync(() => origins.stats())
    this.shutdown = Effect.suspend(() => origins.shutdown())
    this.#open = open
    this.#origins = origins
    this.#makeFetch = makeFetch
  }

  /** A pool that a user wrote, such as a test's stub, has none. */
  static endpointsOf(pool: object): Array<Endpoint> {
    return #origins in pool ? pool.#origins.endpoints() : []
  }

  /** Undefined for a pool that a user wrote, such as a test's stub. */
  static openOf(pool: object): OpenPool | undefined {
    return #open in pool ? pool.#open : undefined
  }

  get fetch(): typeof fetch {
    this.#fetch ??= this.#makeFetch(this.#open)
    return this.#fetch
  }
}
