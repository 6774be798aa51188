/** The cache as a step (RFC 9111 §4). Only `HttpCache.make` loads this file, and a pool gets it from what that gives. */

import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { type ConnectionError, StreamError } from "../../../Errors.js"
import { checkOptions, requestErrorIn } from "../../base/errors.js"
import { Life } from "../../client/lifetime/life.js"
import type { Request } from "../../client/request/request.js"
import type { HttpResponse } from "../../client/response/response.js"
import { sourceOf } from "../../client/response/response.js"
import { fieldsToSend } from "../../client/steps/prepare.js"
import type { Next, Sent, Step, StepSource } from "../../client/steps/step.js"
import { CACHE } from "../../client/steps/step.js"
import { storeCookies } from "../../http/cookies.js"
import { isSafe, urlOf } from "../../http/wireRequest.js"
import { isTransient } from "../../transport/policy/table.js"
import type { PoolSettings } from "../../transport/pool/settings.js"
import { Cache } from "./cache.js"
import type { Entry } from "./entry.js"
import { changedBy } from "./invalidation.js"
import type { Selector } from "./keys.js"
import { Owners, randomId } from "./keys.js"
import { Query } from "./query.js"
import { reuseOf } from "./reuse.js"
import { Signing } from "./signing.js"
import { Trip } from "./trip.js"
import { hasPreconditions, isConditional } from "./validation.js"

/** A request that has waited for this many others in vain asks for itself. */
const MOST_WAITS = 2

const NO_VARY: Selector = { vary: [], isPublic: false }

const NOT_STORED = 'the cache has no response, and the mode is "only-if-cached"'

/** The options that decide which server a URL leads to, how it is checked, and whom it sees. */
const routeOf = (settings: PoolSettings, namespace: string | undefined) => {
  const { tls, tcp, socketPath, proxy, allowAddress } = settings
  const endpoints = settings.balance?.endpoints
  // One Effect may give each pool a certificate of its own.
  const identity = Effect.isEffect(tls) ? (namespace ?? randomId()) : tls
  return {
    tls: identity,
    socketPath,
    proxy: proxy || undefined,
    allowAddress,
    endpoints,
    lookup: tcp.lookup,
    localAddress: tcp.localAddress
  }
}

/** One pool's use of a cache. */
class CacheStep {
  private readonly owners: Owners
  private readonly signing: Signing | undefined

  constructor(
    private readonly cache: Cache,
    settings: PoolSettings,
    attemptMiddleware: Step | undefined
  ) {
    const { shared, ignoreHeaders, namespace } = cache
    this.owners = new Owners({ ...routeOf(settings, namespace), shared }, ignoreHeaders, namespace)
    this.signing = attemptMiddleware && new Signing(this.owners, attemptMiddleware)
  }

  run(request: Request, next: Next): Sent {
    let query: Query
    try {
      const { request: line, label, authorization } = request.destination()
      const fields = fieldsToSend(request, authorization)
      query = new Query(request, line, label, this.owners.keyOf(urlOf(line), fields))
    } catch (error) {
      return request.refuse(error)
    }
    const { method } = request
    if (method !== "GET" && method !== "HEAD") return isSafe(method) ? next(request) : this.change(query, next)
    // The steps below say why a pool that has closed takes no request.
    if (request.context.router.closed) return next(request)
    if (this.bypasses(query)) return this.unsent(query) ?? next(request)
    if (request.settings.cacheMode === "reload" || hasPreconditions(query.fields)) {
      return this.unsent(query) ?? this.send(query, undefined, next)
    }
    const found = this.cache.storage.find(query, request)
    if (!Effect.isEffect(found)) return this.vet(query, found, next, 0)
    return Effect.flatMap(found, (entry) => this.vet(query, entry, next, 0))
  }

  private bypasses(query: Query): boolean {
    const { body, trailers, settings, context } = query.request
    if ((body ?? trailers ?? context.upgrade) !== undefined || query.asked.noStore) return true
    // The Fetch standard takes a caller's own conditions past a private cache. One that acts as a proxy's answers them.
    const skips = settings.cacheMode === "default" && !this.cache.shared && isConditional(query.fields)
    return skips || settings.cacheMode === "no-store"
  }

  /** The answer to a request that no entry answers, if it may not go to the server. */
  private unsent(query: Query): Sent | undefined {
    const { request, asked } = query
    if (asked.onlyIfCached) return Effect.succeed(query.gatewayTimeout())
    if (request.settings.cacheMode !== "only-if-cached") return undefined
    return Effect.fail(
      request.explain(new StreamError({ reason: "Unsupported", detail: NOT_STORED, unprocessed: true }))
    )
  }

  /** Sets an entry aside if it does not answer the request that would be sent. */
  private vet(query: Query, entry: Entry | undefined, next: Next, waits: number): Sent {
    const { signing } = this
    if (entry === undefined || !query.fits(entry)) return this.decide(query, undefined, next, waits)
    if (!signing?.doubts(query, entry) || !query.mayGetUnasked(entry)) return this.decide(query, entry, next, waits)
    return Effect.flatMap(signing.rehearse(query, entry), (isPlain) =>
      isPlain ? this.decide(query, entry, next, waits) : (this.unsent(query) ?? this.send(query, undefined, next))
    )
  }

  private decide(query: Query, entry: Entry | undefined, next: Next, waits: number): Sent {
    // A retry is for another answer than the stored one, which only the server can give.
    if (entry !== undefined && !query.request.context.retriesOn?.has(entry.status)) {
      const now = query.now()
      const reuse = reuseOf(entry, query.asked, now)
      if (query.takesAny || reuse === "fresh" || reuse === "stale") return Effect.succeed(query.reuse(entry, now))
      if (reuse === "refresh" && query.isPlain)
        return Effect.as(this.refresh(query, entry, next), query.reuse(entry, now))
    }
    return this.unsent(query) ?? this.share(query, entry, next, waits)
  }

  /** Makes one request of all those for an entry. `guess` is the best guess of what tells them apart. */
  private share(
    query: Query,
    entry: Entry | undefined,
    next: Next,
    waits: number,
    guess: Selector = entry ?? NO_VARY
  ): Sent {
    const { cache } = this
    const { asked, request } = query
    if (!query.isPlain || waits >= MOST_WAITS) return this.send(query, entry, next)
    const variant = query.variant(guess)
    const ticket = cache.ticketFor(query.url, variant)
    const flight = ticket?.flight
    if (ticket === undefined || flight === undefined) return this.send(query, entry, next, variant)
    // An answer that was asked for earlier is not the validation that these want.
    const wantsOwn = asked.noCache || asked.maxAge === 0 || entry?.lifetime === 0
    if (wantsOwn || cache.unshared.has(query.url)) return this.send(query, entry, next)

    const afterWait = (): Sent => {
      const { outcome, entry: got } = flight
      // One that has outlasted a waiter is not waited for again.
      cache.flights.remove(ticket)
      if (outcome === undefined) return this.send(query, entry, next)
      const isOurs = got !== undefined && query.variant(got) === flight.key.variant(got)
      if (isOurs) return this.vet(query, got, next, MOST_WAITS)
      if (outcome === "unshared") return this.send(query, entry, next)
      const stale = outcome === "failed" ? query.inPlaceOfError(entry) : undefined
      if (stale !== undefined) return Effect.succeed(stale)
      return this.share(query, entry, next, outcome === "left" ? waits : waits + 1, got ?? guess)
    }
    return Effect.flatMap(flight.await(request), afterWait)
  }

  /** With a `variant`, others may wait for it. */
  private send(query: Query, entry: Entry | undefined, next: Next, variant?: string): Sent {
    const trip = new Trip(this.cache, query, entry, this.signing)
    const onSuccess = (response: HttpResponse): Sent => {
      const answer = trip.answer(response)
      return answer === undefined ? this.send(query, undefined, next) : Effect.succeed(answer)
    }
    const onFailure = (cause: Cause.Cause<unknown>): Sent => {
      const error = requestErrorIn(cause)
      trip.finish("failed")
      const stale = error !== undefined && isTransient(error) ? query.inPlaceOfError(entry) : undefined
      return stale === undefined ? Effect.failCause(cause) : Effect.succeed(stale)
    }
    // It leads only once an interruption is sure to be noticed.
    const sent = Effect.suspend(() => {
      if (variant !== undefined) trip.lead(variant)
      return Effect.matchCauseEffect(next(trip.request), { onSuccess, onFailure })
    })
    return Compat.onInterrupt(sent, () => trip.finish("left"))
  }

  /** Validates an entry in a fiber of the pool's, unless that is being done (RFC 5861 §3). */
  private refresh(query: Query, entry: Entry, next: Next): Effect.Effect<void> {
    const { env, settings, context } = query.request
    const cookies = settings.omitsCookies ? undefined : env.settings.cookies
    const finish = (response: HttpResponse): Effect.Effect<unknown, unknown> => {
      const source = sourceOf(response)
      if (cookies !== undefined) storeCookies(cookies, source.request, source.fields)
      const isWanted = (): boolean => this.cache.ticketFor(query.url, query.variant(entry)) !== undefined
      return isWanted() ? response.forEach(() => (isWanted() ? Effect.void : response.cancel)) : response.cancel
    }
    return Effect.map(Compat.runtime<never>(), (runtime) => {
      const variant = query.variant(entry)
      if (this.cache.ticketFor(query.url, variant) !== undefined) return
      const own = {
        settings: { ...settings, streamTimeout: Math.min(settings.streamTimeout, settings.timeout) },
        context: context.withLife(new Life(context.life.lifetime, Number.POSITIVE_INFINITY))
      }
      const bounded: Next = (request) => next(request.copy(own))
      env.fibers.fork(Effect.ignore(Effect.flatMap(this.send(query, entry, bounded, variant), finish)), runtime)
    })
  }

  /** Invalidates what a request changes. With no answer, the server may still have acted. */
  private change(query: Query, next: Next): Sent {
    const { cache } = this
    const { request, url } = query
    const mayStore = request.method === "POST" && !query.asked.noStore && request.settings.cacheMode !== "no-store"
    const trip = mayStore ? new Trip(cache, query, undefined, this.signing) : undefined
    const sent = Effect.matchCauseEffect(next(trip?.request ?? request), {
      onSuccess: (response) => {
        const { status, fields } = sourceOf(response)
        const isLatest = trip !== undefined && !cache.isOutdated(url, trip.epoch)
        for (const changed of changedBy(url, status, fields)) cache.invalidate(changed, request.env)
        if (isLatest) trip.epoch = cache.epoch
        return Effect.succeed(trip?.answer(response) ?? response)
      },
      onFailure: (cause) => {
        if (requestErrorIn(cause)?.unprocessed !== true) cache.invalidate(url, request.env)
        return Effect.failCause(cause)
      }
    })
    return Compat.onInterrupt(sent, () => cache.invalidate(url, request.env))
  }
}

export const makeCache = (options: unknown): Effect.Effect<{ readonly [CACHE]: unknown }, ConnectionError> =>
  checkOptions(() => {
    const cache = new Cache(options)
    const join: StepSource[typeof CACHE] = (settings, env, attemptMiddleware) => {
      const step = new CacheStep(cache, settings, attemptMiddleware)
      return Effect.as(
        Effect.addFinalizer(() => cache.storage.flush(env)),
        (request, next) => step.run(request, next)
      )
    }
    return { [CACHE]: join }
  })
