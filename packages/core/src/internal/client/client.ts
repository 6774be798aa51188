/** Turns what a caller asks for into a request, admits it, and passes it down the chain. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Compat from "#effect"
import type { RequestError } from "../../Errors.js"
import type { PoolRequestOptions, RequestOptions } from "../../Exchange.js"
import { Invalid, invalidRequest, mayHaveRun, requestErrorIn } from "../base/errors.js"
import { BaseUrl } from "../http/baseUrl.js"
import { toFields } from "../http/fields.js"
import { pairsOf } from "../http/headerPairs.js"
import { encodeQuery, withQuery } from "../http/params.js"
import type { FindSecrets, Revealed } from "../http/secrets.js"
import { SECRETS, secretsAmong } from "../http/secrets.js"
import { fillPath, withSecretParams } from "../http/template.js"
import { announcesBody, checkMethod } from "../http/wireRequest.js"
import type { DialWatcher, Env } from "../transport/link/env.js"
import { Life } from "./lifetime/life.js"
import type { Lifetime } from "./lifetime/lifetime.js"
import { releaseWhenDropped } from "./lifetime/release.js"
import { closedError } from "./lifetime/waits.js"
import type { RetryBudget } from "./request/budget.js"
import type { MakeWatcher, Upgrade } from "./request/request.js"
import { explain, haveOneOrigin, locate, NO_PAIRS, Request, RequestContext } from "./request/request.js"
import type { RequestSettings } from "./request/settings.js"
import { settingsOver } from "./request/settings.js"
import { bodyAmong } from "./request/toBody.js"
import type { HttpResponse } from "./response/response.js"
import { sourceOf } from "./response/response.js"
import { checkStatus } from "./steps/checkStatus.js"
import { sendCookies } from "./steps/cookies.js"
import { defaultHeaders } from "./steps/defaultHeaders.js"
import { readSmallBody, send } from "./steps/send.js"
import type { Next, Sent, Step } from "./steps/step.js"
import { compose } from "./steps/step.js"
import { checkNames } from "./unknownOptions.js"

/** What is done for every request, though the client knows nothing of it. */
export interface Features {
  readonly watchDial: DialWatcher
  watcherFor(env: Env): MakeWatcher | undefined
  /** Is given each request that has headers of its own, in its caller's fiber. */
  adjust(request: Request, hasOwnTimeout: boolean): Request
}

/** One way in, such as the verbs, `start` or `fetch`. */
export interface Entrance {
  /** The options that its callers may give. One that makes its own options needs no check. */
  readonly names?: ReadonlySet<string>
  /** In place of the client's. */
  readonly settings?: RequestSettings
}

export type FullOptions<E = unknown, R = unknown> = RequestOptions<E, R> &
  PoolRequestOptions & {
    /** The URL that the caller first named, if the caller is following its redirects. */
    readonly redirectedFrom?: string | undefined
    /** Set where a page gave the URL. `redirectedFrom` is then the first page's. */
    readonly link?: { readonly leftOrigin: boolean; readonly template: string | undefined } | undefined
    readonly upgrade?: Upgrade | undefined
    readonly [SECRETS]?: FindSecrets | undefined
  }

/** What a pool adds to what a connection has. */
export interface Additions {
  readonly baseUrl?: BaseUrl | undefined
  readonly trustedOrigins?: ReadonlySet<string> | undefined
  readonly budget?: RetryBudget | undefined
  /** The steps that go before the default headers, and those that go after them. */
  readonly outer?: Steps
  readonly inner: Steps
  readonly hasMiddleware?: boolean
  /** The rate limit, for a request that does not go down the chain. */
  readonly limitOnce?: (<A>(request: Request, next: Next<A>) => Sent<A>) | undefined
  /** Shows such a request to the cache. */
  readonly watchOnce?: ((request: Request) => Request) | undefined
}

type Steps = ReadonlyArray<Step | false | undefined>

/** An iterator gives its pairs only once. Bad input is left for the request to refuse. */
export const lasting = <A>(fields: A): A =>
  Predicate.isObject(fields) && Symbol.iterator in fields && !Effect.isEffect(fields)
    ? ([...(fields as unknown as Iterable<unknown>)] as A)
    : fields

const NO_CONTENT_TYPE = pairsOf({ "content-type": undefined })

export class Client {
  private readonly watchers: ReadonlyArray<MakeWatcher>
  /** Made when it is first needed, so that an idle connection has none. */
  private chain: Next | undefined = undefined

  constructor(
    readonly lifetime: Lifetime,
    readonly settings: RequestSettings,
    private readonly features: Features,
    private readonly additions: Additions
  ) {
    const watcher = features.watcherFor(lifetime.env)
    this.watchers = watcher === undefined ? [] : [watcher]
  }

  send<E, R>(
    method: string,
    target: unknown,
    options: FullOptions<E, R>,
    entrance: Entrance
  ): Effect.Effect<HttpResponse, RequestError | E, R> {
    return this.run(method, target, options, entrance, this.sendDown, handOut) as Effect.Effect<
      HttpResponse,
      RequestError | E,
      R
    >
  }

  /** Gives `use` a request that is sent once and outside the chain, `start`'s or a tunnel's, with all its headers. */
  complete<A>(
    method: string,
    target: unknown,
    options: FullOptions,
    entrance: Entrance,
    use: Next<A>
  ): Effect.Effect<A, RequestError> {
    const withHeaders: Next<A> = (given) => {
      let request = given
      try {
        if (this.additions.hasMiddleware) throw new Invalid(NO_START)
        // A default content-type would announce a body that nobody is going to write.
        if (request.body === undefined && !announcesBody(request.method, toFields(request.own))) {
          request = request.copy({ own: [...request.own, ...NO_CONTENT_TYPE] })
        }
      } catch (error) {
        return request.refuse(error)
      }
      const { limitOnce, watchOnce } = this.additions
      const watched: Next<A> = watchOnce === undefined ? use : (final) => use(watchOnce(final))
      const limited: Next<A> = limitOnce === undefined ? watched : (final) => limitOnce(final, watched)
      return defaultHeaders(request, (merged) => sendCookies(merged, limited))
    }
    return this.run(method, target, options, entrance, withHeaders) as Effect.Effect<A, RequestError>
  }

  private sendDown(request: Request, options: FullOptions): Sent {
    const { settings, socket } = this.lifetime.env
    const { guardRequest } = socket
    this.chain ??= compose(
      [
        checkStatus,
        readSmallBody,
        ...(this.additions.outer ?? []),
        settings.headers && defaultHeaders,
        ...this.additions.inner,
        guardRequest && ((each, next) => guardRequest(next(each)))
      ],
      send
    )
    return this.chain(
      options.headers === undefined ? request : this.features.adjust(request, options.timeout !== undefined)
    )
  }

  /** Admits a request, and ends its life's first stretch however `use` ends. */
  private run<A>(
    method: string,
    target: unknown,
    options: FullOptions,
    entrance: Entrance,
    use: (this: Client, request: Request, options: FullOptions) => Sent<A>,
    onResult?: (result: A) => void
  ): Sent<A> {
    return Compat.uninterruptibleMask((restore) => {
      const request = this.requestOf(method, target, options, entrance)
      if (!(request instanceof Request)) return Effect.fail(request)
      const { life } = request.context
      if (!life.admit()) return Effect.fail(closedError(request))
      return Effect.matchCauseEffect(restore(Effect.suspend(() => use.call(this, request, options))), {
        onSuccess: (result) => {
          life.end(false)
          onResult?.(result)
          return Effect.succeed(result)
        },
        onFailure: (cause) => {
          life.end(Compat.isInterruptedOnly(cause))
          const isUntrue = requestErrorIn(cause)?.unprocessed && life.mayHaveRun
          return Effect.failCause(isUntrue ? Cause.map(cause, mayHaveRun) : cause)
        }
      })
    })
  }

  private requestOf(method: string, target: unknown, options: FullOptions, entrance: Entrance): Request | RequestError {
    const { lifetime } = this
    const { baseUrl, budget, trustedOrigins } = this.additions
    const located = locate(baseUrl, target)
    let url = located
    let secrets = options[SECRETS]
    const revealed: Revealed = []
    try {
      if (entrance.names !== undefined) checkNames(options, entrance.names)
      if (baseUrl !== undefined) BaseUrl.check(target)
      const { params, link } = options
      if (params !== undefined && typeof url === "string") {
        // Only the target has names: a colon in the base URL is text.
        const template = locate(undefined, target)
        const fill = (hidden?: Revealed): string => locate(baseUrl, fillPath(template, params, hidden))
        const filled = fill()
        secrets = withSecretParams(secrets, params, fill)
        url = filled
      }
      if (options.query !== undefined && typeof url === "string")
        url = withQuery(url, encodeQuery(options.query, revealed, method))
      const inQuery = revealed.length
      const settings = settingsOver(entrance.settings ?? this.settings, options)
      if (settings.decompress) lifetime.env.requireZlib()
      const from = options.redirectedFrom
      const life = new Life(lifetime, settings.deadline)
      const context = new RequestContext(life, baseUrl, budget, from ?? target, from ?? url, trustedOrigins)
      const request = new Request({
        method: checkMethod(method),
        url,
        own: options.headers === undefined ? NO_PAIRS : pairsOf(options.headers),
        body: bodyAmong(options, revealed),
        trailers: options.trailers && lasting(options.trailers),
        settings,
        context,
        watchers: this.watchers,
        leftOrigin: link?.leftOrigin || (from !== undefined && !context.trusts(url) && !haveOneOrigin(url, from))
      })
      context.secrets = secretsAmong(revealed, secrets)
      context.hasSecretBody = revealed.length > inQuery
      context.template = params === undefined ? link?.template : located
      context.link = link && url
      context.upgrade = options.upgrade
      return request
    } catch (error) {
      return explain(lifetime.router, method, url, invalidRequest(undefined, error), secrets)
    }
  }
}

const handOut = (response: HttpResponse): void => releaseWhenDropped(response, sourceOf(response))

const NO_START =
  "start cannot be used on a pool with middleware, which needs a whole request and gives a whole response: " +
  "use request with a Stream as its body, or a pool without middleware"
