/** The cache as a step (RFC 9111 §4). Only `HttpCache.make` loads this file, and a pool gets it from what that gives. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { type ConnectionError, StreamError } from "../../../Errors.js"
import { checkOptions, requestErrorIn } from "../../base/errors.js"
import { Life } from "../../client/lifetime/life.js"
import type { Request } from "../../client/request/request.js"
import type { HttpResponse } from "../../client/response/response.js"
import { sourceOf } from "../../client/response/response.js"
import type { ResponseSource } from "../../client/response/source.js"
import { fieldsToSend } from "../../client/steps/prepare.js"
import type { CacheUse, Next, Sent, Step, StepSource } from "../../client/steps/step.js"
import { CACHE } from "../../client/steps/step.js"
import { isSafe, urlOf } from "../../http/wireRequest.js"
import { isTransient } from "../../transport/policy/table.js"
import type { PoolSettings } from "../../transport/pool/settings.js"
import { Cache } from "./cache.js"
import type { Entry } from "./entry.js"
import type { Fill } from "./fill.js"
import { IncomingRequest } from "./incoming.js"
import { changedBy } from "./invalidation.js"
import type { Selector } from "./keys.js"
import { Owners, randomId } from "./keys.js"
import { Lingering } from "./orphans.js"
import { reuseOf } from "./reuse.js"
import { RewriteCheck, swapToken } from "./rewrites.js"
import { type PoolSide, UpstreamRequest } from "./upstream.js"
import { hasPreconditions } from "./validation.js"
import { waitForFill } from "./waiting.js"

/** A request that has waited for this many fills in vain asks for itself. */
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
class CacheStep implements PoolSide {
  readonly rewrites: RewriteCheck | undefined
  readonly lingering = new Lingering()
  readonly timeout: number
  private readonly owners: Owners

  constructor(
    readonly cache: Cache,
    settings: PoolSettings & { readonly timeout: number },
    attemptMiddleware: Step | undefined
  ) {
    const { shared, ignoreHeaders, namespace } = cache
    this.timeout = settings.timeout
    this.owners = new Owners({ ...routeOf(settings, namespace), shared }, ignoreHeaders, namespace)
    this.rewrites = attemptMiddleware && new RewriteCheck(this.owners, attemptMiddleware)
  }

  run(request: Request, next: Next): Sent {
    const { cache } = this
    let incoming: IncomingRequest
    try {
      const { request: line, label, authorization } = request.destination()
      const key = this.owners.keyOf(urlOf(line), fieldsToSend(request, authorization))
      incoming = new IncomingRequest(request, line, label, key, cache.shared, cache.epoch, cache.storage.saves)
    } catch (error) {
      return request.refuse(error)
    }
    const { method, body, trailers, context } = request
    if (!isSafe(method)) return this.change(incoming, next)
    // The steps below say why a pool that has closed takes no request.
    if ((method !== "GET" && method !== "HEAD") || context.router.closed) return this.pass(request, next)
    if ((body ?? trailers ?? context.upgrade) !== undefined) return this.unsent(incoming) ?? this.pass(request, next)
    // A request that may not use an entry looks for one too, since its answer may show that entry to be out of date.
    const found = cache.storage.find(incoming, request)
    if (!Effect.isEffect(found)) return this.onFound(incoming, found, next)
    return Effect.flatMap(found, (entry) => this.onFound(incoming, entry, next))
  }

  /** A request from `start` or for a tunnel is never answered or stored, but what it changes is invalidated. */
  watch(request: Request): Request {
    const yielding = this.lingering.yieldingTo(request)
    if (isSafe(request.method) || request.method === "CONNECT") return yielding
    return yielding.watchedBy((call) => {
      const url = urlOf(request.destination().request)
      return {
        seesWire: true,
        onHead: () => this.invalidateAfter(call, url, request),
        onEnd: () => call.hasHead || !call.mayHaveRun || this.cache.invalidate(url, request.env)
      }
    })
  }

  withLaterToken(incoming: IncomingRequest, final: Request): IncomingRequest | undefined {
    const fields = swapToken(incoming.fields, incoming.request.credential, final.credential)
    return fields === incoming.fields
      ? undefined
      : incoming.under(this.owners.keyOf(incoming.url, fields), this.cache.shared)
  }

  private invalidateAfter({ status, fields }: ResponseSource, url: string, { env }: Request): void {
    for (const changed of changedBy(url, status, fields)) this.cache.invalidate(changed, env)
  }

  private pass(request: Request, next: Next): Sent {
    return next(this.lingering.yieldingTo(request))
  }

  private onFound(incoming: IncomingRequest, entry: Entry | undefined, next: Next): Sent {
    incoming.found = entry
    const mustAsk = incoming.bypasses || incoming.request.settings.cacheMode === "reload"
    return mustAsk || hasPreconditions(incoming.fields)
      ? (this.unsent(incoming) ?? this.send(incoming, undefined, next))
      : this.vet(incoming, entry, next, 0)
  }

  /** The answer to a request that no entry answers, if it may not go to the server. */
  private unsent(incoming: IncomingRequest): Sent | undefined {
    const { request, asked } = incoming
    if (asked.onlyIfCached) return Effect.succeed(incoming.gatewayTimeout())
    if (request.settings.cacheMode !== "only-if-cached") return undefined
    return Effect.fail(
      request.explain(new StreamError({ reason: "Unsupported", detail: NOT_STORED, unprocessed: true }))
    )
  }

  /** Sets an entry aside if it does not answer the request that would be sent. `waits` counts its fills so far. */
  private vet(incoming: IncomingRequest, entry: Entry | undefined, next: Next, waits: number): Sent {
    const { rewrites } = this
    if (entry === undefined || !incoming.fits(entry)) return this.decide(incoming, undefined, next, waits)
    if (!rewrites?.doubts(incoming, entry) || !incoming.mayGetUnasked(entry))
      return this.decide(incoming, entry, next, waits)
    return Effect.flatMap(rewrites.rehearse(incoming, entry), (isUnchanged) =>
      isUnchanged
        ? this.decide(incoming, entry, next, waits)
        : (this.unsent(incoming) ?? this.send(incoming, undefined, next))
    )
  }

  private decide(incoming: IncomingRequest, entry: Entry | undefined, next: Next, waits: number): Sent {
    // A retry is for another answer than the stored one, which only the server can give.
    if (entry !== undefined && !incoming.request.context.retriesOn?.has(entry.status)) {
      const now = incoming.now()
      const reuse = reuseOf(entry, incoming.asked, now)
      if (incoming.takesAny || reuse === "fresh" || reuse === "stale") return Effect.succeed(incoming.reuse(entry, now))
      if (reuse === "refresh" && incoming.isPlain)
        return Effect.as(this.refresh(incoming, entry, next), incoming.reuse(entry, now))
    }
    return this.unsent(incoming) ?? this.share(incoming, entry, next, waits)
  }

  /** Waits for the entry's fill, or begins one. Until the answer shows its `vary`, `guess` tells the variants apart. */
  private share(
    incoming: IncomingRequest,
    entry: Entry | undefined,
    next: Next,
    waits: number,
    guess: Selector = entry ?? NO_VARY
  ): Sent {
    const { cache } = this
    const { asked, request, url } = incoming
    const isForOne = incoming.wantsEvents || entry?.lifetime === 0 || cache.unshared.has(url)
    if (!incoming.isPlain || isForOne) return this.send(incoming, entry, next)
    const variant = incoming.variant(guess)
    const fill = cache.fillFor(url, variant)
    if (fill === undefined) return this.send(incoming, entry, next, variant)
    // An answer that was asked for earlier is not the validation that these want.
    const wantsOwn = asked.noCache || asked.maxAge === 0
    if (wantsOwn || waits >= MOST_WAITS) {
      fill.isContested = true
      return this.send(incoming, entry, next, fill.isJoinable ? undefined : variant)
    }

    const afterWait = (): Sent => {
      const stored = fill.hasOutdated ? undefined : entry
      const { outcome } = fill
      if (outcome === undefined) return this.race(fill, incoming, stored, next)
      const filled = this.entryOf(fill, incoming)
      if (filled !== undefined) return this.vet(incoming, filled, next, MOST_WAITS)
      const stale = outcome === "failed" ? cache.inPlaceOfError(incoming, stored) : undefined
      if (stale !== undefined) return Effect.succeed(stale)
      // After a failure, or an answer that cannot be shared, each asks for itself at once, as it would with no cache.
      const isWorthAnother = outcome === "stored" || outcome === "dropped"
      return this.share(incoming, stored, next, isWorthAnother ? waits + 1 : MOST_WAITS, fill.entry ?? guess)
    }
    return fill.isJoinable ? Effect.flatMap(waitForFill(fill, request), afterWait) : afterWait()
  }

  private entryOf(fill: Fill, incoming: IncomingRequest): Entry | undefined {
    const entry = fill.entryFor(incoming)
    return entry?.isOutdated ? undefined : entry
  }

  /** Asks the server beside a fill's earlier requests, and takes their entry if that comes before its own response. */
  private race(fill: Fill, incoming: IncomingRequest, entry: Entry | undefined, next: Next): Sent {
    return Compat.uninterruptibleMask((restore) => {
      const upstream = new UpstreamRequest(this, incoming, entry)
      upstream.join(fill)
      let response: HttpResponse | undefined
      const own = Effect.map(this.sendAs(upstream, incoming, entry, next), (given) => {
        response = given
        return undefined
      })
      const { changed } = fill
      const theirs = changed.until(() => {
        const filled = fill.outcome === "stored" && !upstream.hasHead ? this.entryOf(fill, incoming) : undefined
        return filled && Effect.succeed(filled)
      })
      const first = Effect.raceFirst(Effect.interruptible(own), Effect.interruptible(theirs))
      return Effect.flatMap(
        Compat.onInterrupt(restore(first), () => upstream.onCallerLeft("dropped")),
        (filled) =>
          response === undefined ? restore(this.vet(incoming, filled, next, MOST_WAITS)) : Effect.succeed(response)
      )
    })
  }

  /** With a `variant`, the request joins that variant's fill or begins it, and so others may wait for it. */
  private send(incoming: IncomingRequest, entry: Entry | undefined, next: Next, variant?: string): Sent {
    return this.sendAs(new UpstreamRequest(this, incoming, entry), incoming, entry, next, variant)
  }

  private sendAs(
    upstream: UpstreamRequest,
    incoming: IncomingRequest,
    entry: Entry | undefined,
    next: Next,
    variant?: string
  ): Sent {
    const { cache } = this
    const onSuccess = (response: HttpResponse): Sent => {
      // The head of an orphan may come before its caller has woken to the failure.
      const error = upstream.orphaned?.error
      if (error !== undefined) return onFailure(Cause.fail(error))
      const answer = upstream.answer(response)
      if (answer === undefined || answer.cached === "stale" || answer.cached === "hit") incoming.keepCookiesOf(response)
      return answer === undefined ? this.send(incoming, undefined, next) : upstream.afterReview(answer)
    }
    const onFailure = (cause: Cause.Cause<unknown>): Sent => {
      const error = requestErrorIn(cause)
      // A caller's own deadline, or its pool's closing, says nothing of the server.
      const isOwn =
        Compat.isInterruptedOnly(cause) || error?.reason === "Deadline" || incoming.request.context.router.closed
      upstream.onCallerLeft(isOwn ? "dropped" : "failed")
      const stale = error !== undefined && isTransient(error) ? cache.inPlaceOfError(incoming, entry) : undefined
      return stale === undefined ? Effect.failCause(cause) : Effect.succeed(stale)
    }
    // It joins only once an interruption is sure to be noticed.
    const sent = Effect.suspend(() => {
      const { url } = incoming
      if (variant !== undefined) upstream.join(cache.fills.find(url, variant) ?? cache.fills.create(url, variant))
      return Effect.matchCauseEffect(next(upstream.request), { onSuccess, onFailure })
    })
    return Compat.onInterrupt(sent, () => upstream.onCallerLeft("dropped"))
  }

  /** Validates an entry in a fiber of the pool's, unless that is being done (RFC 5861 §3). */
  private refresh(incoming: IncomingRequest, entry: Entry, next: Next): Effect.Effect<void> {
    const { env, settings, context } = incoming.request
    return Effect.map(Compat.runtime<never>(), (runtime) => {
      const variant = incoming.variant(entry)
      if (this.cache.fillFor(incoming.url, variant)?.isJoinable) return
      const upstream = new UpstreamRequest(this, incoming, entry)
      const finish = (response: HttpResponse): Effect.Effect<unknown, unknown> => {
        incoming.keepCookiesOf(response)
        const cancelOnceDone = (): Effect.Effect<void> =>
          upstream.outcome === undefined ? Effect.void : response.cancel
        return upstream.outcome === undefined ? response.forEach(cancelOnceDone) : response.cancel
      }
      const own = {
        settings: { ...settings, streamTimeout: Math.min(settings.streamTimeout, settings.timeout) },
        context: context.withLife(new Life(context.life.lifetime, Number.POSITIVE_INFINITY))
      }
      const sent = this.sendAs(upstream, incoming, entry, (request) => next(request.copy(own)), variant)
      env.fibers.fork(Effect.ignore(Effect.flatMap(sent, finish)), runtime)
    })
  }

  /** Invalidates what a request changes. With no answer, the server may still have acted. */
  private change(incoming: IncomingRequest, next: Next): Sent {
    const { cache } = this
    const { request, url } = incoming
    const mayStore = request.method === "POST" && !incoming.bypasses
    const upstream = mayStore ? new UpstreamRequest(this, incoming, undefined) : undefined
    const sent = Effect.matchCauseEffect(upstream === undefined ? this.pass(request, next) : next(upstream.request), {
      onSuccess: (response) => {
        // Its own invalidation must not keep its answer out.
        const isLatest = upstream !== undefined && !cache.hasChanged(url, upstream.epoch)
        this.invalidateAfter(sourceOf(response), url, request)
        if (isLatest) upstream.epoch = cache.epoch
        return Effect.succeed(upstream?.answer(response) ?? response)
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
        { step: (request, next) => step.run(request, next), watch: (request) => step.watch(request) } satisfies CacheUse
      )
    }
    return { [CACHE]: join }
  })
