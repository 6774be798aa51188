/** The verbs, `request` and `start`, which connections and pools share. */
import * as Effect from "effect/Effect"
import type { RequestError } from "../../Errors.js"
import type { Exchange, Requester, RequestOptions, StartOptions, Verb } from "../../Exchange.js"
import { Call } from "../call/call.js"
import type { Router } from "../link/router.js"
import { copy } from "../message/bytes.js"
import { CallExchange } from "./exchange.js"
import { prepare } from "./prepare.js"
import { makeSend, type Send } from "./send.js"
import { warnOfUnknown } from "./unknownOptions.js"

const NO_OPTIONS: RequestOptions = {}
const COMMON_OPTIONS = ["headers", "body", "timeout", "streamTimeout", "maxBodySize", "decompress"]
const VERB_OPTIONS = new Set([...COMMON_OPTIONS, "trailers"])
const optionsFor = (where: string): Readonly<Record<"request" | "start", ReadonlySet<string>>> => ({
  request: new Set(["method", where, ...VERB_OPTIONS]),
  start: new Set(["method", where, ...COMMON_OPTIONS, "replyTo"])
})
const OPTIONS = { path: optionsFor("path"), url: optionsFor("url") }

const start = <Target>(
  router: Router<Target>,
  target: Target,
  request: { readonly method: string } & StartOptions
): Effect.Effect<Exchange, RequestError> => {
  // The caller goes on at once, and may use its memory again.
  const own = request.body instanceof Uint8Array ? { ...request, body: copy(request.body) } : request
  const call = prepare(router, request.method, target, own, "announced")
  if (!(call instanceof Call)) return Effect.fail(call)
  const exchange = new CallExchange(call, request.replyTo)
  call.route.dispatch(call)
  // The caller gets such a failure, so a replyTo queue does not.
  return call.error === undefined ? Effect.succeed(exchange.forward()) : Effect.fail(call.error)
}

/** Its members are getters, so that each works when detached, and an idle connection holds no closure for it. */
export abstract class Verbs<Target, Where> implements Requester<Target, Where> {
  readonly #router: Router<Target>
  readonly #send: Send<Target>

  constructor(router: Router<Target>, send: Send<Target> = makeSend(router)) {
    this.#router = router
    this.#send = send
  }

  protected abstract targetOf(where: Where): Target

  get get(): Verb<Target> {
    return this.#verb("GET")
  }

  get head(): Verb<Target> {
    return this.#verb("HEAD")
  }

  get options(): Verb<Target> {
    return this.#verb("OPTIONS")
  }

  get delete(): Verb<Target> {
    return this.#verb("DELETE")
  }

  get post(): Verb<Target> {
    return this.#verb("POST")
  }

  get put(): Verb<Target> {
    return this.#verb("PUT")
  }

  get patch(): Verb<Target> {
    return this.#verb("PATCH")
  }

  get request(): Requester<Target, Where>["request"] {
    return (request) =>
      this.#warn(this.#send(request.method, this.targetOf(request), request), request, this.#known(request).request)
  }

  get start(): Requester<Target, Where>["start"] {
    return (request) =>
      this.#warn(
        Effect.suspend(() => start(this.#router, this.targetOf(request), request)),
        request,
        this.#known(request).start
      )
  }

  #verb(method: string): Verb<Target> {
    return (target, options) =>
      options
        ? this.#warn(this.#send(method, target, options), options, VERB_OPTIONS)
        : this.#send(method, target, NO_OPTIONS)
  }

  #known(request: Where): (typeof OPTIONS)["url"] {
    return this.targetOf(request) === (request as { url?: unknown }).url ? OPTIONS.url : OPTIONS.path
  }

  #warn<A, E, R>(effect: Effect.Effect<A, E, R>, options: object, known: ReadonlySet<string>): Effect.Effect<A, E, R> {
    return warnOfUnknown(this.#router, options, known, effect)
  }
}
