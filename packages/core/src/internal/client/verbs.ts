/** The verbs, `request` and `start`, which connections and pools share. */

import * as Effect from "effect/Effect"
import type { RequestError } from "../../Errors.js"
import type { Exchange, PoolRequestOptions, Requester, StartOptions, Verb } from "../../Exchange.js"
import { copy } from "../base/bytes.js"
import { isBytes } from "../base/realms.js"
import { Call } from "../transport/call/call.js"
import type { Client, Entrance } from "./client.js"
import { CallExchange } from "./exchange.js"
import { RequestBody } from "./request/body.js"
import type { Taker } from "./request/settings.js"
import { settingNames } from "./request/settings.js"
import { prepare } from "./steps/prepare.js"

const NO_OPTIONS = {}

/** What differs between the requests of a connection and of a pool. */
export interface Entrances {
  readonly where: "path" | "url"
  readonly verb: Entrance
  readonly request: Entrance
  readonly start: Entrance
}

export const entrancesOf = (where: Entrances["where"], taker: Taker): Entrances => {
  const content = ["headers", "params", "query", "body", "json", "form"]
  const verb = [...content, "trailers", ...settingNames(taker)]
  const taking = (...names: Array<string>): Entrance => ({ names: new Set(names) })
  return {
    where,
    verb: taking(...verb),
    request: taking("method", where, ...verb),
    start: taking("method", where, ...content, ...settingNames("start"), "replyTo")
  }
}

const start = (
  client: Client,
  target: unknown,
  options: { readonly method: string } & StartOptions,
  entrance: Entrance
): Effect.Effect<Exchange, RequestError> => {
  return client.complete(options.method, target, options, entrance, (request) => {
    const { content, type } = request.body ?? {}
    // The caller goes on at once, and may use its memory again.
    const owned = isBytes(content) ? request.copy({ body: RequestBody.owning(copy(content), type) }) : request
    const call = prepare(owned, "announced")
    if (!(call instanceof Call)) return Effect.fail(call)
    const { life } = request.context
    const exchange = new CallExchange(call, life, options.replyTo)
    life.dispatch(call)
    // The caller gets such a failure, so a replyTo queue does not.
    return call.error === undefined ? Effect.succeed(exchange.forward()) : Effect.fail(call.error)
  })
}

/** Its members are getters, so that each works when detached, and an idle connection holds no closure for it. */
export class Verbs<Target extends string | URL, Where> implements Requester<Target, Where, PoolRequestOptions> {
  readonly #client: Client
  readonly #entrances: Entrances

  constructor(client: Client, entrances: Entrances) {
    this.#client = client
    this.#entrances = entrances
  }

  static clientOf(verbs: Verbs<never, never>): Client {
    return verbs.#client
  }

  get get(): Verb<Target, PoolRequestOptions> {
    return this.#verb("GET")
  }

  get head(): Verb<Target, PoolRequestOptions> {
    return this.#verb("HEAD")
  }

  get options(): Verb<Target, PoolRequestOptions> {
    return this.#verb("OPTIONS")
  }

  get delete(): Verb<Target, PoolRequestOptions> {
    return this.#verb("DELETE")
  }

  get post(): Verb<Target, PoolRequestOptions> {
    return this.#verb("POST")
  }

  get put(): Verb<Target, PoolRequestOptions> {
    return this.#verb("PUT")
  }

  get patch(): Verb<Target, PoolRequestOptions> {
    return this.#verb("PATCH")
  }

  get request(): Requester<Target, Where, PoolRequestOptions>["request"] {
    const client = this.#client
    return (request) => client.send(request.method, this.#targetOf(request), request, this.#entrances.request)
  }

  get start(): Requester<Target, Where>["start"] {
    const client = this.#client
    return (request) => start(client, this.#targetOf(request), request, this.#entrances.start)
  }

  #verb(method: string): Verb<Target, PoolRequestOptions> {
    const client = this.#client
    return (target, options) => client.send(method, target, options ?? NO_OPTIONS, this.#entrances.verb)
  }

  #targetOf(request: Where): Target {
    return (request as Record<string, Target>)[this.#entrances.where]
  }
}
