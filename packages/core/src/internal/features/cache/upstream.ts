/** A request that the cache sends to the server, and what its answer does to the cache (RFC 9111 §3 and §4.3). */

import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import { soon } from "../../base/runtime/eventLoop.js"
import type { Request } from "../../client/request/request.js"
import { MadeSource } from "../../client/response/made.js"
import { HttpResponse, sourceOf } from "../../client/response/response.js"
import { isUnframed, type ResponseSource } from "../../client/response/source.js"
import { type Fields, fieldValue, parseLength } from "../../http/fields.js"
import type { Pairs } from "../../http/headerPairs.js"
import type { Call } from "../../transport/call/call.js"
import type { CallWatcher } from "../../transport/call/watcher.js"
import { BodyCopy } from "./bodyCopy.js"
import type { Cache } from "./cache.js"
import { Entry, type Head, supersedes } from "./entry.js"
import type { Fill, Member, Outcome } from "./fill.js"
import type { IncomingRequest } from "./incoming.js"
import { isTelling, namedBy, outdates } from "./invalidation.js"
import { Key, selectedBy } from "./keys.js"
import { type Lingering, Orphan, type OrphanOwner } from "./orphans.js"
import { isServerError } from "./reuse.js"
import type { RewriteCheck } from "./rewrites.js"
import type { PoolEnv } from "./storage.js"
import { conditionsFor, describes, freshened } from "./validation.js"

/** A caller who gives up sooner than this after the request began says nothing of the server. */
const SUSPECT_AFTER = 250

/** A newcomer does not rely on an orphan that nobody waits for, once it is this old. */
const DESERTED_AFTER = 1000

const NO_CONDITIONS: Pairs = []

/** Such a body looks whole however early it is cut, and each later 304 would confirm the part that was stored. */
const endsByClosing = (source: ResponseSource): boolean => !(source instanceof MadeSource) && isUnframed(source)

/** What one pool brings to its requests. */
export interface PoolSide {
  readonly cache: Cache
  readonly rewrites: RewriteCheck | undefined
  readonly lingering: Lingering
  /** The pool's own `timeout`, in milliseconds. */
  readonly timeout: number
  /** The request as it would have come with the token that it left with, if that is another. */
  withLaterToken(incoming: IncomingRequest, final: Request): IncomingRequest | undefined
}

/** One call that was made of the request. A hedge, or an `attemptMiddleware` that repeats it, makes another. */
class CallWatch implements CallWatcher {
  copy: BodyCopy | undefined = undefined

  constructor(
    readonly call: Call,
    /** What the call was made of, after all the steps. */
    readonly request: Request,
    private readonly upstream: UpstreamRequest,
    readonly previous: CallWatch | undefined
  ) {}

  onSent(): void {
    this.upstream.onSent()
  }

  onHead(): void {
    this.upstream.onHead(this)
  }

  takesOver(error: RequestError): boolean {
    return this.upstream.takesOver(this, error)
  }
}

export class UpstreamRequest implements Member, OrphanOwner {
  epoch: number
  outcome: Outcome | undefined = undefined
  private readonly requestTime: number
  /** When its first call was written, which may be long after it began. */
  private sentAt: number | undefined = undefined
  /** Its place among the requests and answers of the cache, from when it began and then from when it was written. */
  private turn: number
  /** Judges the entry that has been saved while it was under way, where that takes a read of the store. */
  private review: Effect.Effect<void, RequestError> | undefined = undefined
  private readonly conditions: Pairs
  /** The fields that went to the server. Undefined if an `attemptMiddleware` has sent nothing, or another request. */
  private sent: Fields | undefined
  private isRewritten = false
  private isGivenUp = false
  private isOvertaken = false
  /** Whether `stored` is to be removed unless the answer replaces it. */
  private isSuperseded = false
  private fill: Fill | undefined = undefined
  private lastCall: CallWatch | undefined = undefined
  /** The copy of the body that `answer` was given. */
  private copy: BodyCopy | undefined = undefined
  private orphan: Orphan | undefined = undefined

  constructor(
    private readonly side: PoolSide,
    private readonly incoming: IncomingRequest,
    /** The entry that could not be used as it was, and that the server may yet confirm. */
    private readonly stored: Entry | undefined
  ) {
    this.epoch = side.cache.epoch
    this.requestTime = incoming.now()
    this.turn = side.cache.sightings.nextTurn()
    this.conditions = stored !== undefined && incoming.isPlain ? conditionsFor(stored) : NO_CONDITIONS
    this.sent = side.rewrites === undefined ? incoming.fields : undefined
  }

  /** What to give the steps below. */
  get request(): Request {
    const { request } = this.incoming
    const conditional = this.conditions.length === 0 ? request : request.adding(this.conditions)
    return this.side.lingering.yieldingTo(conditional).watchedBy((call, final) => {
      this.lastCall = new CallWatch(call, final, this, this.lastCall)
      return this.lastCall
    })
  }

  get hasHead(): boolean {
    return this.copy !== undefined || this.findCall(({ call }) => call.hasHead) !== undefined
  }

  get received(): number {
    return this.copy?.size ?? 0
  }

  get isSuspect(): boolean {
    return this.isGivenUp || (this.orphan !== undefined && this.fill?.waiters === 0 && this.age >= DESERTED_AFTER)
  }

  get isAwaited(): boolean {
    return this.fill !== undefined && this.fill.waiters > 0 && !this.isSuspect
  }

  /** The call that goes on without its caller, if there is one. */
  get orphaned(): Call | undefined {
    return this.orphan?.call
  }

  join(fill: Fill): void {
    this.fill = fill
    fill.add(this)
  }

  isQueuedIn(env: PoolEnv): boolean {
    const isWritten = this.findCall(({ call }) => call.isWritten) !== undefined
    return env === this.incoming.request.env && this.side.rewrites === undefined && !isWritten
  }

  onWaiterGaveUp(): void {
    if (this.age < SUSPECT_AFTER) return
    // Its body takes longer than callers wait, and without the wait they would at least have had its start.
    if (this.hasHead) this.side.cache.unshared.set(this.incoming.url, true)
    this.suspect()
    this.orphan?.review()
  }

  onFillChanged(): void {
    if (this.fill?.outcome === undefined) this.orphan?.review()
    else this.orphan?.drop()
  }

  onOvertaken(): void {
    this.isOvertaken = true
    this.suspect()
  }

  /** The caller has no response. That ends the request, unless its call goes on as an orphan. */
  onCallerLeft(outcome: "dropped" | "failed"): void {
    if (this.orphan === undefined) this.finish(outcome)
  }

  onOrphanLost(wasDropped: boolean): void {
    this.finish(wasDropped ? "dropped" : "failed")
  }

  /** A wait in a queue or for a permit adds nothing to the answer's age, and what was answered meanwhile is older. */
  onSent(): void {
    if (this.sentAt !== undefined) return
    this.sentAt = this.incoming.now()
    this.turn = this.side.cache.sightings.nextTurn()
    this.isOvertaken = false
  }

  onHead(watch: CallWatch): void {
    const { call } = watch
    const { rewrites } = this.side
    const { hasLaterCookies } = watch.request
    if (rewrites !== undefined || hasLaterCookies) {
      this.isRewritten ||= hasLaterCookies || !rewrites?.check(this.incoming, call, watch.request)
      this.sent = this.isRewritten ? undefined : call.request.fields
    }
    watch.copy = this.copyOf(call)
    if (this.orphaned === call) this.answerLater(call)
  }

  /** The caller of a call that has been written is leaving. Gives whether the call is to go on as an orphan. */
  takesOver(watch: CallWatch, error: RequestError): boolean {
    const { call } = watch
    const { fill, side, copy } = this
    if (fill === undefined || fill.outcome !== undefined || this.outcome !== undefined) return false
    if (call.hasHead && !watch.copy?.isOpen) return false
    if (copy === undefined) {
      // An `attemptMiddleware` may change or refuse a response, so only one that it has handed on may be stored.
      if (side.rewrites !== undefined) return false
      // While another call of the request is alive, this one is only the loser of a hedge.
      if (this.findCall((other) => other !== watch && other.call.error === undefined) !== undefined) return false
    } else if (copy !== watch.copy) return false
    // The pool's `timeout` is the fill's own limit, and the pool must learn from a call that reaches it.
    const isSilent = error._tag === "TimeoutError" && error.reason !== "Deadline"
    if (isSilent && !(this.isAwaited && call.limits.timeout < side.timeout)) return false

    // A caller who cancels a body, or stops streaming it, has not given up on the server, and does not want the rest.
    const wantedAll = copy === undefined || call.body.isBuffered
    if ((isSilent || wantedAll) && this.age >= SUSPECT_AFTER) this.suspect()
    const { lifetime } = this.incoming.request.context.life
    if (!this.isAwaited && !(wantedAll && side.lingering.admits(call, lifetime))) return false
    this.orphan = new Orphan(call, this, lifetime, side.lingering)
    this.orphan.start()
    if (call.hasHead && copy === undefined) this.answerLater(call)
    return true
  }

  /** Gives the caller's response, or undefined if a 304 was about another body than the one that is stored. */
  answer(response: HttpResponse): HttpResponse | undefined {
    const { incoming, stored } = this
    const source = sourceOf(response)
    const { status } = source
    if (!this.isRewritten) this.learnFrom(source)
    if (stored !== undefined && status === 304) return this.notModified(response, source, stored)
    if (isServerError(status) && stored !== undefined) {
      this.finish("failed")
      const stale = this.side.cache.inPlaceOfError(incoming, stored)
      if (stale !== undefined) source.cancel()
      return stale ?? response
    }
    if (incoming.line.method === "HEAD") this.compareHead(source)
    else {
      this.isSuperseded = supersedes(status)
      const copy = source instanceof MadeSource ? this.copyOf(source) : this.findCall((it) => it.call === source)?.copy
      // A response that an `attemptMiddleware` made does not flow until it is read, and waiters must not depend on that.
      if (copy !== undefined) source.catchUp()
      if (copy !== undefined && this.sent !== undefined) {
        this.copy = copy
        copy.report()
      } else {
        if (response.ok && this.fill !== undefined) this.side.cache.unshared.set(incoming.url, true)
        this.finish(status >= 500 ? "failed" : "unshared")
      }
    }
    return response
  }

  /** Holds a response back until no entry that it contradicts is left in the store. */
  afterReview(response: HttpResponse): Effect.Effect<HttpResponse> {
    if (this.review === undefined) return Effect.succeed(response)
    return Compat.onInterrupt(Effect.as(Effect.ignore(this.review), response), () => sourceOf(response).cancel())
  }

  onCopy({ state, entry }: BodyCopy): void {
    if (state === "whole") this.save(entry)
    else if (state === "tooLarge") this.finish("unshared")
    else if (state !== "open") this.finish(state === "cancelled" ? "dropped" : "failed")
    if (state === "corrupt") this.side.cache.storage.remove(this.incoming, entry, this.incoming.request.env)
  }

  /** The first outcome stands. */
  private finish(outcome: Outcome, entry?: Entry): void {
    if (this.outcome !== undefined) return
    this.outcome = outcome
    const { incoming, stored, fill } = this
    const { cache } = this.side
    if (outcome === "unshared" && fill?.waiters) cache.unshared.set(incoming.url, true)
    else if (outcome === "stored") cache.unshared.delete(incoming.url)
    if (stored !== undefined && this.isSuperseded && (outcome === "stored" || outcome === "unshared")) {
      const isReplaced = entry !== undefined && incoming.variant(stored) === incoming.variant(entry)
      if (!isReplaced) cache.outdate(incoming, stored, this)
    }
    if (entry !== undefined) fill?.overtake(this)
    fill?.onMemberEnded(this, incoming, outcome, entry)
    this.orphan?.drop()
  }

  private get age(): number {
    return this.incoming.now() - this.requestTime
  }

  private suspect(): void {
    if (this.isGivenUp) return
    this.isGivenUp = true
    if (this.fill?.latest === this) this.fill.onSuspect()
  }

  private findCall(test: (watch: CallWatch) => boolean): CallWatch | undefined {
    let watch = this.lastCall
    while (watch !== undefined && !test(watch)) watch = watch.previous
    return watch
  }

  /** Does for an orphan what its caller's fiber would have done: outside the parser's callback, and after it. */
  private answerLater(call: Call): void {
    soon(() => this.outcome === undefined && this.answer(new HttpResponse(call)))
  }

  /**
   * Acts on a head at once, whatever becomes of its body. It may contradict the entry that was found, one that has been
   * saved since, or one that is still on its way.
   */
  private learnFrom(source: ResponseSource): void {
    const { incoming } = this
    if (incoming.line.method === "POST" || !isTelling(source.status)) return
    this.learnFor(incoming, source)
    const renewed = this.lastCall && this.side.withLaterToken(incoming, this.lastCall.request)
    if (renewed !== undefined) this.learnFor(renewed, source)
  }

  private learnFor(incoming: IncomingRequest, { status, fields: answer }: ResponseSource): void {
    const { cache } = this.side
    const { found, fields } = incoming
    const isRival = incoming.isPlain && !incoming.bypasses
    const judge = (entry: Entry | undefined): void => {
      if (entry === undefined || !outdates(incoming, status, answer, entry)) return
      const yields = isRival && entry !== found && !this.isLaterThan(entry) && describes(answer, entry) !== false
      if (!yields) cache.outdate(incoming, entry, this)
    }
    judge(found)
    const again = cache.storage.findAgain(incoming, incoming.request, incoming.saves)
    if (Effect.isEffect(again)) this.review = Effect.andThen(this.review ?? Effect.void, Effect.map(again, judge))
    else judge(again)
    // Most misses have no other request beside them, and need leave no record.
    if (incoming === this.incoming && this.fill?.isContested === false && !found?.isOutdated) return
    const key = new Key(incoming.url, incoming.owner, incoming.unlisted, fields)
    const line = { method: incoming.line.method }
    cache.sightings.add({
      key,
      line,
      fields,
      status,
      answer,
      sent: this.turn,
      came: cache.sightings.nextTurn(),
      isRival
    })
  }

  private isLaterThan({ requestTime }: Entry): boolean {
    return requestTime < (this.sentAt ?? this.requestTime)
  }

  private headOf({ status, protocol, fields }: ResponseSource): Head {
    return { status, protocol, fields, requestTime: this.sentAt ?? this.requestTime, responseTime: this.incoming.now() }
  }

  private mayStore(entry: Entry): boolean {
    const { incoming, sent } = this
    if (sent === undefined || incoming.bypasses || !entry.isStorable(incoming.fields) || !entry.isReusable) return false
    return sent === incoming.fields || selectedBy(entry.vary, sent) === selectedBy(entry.vary, incoming.fields)
  }

  /** Begins to copy a body, if its response may be stored. */
  private copyOf(source: ResponseSource): BodyCopy | undefined {
    const { incoming, stored } = this
    const { cache } = this.side
    const { status, fields } = source
    if (incoming.line.method === "HEAD" || (stored !== undefined && !supersedes(status))) return undefined
    // The answer to a POST is for later GETs only if it says so, and for how long (RFC 9110 §9.3.3).
    const isPost = incoming.line.method === "POST"
    if (isPost && (status !== 200 || namedBy("content-location", fields, incoming.url) !== incoming.url))
      return undefined
    const entry = new Entry(this.headOf(source), cache.shared)
    if (!this.mayStore(entry) || (isPost && !entry.hasExplicitLifetime)) return undefined
    if (endsByClosing(source) || (!entry.isPublic && incoming.opensSession(fields))) return undefined
    const length = fieldValue(fields, "content-length")
    const copy = new BodyCopy(entry, this, cache.copyBudget, length === undefined ? Number.NaN : parseLength(length))
    return source.body.watch(copy) ? copy : undefined
  }

  private save(entry: Entry): void {
    const { incoming } = this
    const { cache } = this.side
    const isOld = this.isOvertaken || cache.sightings.contradicts(incoming, entry, this.turn)
    if (isOld || cache.hasChanged(incoming.url, this.epoch)) this.finish("dropped")
    else {
      cache.storage.save(incoming, entry, incoming.request.env)
      this.finish(entry.lifetime > entry.age(incoming.now()) ? "stored" : "unshared", entry)
    }
  }

  private renew(stored: Entry, source: ResponseSource): Entry {
    const entry = freshened(stored, this.headOf(source))
    this.isSuperseded = this.sent !== undefined
    if (stored.isOutdated) this.finish("dropped")
    else if (this.mayStore(entry)) this.save(entry)
    else this.finish("unshared")
    return entry
  }

  private notModified(response: HttpResponse, source: ResponseSource, stored: Entry): HttpResponse | undefined {
    const isSame = describes(source.fields, stored)
    if (this.conditions.length === 0) {
      // It answers the caller's own condition, which may be about another body.
      if (isSame) this.renew(stored, source)
      else this.finish("dropped")
      return response
    }
    // A date cannot tell this user's body from the one that was fetched without a credential.
    if (this.isRewritten || (isSame === false && fieldValue(source.fields, "etag") !== undefined)) {
      this.finish("unshared")
      return undefined
    }
    return this.incoming.revalidated(this.renew(stored, source), response)
  }

  /** RFC 9111 §4.3.5. */
  private compareHead(source: ResponseSource): void {
    const { stored } = this
    if (stored?.status === source.status && describes(source.fields, stored)) this.renew(stored, source)
    else {
      this.isSuperseded = source.status !== 405 && supersedes(source.status)
      this.finish("unshared")
    }
  }
}
