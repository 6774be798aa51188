/** The verbs, `request` and `start`, which connections and pools share. */
import * as Effect from "effect/Effect"
import type { RequestError } from "../../Errors.js"
import type { Exchange, PoolRequestOptions, Requester, StartOptions, Verb } from "../../Exchange.js"
import { copy } from "../base/bytes.js"
import { isBytes } from "../base/realms.js"
import { Call } from "../transport/call/call.js"
import type { Client } from "./client.js"
import { CallExchange } from "./exchange.js"
import { RequestBody } from "./request/body.js"
import { prepare } from "./steps/prepare.js"

const NO_OPTIONS = {}

/** What differs between the requests of a connection and of a pool. */
export interface OptionNames {
  readonly where: "path" | "url"
  /** The options that each kind of request takes. */
  readonly verb: ReadonlySet<string>
  readonly request: ReadonlySet<string>
  readonly start: ReadonlySet<string>
}

export const optionNamesOf = (where: OptionNames["where"], ...extra: Array<string>): OptionNames => {
  const common = ["headers", "query", "body", "json", "form", "timeout", "streamTimeout", "maxBodySize", "decompress"]
  const verb = new Set([...common, "trailers", "failOnStatus", ...extra])
  return {
    where,
    verb,
    request: new Set(["method", where, ...verb]),
    start: new Set(["method", where, ...common, "replyTo"])
  }
}

const start = (
  client: Client,
  target: unknown,
  options: { readonly method: string } & StartOptions,
  names: ReadonlySet<string>
): Effect.Effect<Exchange, RequestError> => {
  return client.complete(options.method, target, options, names, (request) => {
    const { content, type } = request.body ?? {}
    // The caller goes on at once, and may use its memory again.
    const owned = isBytes(content) ? request.copy({ body: new RequestBody(copy(content), type) }) : request
    const call = prepare(owned, "announced")
    if (!(call instanceof Call)) return Effect.fail(call)
    call.jar = request.env.settings.cookies
    const exchange = new CallExchange(call, options.replyTo)
    call.route.dispatch(call)
    // The caller gets such a failure, so a replyTo queue does not.
    return call.error === undefined ? Effect.succeed(exchange.forward()) : Effect.fail(call.error)
  })
}

/** Its members are getters, so that each works when detached, and an idle connection holds no closure for it. */
export class Verbs<Target extends string | URL, Where> implements Requester<Target, Where, PoolRequestOptions> {
  readonly #client: Client
  readonly #names: OptionNames

  constructor(client: Client, names: OptionNames) {
    this.#client = client
    this.#names = names
  }

  static clientOf(verbs: object): Client | undefined {
    return #client in verbs ? verbs.#client : undefined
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
    return (request) => client.send(request.method, this.#targetOf(request), request, this.#names.request)
  }

  get start(): Requester<Target, Where>["start"] {
    const client = this.#client
    return (request) => start(client, this.#targetOf(request), request, this.#names.start)
  }

  #verb(method: string): Verb<Target, PoolRequestOptions> {
    const client = this.#client
    return (target, options) => client.send(method, target, options ?? NO_OPTIONS, this.#names.verb)
  }

  #targetOf(request: Where): Target {
    return (request as Record<string, Target>)[this.#names.where]
  }
}
