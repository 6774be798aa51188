import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { ConnectionError } from "../../Errors.js"
import { checkOptions, closeWithScope, makeEnv } from "../link/env.js"
import { offerOf } from "../link/settings.js"
import { makePlanner } from "../link/transport.js"
import { Invalid } from "../message/invalid.js"
import { Origins } from "../pool/origins.js"
import { readPoolOptions } from "../pool/settings.js"
import type { Stats } from "../pool/stats.js"
import type { Connector } from "../protocol/contract.js"
import { Client } from "./client.js"
import { optionNamesOf, Verbs } from "./verbs.js"

export interface OpenPool {
  readonly origins: Origins
  readonly client: Client
}

export const openPool = (options: unknown): Effect.Effect<OpenPool, ConnectionError, Connector | Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* checkOptions(() => readPoolOptions(options, ""))
    yield* checkOptions(() => {
      if (settings.socketPath !== undefined && settings.proxy !== undefined) {
        throw new Invalid("the option socketPath cannot be used with the option proxy")
      }
    })
    const env = yield* makeEnv(settings)
    yield* checkOptions(() => offerOf(env.drivers, settings.protocols, true))
    // One pool serves both kinds of URL, and without TLS there is no way to choose from a list.
    const onTcp = settings.protocols?.length === 1 ? settings.protocols : (["http1"] as const)
    const origins = new Origins(env, settings, yield* makePlanner(env, onTcp))
    yield* closeWithScope(origins)
    return { origins, client: new Client(origins, settings) }
  })

const OPTION_NAMES = optionNamesOf("url", "maxRedirects", "retryRequests", "retryStatuses", "idempotent")

export class UrlVerbs extends Verbs<string | URL, { readonly url: string | URL }> {
  readonly stats: Effect.Effect<Stats>
  readonly shutdown: Effect.Effect<void>
  readonly #makeFetch: () => typeof fetch
  #fetch: typeof fetch | undefined = undefined

  constructor({ origins, client }: OpenPool, makeFetch: () => typeof fetch) {
    super(client, OPTION_NAMES)
    this.stats = Effect.sync(() => origins.stats())
    this.shutdown = Effect.suspend(() => origins.shutdown())
    this.#makeFetch = makeFetch
  }

  get fetch(): typeof fetch {
    this.#fetch ??= this.#makeFetch()
    return this.#fetch
  }
}
