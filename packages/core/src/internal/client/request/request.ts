/** A request as a value. Each step of the chain takes one, and hands on the same or a changed copy. */

import * as Effect from "effect/Effect"
import type { RequestError, StreamError } from "../../../Errors.js"
import type { RequestOptions } from "../../../Exchange.js"
import type { Headers, HeadersInput } from "../../../Headers.js"
import type { ByteStream } from "../../../Socket.js"
import { amended, Invalid, invalidRequest, ofRequest } from "../../base/errors.js"
import type { Signal } from "../../base/runtime/signal.js"
import { BaseUrl } from "../../http/baseUrl.js"
import { FieldList, isToken, toFields } from "../../http/fields.js"
import { harmlessOf } from "../../http/harmless.js"
import { checkPairs, overDefaults, type Pairs, pairsOf, valueIn, withoutNamesOf } from "../../http/headerPairs.js"
import { type FindSecrets, shownPath, withoutQuery } from "../../http/secrets.js"
import { checkMethod, encodeTarget, isIdempotent, type RequestLine } from "../../http/wireRequest.js"
import type { Attempt, Trail } from "../../transport/call/attempt.js"
import type { Call } from "../../transport/call/call.js"
import type { CallWatcher } from "../../transport/call/watcher.js"
import type { Router } from "../../transport/link/router.js"
import type { Life } from "../lifetime/life.js"
import type { ResponseSource } from "../response/source.js"
import type { RequestBody } from "./body.js"
import type { RetryBudget } from "./budget.js"
import type { RequestSettings } from "./settings.js"

import { bodyAmong, withContentType } from "./toBody.js"

export const NO_PAIRS: Pairs = []

/** Asks the server to switch protocols, and takes the connection of each attempt that it answers with a 101. */
export interface Upgrade {
  readonly protocol: string
  onSwitched(source: ResponseSource, stream: ByteStream): void
}

/** A token from `Middleware.bearer`, which may be replaced while its request waits. */
export interface Credential {
  readonly header: Pairs
  readonly isCurrent: boolean
  /** Begins to renew it, if that is due. */
  onUse(request: Request): void
  successor(request: Request): Effect.Effect<Credential, unknown>
}

/** The callers who wait for the outcome of a request that is not theirs, such as one for a token. */
export interface Demand {
  /** How many have come so far. `changed` tells of each. */
  readonly arrivals: number
  readonly changed: Signal
}

/** How a request that has passed `rateLimit` gets a permit for a second copy, which is not worth a wait. */
export interface Spares {
  readonly hasSpare: boolean
  reserve(): void
}

/** What all the attempts, redirects and copies of one request share. */
export class RequestContext {
  /** Whether each attempt goes on from the count of replays of the one before, which is then kept as `latest`. */
  sharesReplays = false
  latest: Attempt | undefined = undefined
  /** Set once it is being retried: the statuses that would have it retried again. */
  retriesOn: ReadonlySet<number> | undefined = undefined
  /** The id of its first call, and how many attempts have begun. Only telemetry sets these. */
  id: number | undefined = undefined
  attempts = 0
  /** How many redirects have led to the latest attempt. */
  redirects = 0
  secrets: FindSecrets | undefined = undefined
  /** Whether the caller's `json` or `form` held a Redacted. It stays so whatever a middleware makes of the body. */
  hasSecretBody = false
  /** The URL before its `params` were filled in. */
  template: string | undefined = undefined
  /** The URL as a page gave it, before any middleware added to it. */
  link: string | undefined = undefined
  upgrade: Upgrade | undefined = undefined
  /** Set on a pool that balances or hedges. */
  trail: Trail | undefined = undefined
  /** The token of the latest attempt. */
  credential: Credential | undefined = undefined
  /** Set for a request that has had its turn in a queue, and keeps it. */
  place: number | undefined = undefined
  /** Set for a request that others wait for. */
  demand: Demand | undefined = undefined

  constructor(
    readonly life: Life,
    readonly baseUrl: BaseUrl | undefined,
    readonly budget: RetryBudget | undefined,
    /** The target as the caller gave it. */
    readonly target: unknown,
    /** The full URL of that target, with its query. */
    readonly url: string,
    readonly trustedOrigins: ReadonlySet<string> | undefined
  ) {}

  get router(): Router<string> {
    return this.life.lifetime.router
  }

  /** Whether credentials may go to a URL: it is trusted, or on the origin of `baseUrl`, or else on the caller's own. */
  isHome(url: string): boolean {
    const isOwn =
      url === this.url ? this.baseUrl?.holds(this.target) : (this.baseUrl?.holds(url) ?? haveOneOrigin(url, this.url))
    return (isOwn ?? true) || this.trusts(url)
  }

  /** A copy for work that goes on without this request's caller. */
  withLife(life: Life): RequestContext {
    return Object.assign(
      new RequestContext(life, this.baseUrl, this.budget, this.target, this.url, this.trustedOrigins),
      this,
      { life }
    )
  }

  trusts(url: string): boolean {
    return this.trustedOrigins !== undefined && URL.canParse(url) && this.trustedOrigins.has(new URL(url).origin)
  }
}

export const haveOneOrigin = (one: string, other: string): boolean =>
  URL.canParse(one) && URL.canParse(other) && new URL(one).origin === new URL(other).origin

/** A target as text, under the base URL. A URL of any realm or polyfill counts. What is neither is left to be refused. */
export const locate = (baseUrl: BaseUrl | undefined, target: unknown): string => {
  if (baseUrl !== undefined && BaseUrl.isRelative(target)) return baseUrl.join(target)
  return (typeof target === "object" ? ((target as URL | null)?.href ?? target) : target) as string
}

/** A path that a pool has no `baseUrl` for. Any other target that does not parse may hold a credential anywhere. */
const BARE_PATH = /^\/(?![/\\])[!$->@-~]*(?=[?#]|$)/

/** An error that came before there was a call, with as much of the origin, the method and the path as is valid. */
export const explain = <E extends RequestError>(
  router: Router<string>,
  method: string,
  url: string,
  error: E,
  secrets?: FindSecrets
): E => {
  let located = amended(error, { unprocessed: true })
  try {
    const { route, path } = router.resolve(url)
    located = amended(located, { origin: route.origin.label })
    const checked = checkMethod(method)
    return ofRequest(located, checked, shownPath({ path: encodeTarget(checked, withoutQuery(String(path))), secrets }))
  } catch {
    if (typeof method !== "string" || !isToken(method)) return located
    const path = typeof url === "string" ? BARE_PATH.exec(url)?.[0] : undefined
    const checked = checkMethod(method)
    return path === undefined
      ? amended(located, { method: checked })
      : ofRequest(located, checked, shownPath({ path, secrets }))
  }
}

/** What a middleware may change. */
export interface Changes {
  readonly method?: string | undefined
  readonly url?: string | URL | undefined
  readonly headers?: HeadersInput | undefined
  readonly body?: unknown
}

export type Trailers = RequestOptions<unknown, unknown>["trailers"]

type Parts = Pick<Request, "method" | "url" | "own" | "body" | "trailers" | "settings" | "context">
type Extras = Pick<
  Request,
  | "added"
  | "fault"
  | "leftOrigin"
  | "watchers"
  | "isRehearsal"
  | "credential"
  | "mayLeave"
  | "spares"
  | "beforeCookies"
  | "hasLaterCookies"
>

/** Gives the watcher of each call that is made of a request, in the caller's fiber, just before it is dispatched. */
export type MakeWatcher = (call: Call, request: Request) => CallWatcher | undefined

const NO_WATCHERS: ReadonlyArray<MakeWatcher> = []

export class Request {
  readonly method: string
  /** In full on a pool, and the path on a connection. */
  readonly url: string
  /** The headers that the caller and the middleware gave. One whose value is undefined keeps an added one out. */
  readonly own: Pairs
  /** The headers that steps have added, such as defaults and cookies. Their credentials are for this origin alone. */
  readonly added: Pairs
  readonly body: RequestBody | undefined
  readonly trailers: Trailers
  readonly settings: RequestSettings
  readonly context: RequestContext
  /** Why a change that a middleware asked for cannot be made. `next` fails with it. */
  readonly fault: Invalid | undefined
  /** Whether a redirect has led to an origin that is not trusted, now or on the way here. */
  readonly leftOrigin: boolean
  readonly watchers: ReadonlyArray<MakeWatcher>
  /** Whether it is shown to `attemptMiddleware` only to see if that would change it, and is not going to be sent. */
  readonly isRehearsal: boolean
  readonly credential: Credential | undefined
  readonly mayLeave: Attempt["mayLeave"]
  readonly spares: Spares | undefined
  /** The request as it was before the jar's cookies were added. */
  readonly beforeCookies: Request | undefined
  /** Whether its cookies have changed since the cache saw it. */
  readonly hasLaterCookies: boolean

  constructor(parts: Parts & Partial<Extras>) {
    this.method = parts.method
    this.url = parts.url
    this.own = parts.own
    this.added = parts.added ?? NO_PAIRS
    this.body = parts.body
    this.trailers = parts.trailers
    this.settings = parts.settings
    this.context = parts.context
    this.fault = parts.fault
    this.leftOrigin = parts.leftOrigin ?? false
    this.watchers = parts.watchers ?? NO_WATCHERS
    this.isRehearsal = parts.isRehearsal ?? false
    this.credential = parts.credential
    this.mayLeave = parts.mayLeave
    this.spares = parts.spares
    this.beforeCookies = parts.beforeCookies
    this.hasLaterCookies = parts.hasLaterCookies ?? false
  }

  get env(): Router<string>["env"] {
    return this.context.router.env
  }

  /** All the headers so far. */
  get pairs(): Pairs {
    const { own, added } = this
    const type = this.body?.type
    return overDefaults(added, type === undefined ? own : withContentType(own, type, added))
  }

  /** Throws `Invalid`, unless the request has been checked. */
  get headers(): Headers {
    return new FieldList(toFields(this.pairs))
  }

  /** Whether a redirect has led it where only harmless headers may go. */
  get isAbroad(): boolean {
    return this.leftOrigin && !this.context.trusts(this.url)
  }

  /** Whether the server may act on it twice. */
  get isIdempotent(): boolean {
    // A key among the defaults does not count: it is the same for all requests, or differs between attempts.
    return this.settings.idempotent ?? isIdempotent(this.method, valueIn(this.own, "idempotency-key"))
  }

  /**
   * Whether a copy does no harm even if it runs after the caller's next request. A late PUT or DELETE would undo that
   * request, so its method is not enough.
   */
  get mayRunLate(): boolean {
    const method = this.method === "PUT" || this.method === "DELETE" ? "POST" : this.method
    return this.settings.idempotent ?? isIdempotent(method, valueIn(this.own, "idempotency-key"))
  }

  /** Whether its body, if it has one, can still be sent from the start. */
  get canBeSent(): boolean {
    return this.body?.canBeSent ?? true
  }

  /** Where it goes, as the wire will have it. Throws `Invalid`. */
  destination(): { readonly request: RequestLine; readonly label: string; readonly authorization: string | undefined } {
    const { method } = this
    const { route, path, authorization } = this.context.router.resolve(this.url)
    const { scheme, authority, label } = route.origin
    return {
      request: {
        method,
        scheme,
        authority,
        path: encodeTarget(method, path, this.settings.spelling),
        secrets: this.context.secrets
      },
      label,
      authorization
    }
  }

  copy(changes: Partial<Parts & Extras>): Request {
    return Object.assign(new Request(this), changes)
  }

  watchedBy(make: MakeWatcher): Request {
    return this.copy({ watchers: [...this.watchers, make] })
  }

  /** With headers of a step's, in place of any of the same names. */
  adding(pairs: Pairs): Request {
    return this.copy({ own: withoutNamesOf(this.own, pairs), added: overDefaults(this.added, pairs) })
  }

  /** A middleware's copy. It never throws: a change that is not valid fails the request that is sent with it. */
  with(changes: Changes): Request {
    try {
      return this.changed(changes)
    } catch (error) {
      if (error instanceof Invalid) return this.copy({ fault: error })
      throw error
    }
  }

  /** The error, as that of this request before it was sent. */
  explain<E extends RequestError>(error: E): E {
    return explain(this.context.router, this.method, this.url, error, this.context.secrets)
  }

  /** Fails for a check that threw `Invalid`. Anything else is a defect, and is thrown on. */
  refuse(error: unknown): Effect.Effect<never, StreamError> {
    return Effect.fail(this.explain(invalidRequest(undefined, error)))
  }

  toJSON(): unknown {
    const bare = String(this.url).replace(/(?<=\/\/)[^/?#]*@|[?#].*/gs, "")
    const url = bare.replace(/(?<=^(?:[^/]*\/\/[^/]*)?)\/(?!\/).*/s, (path) =>
      shownPath({ path, secrets: this.context.secrets })
    )
    return { method: this.method, url, headers: this.headers }
  }

  [Symbol.for("nodejs.util.inspect.custom")](): unknown {
    return this.toJSON()
  }

  private changed(changes: Changes): Request {
    if (typeof changes !== "object" || changes === null) throw new Invalid("request.with takes an object of changes")
    for (const name in changes) {
      if (!CHANGEABLE.has(name)) throw new Invalid(`request.with takes method, url, headers and body, and not ${name}`)
    }
    let { method, url, own, added, body } = this
    if (changes.method !== undefined) method = checkMethod(changes.method)
    if (changes.url !== undefined) {
      const { baseUrl } = this.context
      if (baseUrl !== undefined) BaseUrl.check(changes.url)
      url = locate(baseUrl, changes.url)
      if (url !== this.url && !haveOneOrigin(url, this.url)) {
        added = this.context.trusts(url) ? added.filter(([name]) => name !== "host") : harmlessOf(added)
      }
    }
    if ("body" in changes && changes.body !== body) {
      const given = bodyAmong({ body: changes.body })
      // A body that is changed as it passes, as by compression, is still of its type but not of its length.
      body = given === changes.body ? given : given?.withType(given.type ?? body?.type)
      own = own.filter(([name]) => name !== "content-length")
    }
    if (changes.headers !== undefined) own = overDefaults(own, checkPairs(pairsOf(changes.headers)))
    const request = this.copy({ method, url, own, added, body })
    if (url !== this.url || method !== this.method) request.destination()
    return request
  }
}

const CHANGEABLE = new Set(["method", "url", "headers", "body"])
