/**
 * A pool's links to one origin, and the calls that wait for them.
 *
 * - Calls are written in the order they were made, except while their callers are giving up (policy/overload.ts).
 * - Until a link shows that the origin speaks HTTP/1.1, only one attempt to connect runs at a time.
 */

import { ConnectionError, type StreamError } from "../../../Errors.js"
import { forGood } from "../../base/errors.js"
import type { Timer } from "../../base/runtime/timers.js"
import type { Loss } from "../../protocol/contract.js"
import { asConnectFailure, closedForGood, closedLocally, isCertificateRefusal } from "../../protocol/losses.js"
import type { Call, Route } from "../call/call.js"
import type { ConnectFailure, Dialed } from "../link/dial.js"
import { Dispatcher } from "../link/dispatcher.js"
import type { Env } from "../link/env.js"
import { asksForHttp1, offersHttp2 } from "../link/http1Fallback.js"
import type { Plan } from "../link/transport.js"
import { Overload } from "../policy/overload.js"
import { type Capacity, type Holder, isOutOfFiles, SHED_PAUSE_MILLIS } from "./capacity.js"
import { Hedges } from "./hedges.js"
import { LongExchanges } from "./longExchanges.js"
import { PooledLink, type PooledLinkOwner } from "./pooledLink.js"
import { ReadyLinks } from "./readyLinks.js"
import type { PoolSettings } from "./settings.js"

/** The HTTP/2 error code by which node:http2 says that a connection has used up its memory. */
const ENHANCE_YOUR_CALM = 0xb

/** After a failed attempt, an origin that still has links makes do with them for this long. */
const PAUSE_MILLIS = 1000
/** The waiting calls fail once this many links in a row have allowed no stream. */
const MAX_BARREN_LINKS = 3

/** What the pool of one origin needs of the whole pool. */
export interface OriginPoolOwner {
  readonly env: Env
  readonly settings: PoolSettings
  readonly capacity: Capacity
  readonly closed: boolean
  /** The origin has its first call. */
  remember(pool: OriginPool): void
  /** The origin has no call, link or dial left. */
  forget(pool: OriginPool): void
  rememberHttp1(key: string): void
  countReplay(): void
}

/** Whether the server has allowed no stream on a link, and never served a request on it either. */
const isBarren = (link: PooledLink): boolean => link.session.concurrency === 0 && !link.answered

/** Whether a link that takes nothing now may soon take everything that waits, so that another would be in vain. */
const isUndecided = (link: PooledLink): boolean =>
  !link.retiring && (link.session.concurrency === undefined || link.session.inDoubt === true || isBarren(link))

/** Whether a call has ended because its caller would wait no longer. */
const wasGivenUp = ({ error, hasHead, body, attempt, isWritten }: Call): boolean => {
  if (error?.reason === "Deadline") return true
  // Once a call is written its `timeout` starts afresh, so the queue is not to blame for that.
  if (error?._tag === "TimeoutError") return !isWritten
  // The loser of a hedge, a body that nobody asked for and the rest of a stream are cancelled by design.
  return error?.reason === "Cancelled" && !attempt.trail?.isHedged && (!hasHead || (body.hasReader && !body.isStreamed))
}

/** The error of a call that `maxQueued` turns away. */
export const queueIsFull = (label: string, maxQueued: number): ConnectionError => {
  const detail = `as many requests as maxQueued (${maxQueued}) allows are waiting already`
  return new ConnectionError({ reason: "Limit", option: "maxQueued", origin: label, detail, unprocessed: true })
}

export class OriginPool extends Dispatcher<PooledLink> implements Route, PooledLinkOwner, Holder {
  private readonly ready = new ReadyLinks()
  /** The links that can take requests, now or later. One that is draining after a GOAWAY leaves room for another. */
  private usable = 0
  private mayMultiplex: boolean
  private barrenLinks = 0
  private remembered = false
  private hasWaiting = false
  /** Whether more calls than `maxQueued` were let in, because they waited only for the stall guard. */
  private overfull = false
  private outOfFiles = false
  private hedges: Hedges | undefined = undefined
  private long: LongExchanges | undefined = undefined
  private overload: Overload | undefined = undefined
  private readonly dialPause: Timer

  constructor(
    private readonly owner: OriginPoolOwner,
    readonly key: string,
    plan: Plan
  ) {
    super(owner.env, plan)
    this.mayMultiplex = [plan, ...plan.hops.filter((hop) => hop.forward)].some(offersHttp2)
    this.dialPause = this.env.timers.timer(() => this.pump())
  }

  get isUp(): boolean {
    return this.usable > 0
  }

  get isCrowded(): boolean {
    return this.queued > this.dials.length || this.owner.capacity.isFull
  }

  get sockets(): number {
    return this.links.length + this.dials.length
  }

  get queued(): number {
    return this.queue.size + (this.hedges?.size ?? 0)
  }

  /** An origin that has no socket also waits for its turn under `maxTotalConnections`, so that queue's moves count too. */
  override queueMovedAt(): number {
    const own = super.queueMovedAt()
    return this.sockets > 0 ? own : Math.max(own, this.owner.capacity.movedAt)
  }

  /** Whether another link would cost some other origin or replica one of its own. */
  get wouldNeedRoom(): boolean {
    return this.owner.capacity.isFull
  }

  dispatch(call: Call): void {
    if (this.owner.closed) {
      call.fail(forGood(closedForGood(this.origin.label)))
      return
    }

    if (call.attempt.trail?.isHedged ? this.setApart(call) || this.sendNow(call) : this.sendNow(call)) return
    const { maxQueued } = this.owner.settings
    if (this.guard.isWaiting) this.overfull = maxQueued < Number.POSITIVE_INFINITY
    else if (this.hasQueued(maxQueued)) {
      call.fail(queueIsFull(this.origin.label, maxQueued))
      return
    }
    this.enlist()
    this.queue.add(call)
    this.pump()
  }

  withdraw(call: Call): void {
    if (!this.hedges?.remove(call)) this.queue.remove(call)
    this.noteIfGivenUp(call)
    if (this.mayMultiplex) for (const link of this.links) link.session.suspect?.()
    if (this.queued === 0) this.onDeserted()
    this.pump()
  }

  replays(call: Call, error: StreamError | Loss): boolean {
    const moved = asksForHttp1(error)
    if (isCertificateRefusal(error) || (moved && !this.movedToHttp1)) return false
    // A server may close an idle connection just as a request is on its way (RFC 9112 §9.3.1).
    const isSpent = error._tag === "DownError" || (error._tag === "StreamError" && error.code === ENHANCE_YOUR_CALM)
    const cutOff = isSpent && (call.reused || moved) && call.request.idempotent
    if (!(error.unprocessed || cutOff) || call.attempt.replays >= this.owner.settings.maxReplays || this.owner.closed) {
      return false
    }
    this.owner.countReplay()
    return true
  }

  onSent(link: PooledLink, call: Call): void {
    if (call.attempt.trail !== undefined) call.attempt.trail.link = link
    this.overload?.onServed()
  }

  onFailed(_link: PooledLink, call: Call, error: StreamError | Loss): void {
    // What killed one idle socket unnoticed, such as a NAT or a restart, has most likely killed the others.
    const wasDead = error.reason === "Lost" || error.reason === "PeerClosed"
    if (wasDead && call.reused && !call.hasHead) this.closeIdle()
  }

  onReleased(link: PooledLink, call: Call): void {
    this.long?.forget(link)
    this.noteIfGivenUp(call)
    if (call.reused && call.error?.reason === "Response") this.closeIdle(this.env.timers.now() - call.limits.timeout)
    this.owner.capacity.onReleased(this, link)
  }

  onAvailable(link: PooledLink): void {
    this.ready.add(link)
    if (link.session.isBehind) this.guard.catchUp()
    if (this.queued > 0 || !link.used) this.pump()
  }

  onRetiring(link: PooledLink): void {
    this.usable--
    this.long?.forget(link)
    // An unused link closes at once, and `onClosed` then decides whether to dial again.
    if (link.used) this.pump()
  }

  onClosed(link: PooledLink, loss: Loss): void {
    this.links = this.links.filter((other) => other !== link)
    if (!link.retiring) this.usable--
    this.ready.remove(link)
    const failure = this.queue.size > 0 ? this.failureOf(link, loss) : undefined
    if (failure === undefined) this.pump()
    else this.failed(failure)
  }

  /** Gives the links that it has closed. */
  close(why?: string): ReadonlyArray<PooledLink> {
    const { links } = this
    this.abandonDials()
    for (const call of this.takeWaiting()) call.fail(closedForGood(this.origin.label))
    for (const link of links) link.session.destroy(closedLocally(this.origin.label, why))
    this.pump()
    return links
  }

  abandonOneDial(): void {
    const newest = this.dials[this.dials.length - 1]
    this.dials = this.dials.slice(0, -1)
    newest()
  }

  protected enlist(): void {
    if (!this.remembered) this.owner.remember(this)
    this.remembered = true
  }

  /** The last waiting call has been withdrawn. */
  protected onDeserted(): void {
    this.abandonDials()
  }

  protected takeWaiting(): Array<Call> {
    return [...this.queue.takeAll(), ...(this.hedges?.takeAll() ?? [])]
  }

  /** Has a hedge wait for another link than the HTTP/2 one of its first copy, if there is room for one. */
  private setApart(call: Call): boolean {
    const rival = this.links.find((link) => link === call.attempt.trail?.link && link.multiplexes)
    if (rival === undefined || this.owner.settings.maxConnections === 1) return false
    this.hedges ??= new Hedges()
    this.hedges.add(call, rival)
    this.pump()
    return true
  }

  protected hasQueued(count: number): boolean {
    return this.queue.size >= count
  }

  protected closeIdle(since = Number.POSITIVE_INFINITY): void {
    const stale = this.links.filter((link) => link.isIdleSince(since))
    // Closing one link sends the waiting calls to the next, so all are withdrawn before any is closed.
    for (const link of stale) this.ready.remove(link)
    for (const link of stale) link.expire()
  }

  protected onMovedToHttp1(): void {
    this.mayMultiplex = false
    this.owner.rememberHttp1(this.key)
    this.abandonDials()
    for (const link of this.links) if (link.multiplexes) this.ready.remove(link)
  }

  protected override nextCall(): Call | undefined {
    const { first } = this.queue
    if (first === undefined || this.overload === undefined) return first
    return this.overload.prefersNewest(first.attempt.queuedAt as number, this.env.timers.now())
      ? this.queue.last
      : first
  }

  /**
   * A call that is written too late counts as well. Its cancel frees a link for the next one, which is as late, so under
   * a steady overload nobody may ever give up in the queue itself.
   */
  private noteIfGivenUp(call: Call): void {
    const { queuedAt } = call.attempt
    if (queuedAt === undefined || this.queue.size === 0 || !wasGivenUp(call)) return
    this.overload ??= new Overload()
    this.overload.onGaveUp(queuedAt, this.env.timers.now())
  }

  protected linkFor(call: Call): PooledLink | undefined {
    for (let link = this.ready.find(call); link !== undefined; link = this.ready.find(call)) {
      // A link that was opened for a waiting call serves it, however short `idleTimeout` and `maxLifetime` are.
      if (link.isOverdue && (link.used || !call.isQueued)) link.retire()
      else return this.guard.allowsWrite() ? link : undefined
    }
    return undefined
  }

  /** What the waiting calls should fail with, when the end of a link shows that dialling again would be in vain. */
  private failureOf(link: PooledLink, loss: Loss): ConnectFailure | undefined {
    if (isCertificateRefusal(loss)) return loss
    if (link.dismissed) return undefined
    if (isBarren(link)) {
      if (++this.barrenLinks < MAX_BARREN_LINKS) return undefined
      this.abandonDials()
      const what = `the server allowed no streams on ${this.barrenLinks} connections in a row`
      const detail = `${what} (SETTINGS_MAX_CONCURRENT_STREAMS is 0)`
      return new ConnectionError({ reason: "Limit", origin: this.origin.label, detail, unprocessed: true })
    }
    // Dialling again for a server that hangs up before it takes a request would be a hot loop.
    return link.used || link.isSpare || this.guard.isWaiting ? undefined : asConnectFailure(loss)
  }

  protected adjust(): void {
    const { queue } = this
    const { capacity, settings } = this.owner
    this.hedges?.send(this.links, queue)
    if (this.overfull && !this.guard.isWaiting) {
      this.overfull = false
      for (let call = queue.last; call !== undefined && this.hasQueued(settings.maxQueued + 1); call = queue.last) {
        queue.remove(call)
        call.fail(queueIsFull(this.origin.label, settings.maxQueued))
      }
    }
    if (this.hasWaiting !== this.queued > 0) {
      this.hasWaiting = !this.hasWaiting
      this.barrenLinks = 0
      this.overload = undefined
    }
    capacity.update(this)
    if (this.sockets === 0 && capacity.isWaiting(this)) this.lastFailure ??= this.noRoom()
    if (this.remembered && this.queued + this.sockets === 0) {
      this.remembered = false
      this.dialPause.clear()
      this.guard.reset()
      this.owner.forget(this)
    }
  }

  private countLong(): number {
    if (this.owner.settings.isLimitHard) return 0
    this.long ??= new LongExchanges(this.env.timers, this)
    return this.long.count()
  }

  private noRoom(): ConnectionError {
    const what = `all the connections that maxTotalConnections (${this.owner.settings.maxTotalConnections}) allows were busy`
    return new ConnectionError({
      reason: "Limit",
      option: "maxTotalConnections",
      origin: this.origin.label,
      detail: what,
      unprocessed: true
    })
  }

  needsLink(): boolean {
    if (this.guard.isWaiting || this.owner.closed) return false
    const opening = this.dials.length
    if (this.queued <= opening) return false
    const excess = this.usable + opening - this.owner.settings.maxConnections
    if (excess >= 0 && excess >= this.countLong()) return false
    if (this.dialPause.isSet && (this.outOfFiles || this.usable + opening > 0)) return false
    // Attempts that kept overlapping would never all have failed, and the calls would wait for ever.
    if (this.lastFailure !== undefined && this.usable === 0 && opening > 0) return false
    return !this.mayMultiplex || (opening === 0 && !this.links.some(isUndecided))
  }

  protected establish(dialed: Dialed): void {
    this.usable++
    this.mayMultiplex = dialed.driver.multiplexes
    if (this.links.length === 0) this.guard.reset()
    const link = new PooledLink(this.env, this.origin, dialed, this, this.owner.capacity.idle, this.owner.settings)
    link.isSpare = this.queued === 0
    this.start(link)
  }

  /** The waiting calls fail only when nothing is left that could serve them. */
  protected failed(failure: ConnectFailure): void {
    this.lastFailure = failure
    this.outOfFiles = isOutOfFiles(failure) && this.owner.capacity.shed()
    if (this.outOfFiles) this.dialPause.set(SHED_PAUSE_MILLIS)
    else if (this.usable + this.dials.length === 0) this.queue.failAll(failure)
    else this.dialPause.set(PAUSE_MILLIS)
    this.pump()
  }
}
