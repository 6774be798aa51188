/**
 * What a connection or pool adds around one exchange, from the outside in: the target and the body, the check on the
 * status, retries, default headers, and redirects. A request that uses none of it goes straight to `send`.
 */

import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type RequestError, StreamError } from "../../Errors.js"
import type { PoolRequestOptions, RequestOptions, Response } from "../../Exchange.js"
import type { HeadersInput } from "../../Headers.js"
import { explain, refuse } from "../chain/prepare.js"
import { followRedirects } from "../chain/redirects.js"
import { withRetries } from "../chain/retries.js"
import { type PlainOptions, type Send, send } from "../chain/send.js"
import type { Router } from "../link/router.js"
import { readFailOnStatus } from "../link/settings.js"
import { BaseUrl } from "../message/baseUrl.js"
import { mayLeaveOrigin } from "../message/crossOrigin.js"
import { toFields } from "../message/fields.js"
import { overDefaults, type Pairs, pairsOf, valueIn } from "../message/headerPairs.js"
import { encodeQuery, withQuery } from "../message/params.js"
import { announcesBody, checkMethod, isIdempotent } from "../message/wireRequest.js"
import { type PoolSettings, readMaxRedirects, readRetryRequests } from "../pool/settings.js"
import { isStream, knownSizes, repeatable, unreadable } from "../request/bodySource.js"
import { type Content, contentOf, isPlainBody, withContentType } from "../request/content.js"
import { reject, statusMessage } from "../response/rejection.js"

export type FullOptions<E, R> = RequestOptions<E, R> & PoolRequestOptions

/** A connection has only some of these. */
type Defaults = Pick<PoolSettings, "headers" | "failOnStatus"> &
  Partial<Pick<PoolSettings, "baseUrl" | "maxRedirects" | "retryRequests">>

type Sent<E, R> = Effect.Effect<Response, RequestError | E, R>

const isPlain = (options: FullOptions<unknown, unknown>): boolean =>
  options.query === undefined &&
  options.json === undefined &&
  options.form === undefined &&
  options.failOnStatus === undefined &&
  options.maxRedirects === undefined &&
  options.retryRequests === undefined &&
  isPlainBody(options.body)

const checkStatus = (response: Response, fails: true | ((status: number) => boolean)): Sent<never, never> => {
  const { status } = response
  if (fails === true && response.ok) return Effect.succeed(response)
  const message = statusMessage(response)
  if (fails === true) return reject(response, message)
  const verdict = Effect.onError(
    Effect.sync(() => fails(status)),
    () => response.cancel
  )
  return Effect.flatMap(verdict, (failed) => (failed ? reject(response, message) : Effect.succeed(response)))
}

const headersFailed = (cause: unknown): StreamError =>
  new StreamError({ reason: "InvalidRequest", message: "the default headers failed", unprocessed: true, cause })

/** An iterator gives its pairs only once. Bad input is left for the request to refuse. */
const lasting = <A>(fields: A): A =>
  Predicate.isObject(fields) && Symbol.iterator in fields && !Effect.isEffect(fields)
    ? ([...(fields as unknown as Iterable<unknown>)] as A)
    : fields

/** A body, and a test of whether it can still be sent from its start. */
const watched = (body: Content["body"]): readonly [Content["body"], () => boolean] => {
  if (!isStream(body) || repeatable.has(body)) return [body, () => true]
  let begun = false
  const once = Stream.suspend(() => {
    begun = true
    return body
  })
  const size = knownSizes.get(body)
  if (size !== undefined) knownSizes.set(once, size)
  return [once, () => !begun]
}

export class Client<Target extends string | URL> {
  private readonly addsNothing: boolean

  constructor(
    readonly router: Router<Target>,
    private readonly defaults: Defaults
  ) {
    const { headers, failOnStatus, baseUrl, maxRedirects, retryRequests } = defaults
    this.addsNothing = !(headers || failOnStatus || baseUrl || maxRedirects || retryRequests)
  }

  send<E, R>(method: string, target: Target, options: FullOptions<E, R>): Sent<E, R> {
    if (this.addsNothing && isPlain(options)) return send(this.router, method, target, options as PlainOptions<E, R>)
    return this.checked(method, target, () => {
      const { defaults } = this
      const fails = readFailOnStatus(options.failOnStatus, "failOnStatus") ?? defaults.failOnStatus
      // A connection has no default for these two, and takes neither.
      const pooled = defaults.maxRedirects !== undefined
      const redirects = pooled ? readMaxRedirects(options.maxRedirects ?? defaults.maxRedirects, "maxRedirects") : 0
      const schedule = pooled && (readRetryRequests(options.retryRequests, "retryRequests") ?? defaults.retryRequests)
      const own = pairsOf(options.headers)
      const trailers = lasting(options.trailers)
      const located = this.locate(target, options.query)
      const content = contentOf(options)

      const steps = (router: Router<Target>): Sent<E, R> => {
        const once: Send<string | URL> = (verb, to, plain) => send(router, verb, to as Target, plain)
        const follow = redirects > 0 ? followRedirects(once, redirects) : once

        const sendContent = (content: Content): Sent<E, R> => {
          const [body, hasBody] = schedule ? watched(content.body) : [content.body]
          const attempt = this.withHeaders(method, target, own, content.type, (headers) =>
            follow(method, located, { ...options, headers, body, trailers } as PlainOptions<E, R>)
          )
          if (!schedule || hasBody === undefined) return attempt
          // A key among the defaults does not count: it is the same for all requests, or differs between attempts.
          const idempotent =
            isIdempotent(String(method).toUpperCase()) || (valueIn(own, "idempotency-key") ?? "") !== ""
          return withRetries(attempt, { schedule, idempotent, hasBody, awaitClosed: this.router.awaitClosed })
        }
        return Effect.isEffect(content)
          ? Effect.flatMap(this.failingAs(unreadable, method, target, content), sendContent)
          : sendContent(content)
      }
      const hasSteps = redirects > 0 || schedule || Effect.isEffect(content) || Effect.isEffect(defaults.headers)
      const sent =
        hasSteps && this.router.admit
          ? this.router.admit((router) => this.checked(method, target, () => steps(router)))
          : steps(this.router)
      return fails ? Effect.flatMap(sent, (response) => checkStatus(response, fails)) : sent
    })
  }

  /** Gives `use` the target, headers and body of a request that is sent once, such as `start`'s or a tunnel's. */
  complete<A, E, R>(
    method: string,
    target: Target,
    options: Pick<RequestOptions, "headers" | "query" | "json" | "form"> & { body?: string | Uint8Array | undefined },
    use: (target: Target, headers: HeadersInput, body: string | Uint8Array | undefined) => Effect.Effect<A, E, R>
  ): Effect.Effect<A, E | RequestError, R> {
    return this.checked(method, target, () => {
      const { json, form, body } = options
      const content = json === undefined && form === undefined ? { body } : (contentOf(options) as Content)
      const located = this.locate(target, options.query)
      const own = pairsOf(options.headers)
      // A default content-type would announce a body that nobody is going to write.
      if (content.body === undefined && !announcesBody(checkMethod(method), toFields(own))) {
        own.push(...pairsOf({ "content-type": undefined }))
      }
      return this.withHeaders(method, target, own, content.type, (headers) =>
        use(located, headers, content.body as string | Uint8Array | undefined)
      )
    })
  }

  /** The target under the base URL, with the query. A bad query throws `Invalid`. */
  locate(target: Target, query?: unknown): Target {
    const { baseUrl } = this.defaults
    const full = baseUrl !== undefined && BaseUrl.isRelative(target) ? baseUrl.join(target) : target
    const isText = typeof full === "string" || full instanceof URL
    return (query === undefined || !isText ? full : withQuery(String(full), encodeQuery(query))) as Target
  }

  private withHeaders<A, E, R>(
    method: string,
    target: Target,
    own: Pairs,
    type: string | undefined,
    use: (headers: Pairs) => Effect.Effect<A, E, R>
  ): Effect.Effect<A, E | RequestError, R> {
    const { headers, baseUrl } = this.defaults
    const merge = (all: Pairs): Effect.Effect<A, E, R> => {
      const defaults = baseUrl?.holds(target) === false ? all.filter((pair) => mayLeaveOrigin(...pair)) : all
      return use(overDefaults(defaults, type === undefined ? own : withContentType(own, type, defaults)))
    }
    if (!Effect.isEffect(headers)) return merge(headers ?? [])
    const fresh = Effect.provide(headers, Compat.contextOf(this.router.env.runtime) as Context.Context<unknown>)
    return Effect.flatMap(this.failingAs(headersFailed, method, target, fresh), (given) =>
      this.checked(method, target, () => merge(pairsOf(given)))
    )
  }

  /** Runs `make`, and fails with the `Invalid` that it throws. */
  private checked<A, E, R>(
    method: string,
    target: Target,
    make: () => Effect.Effect<A, E, R>
  ): Effect.Effect<A, E | StreamError, R> {
    return Effect.suspend((): Effect.Effect<A, E | StreamError, R> => {
      try {
        if (this.defaults.baseUrl !== undefined) BaseUrl.check(target)
        return make()
      } catch (error) {
        return Effect.fail(refuse(this.router, method, this.locate(target), error))
      }
    })
  }

  private failingAs<A>(
    toError: (cause: unknown) => StreamError,
    method: string,
    target: Target,
    effect: Effect.Effect<A, unknown>
  ): Effect.Effect<A, StreamError> {
    return Effect.mapError(effect, (cause) => explain(this.router, method, this.locate(target), toError(cause)))
  }
}
