import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import type * as Scope from "effect/Scope"
import type { ConnectionError } from "../../Errors.js"
import type { ResponseOptions } from "../../Exchange.js"
import { checkOptions, closeWithScope, makeEnv } from "../link/env.js"
import { offerOf } from "../link/settings.js"
import { makePlanner } from "../link/transport.js"
import { Invalid } from "../message/invalid.js"
import { Origins } from "../pool/origins.js"
import { readPoolOptions } from "../pool/settings.js"
import type { Endpoint, Stats } from "../pool/stats.js"
import type { Connector } from "../protocol/contract.js"
import { Client } from "./client.js"
import { optionNamesOf, Verbs } from "./verbs.js"

export interface OpenPool {
  readonly origins: Origins
  readonly client: Client
  readonly given: Given
}

/** The options as they were given, where an adapter's default is not the pool's. */
export type Given = Pick<ResponseOptions, "timeout" | "streamTimeout" | "decompress"> & {
  readonly maxRedirects?: number | undefined
  readonly maxConnections?: number | undefined
}

export const openPool = (options: unknown): Effect.Effect<OpenPool, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* checkOptions(() => readPoolOptions(options, ""))
    yield* checkOptions(() => {
      if (settings.socketPath !== undefined && settings.proxy !== undefined) {
        throw new Invalid("the option socketPath cannot be used with the option proxy")
      }
      if (settings.balance !== undefined && (settings.proxy ?? settings.socketPath) !== undefined) {
        throw new Invalid(
          "the option balance cannot be used with proxy or socketPath, which choose the address themselves"
        )
      }
      if (settings.balance?.endpoints !== undefined && settings.baseUrl === undefined) {
        throw new Invalid("the option balance.endpoints needs the option baseUrl, whose origin they serve")
      }
    })
    const env = yield* makeEnv(settings)
    yield* checkOptions(() => offerOf(env.drivers, settings.protocols, true))
    // One pool serves both kinds of URL, and without TLS there is no way to choose from a list.
    const onTcp = settings.protocols?.length === 1 ? settings.protocols : (["http1"] as const)
    const seed = settings.balance === undefined ? 0 : yield* Random.next
    const origins = new Origins(env, settings, yield* makePlanner(env, onTcp), seed)
    yield* closeWithScope(origins)
    const { timeout, streamTimeout, decompress, maxRedirects, maxConnections } = (options ?? {}) as Given
    const given = { timeout, streamTimeout, decompress, maxRedirects, maxConnections }
    const client = new Client(origins, settings)
    const { cache } = client
    if (cache !== undefined) yield* Effect.addFinalizer(() => cache.flush(env))
    return { origins, client, given }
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
