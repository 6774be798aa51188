/** The links to one address of an origin. It measures what becomes of their calls, and tells its owner. */

import * as Compat from "#effect"
import type { StreamError } from "../../../Errors.js"
import { amended, detailOf } from "../../base/errors.js"
import type { Timer } from "../../base/runtime/timers.js"
import { labelOf } from "../../http/origin.js"
import { askedDelay } from "../../http/quota.js"
import type { Loss } from "../../protocol/contract.js"
import type { Call } from "../call/call.js"
import type { ConnectFailure, Dialed } from "../link/dial.js"
import type { Plan } from "../link/transport.js"
import { MAX_RETRY_AFTER } from "../policy/delays.js"
import { isIll, isIllStatus } from "../policy/table.js"
import { isOutOfFiles } from "../pool/capacity.js"
import { OriginPool, type OriginPoolOwner } from "../pool/originPool.js"
import type { PooledLink } from "../pool/pooledLink.js"
import { Health } from "./health.js"
import { Latency } from "./latency.js"
import { senderOf } from "./sender.js"
import type { HostAndPort } from "./settings.js"

/** How long a replica may hold calls up before they look elsewhere. It is the delay between addresses in RFC 8305. */
export const HEAD_START_MILLIS = 250
/** A difference in latency of less than about this is noise. */
const NOISE_MILLIS = 5
/** A replica that fails quickly would look fast, so a failure counts as an answer that took at least this long. */
const FAILURE_MILLIS = 100
const FAILURE_FACTOR = 10

/**
 * An attempt to connect keeps the process running, so one that no call waits for is given up once the origin has been idle
 * for this long. The replica may only be slow, so its next attempt gets twice the time.
 */
const BACKGROUND_MILLIS = 500
const MAX_BACKGROUND_MILLIS = 10_000

/** What the replicas of an origin know together. */
export class Totals {
  /** The calls on their links. */
  active = 0
  /** The calls in their queues that count towards `maxQueued`. */
  backlog = 0
  /** How many calls they have answered with neither a failure nor a refusal. */
  taken = 0
  /** When the latest call was written. */
  sentAt = Number.NEGATIVE_INFINITY
  /** How long the latest good answer took. */
  latency = 0
  /** How long the latest handshake took. */
  handshake = 0
}

export interface ReplicaOwner extends OriginPoolOwner {
  readonly totals: Totals
  /** The calls that count towards `maxQueued`. */
  readonly backlog: number
  onUp(replica: Replica): void
  /** Its calls, or its attempt to connect, have waited for longer than their head start. */
  onStuck(replica: Replica): void
  onUnreachable(replica: Replica, failure: ConnectFailure): void
  /** Its attempt to connect is overdue or has been given up, which is no proof that it is down. */
  onSlowToConnect(replica: Replica): void
  onGoodAnswer(replica: Replica, call: Call): void
  onFailure(replica: Replica, call: Call, what: string, excused: number): void
  /** It has turned a request away. */
  onRefusal(replica: Replica): void
  /** Its trial has ended with neither a good answer nor a failure. */
  onTrialUndecided(replica: Replica): void
}

/** Whether a call's time says something of the replica. A streamed body goes at its sender's pace, and a push has no request. */
const isTimed = (call: Call): boolean => call.upload === undefined && call.attempt.placement !== undefined

/** No other replica would mend a bad option, an Effect for `tls` that fails, or a lack of descriptors. */
const isOurFault = (failure: ConnectFailure): boolean =>
  failure.reason === "InvalidOptions" || isOutOfFiles(failure) || failure.option === "tls"

export class Replica extends OriginPool {
  readonly health = new Health()
  readonly latency = new Latency()
  readonly family: 4 | 6
  /** Whether requests are being spread over it. */
  inRotation = false
  /** Whether calls have waited here for longer than their head start. */
  isStuck = false
  private onLinks = 0
  /** Its part of `totals.backlog`. */
  private backlog = 0
  private dialledAt = 0
  private backgroundMillis = BACKGROUND_MILLIS
  private readonly headStart: Timer
  private readonly background: Timer

  constructor(
    private readonly set: ReplicaOwner,
    readonly address: HostAndPort,
    plan: Plan
  ) {
    const key = labelOf(address)
    const label = key === plan.origin.label ? key : `${plan.origin.label} (${key})`
    super(set, key, { ...plan, origin: { ...plan.origin, address, label } })
    this.family = address.host.includes(":") ? 6 : 4
    this.background = this.env.timers.timer(() => this.checkBackground())
    this.headStart = this.env.timers.timer(() => {
      this.isStuck = true
      set.onStuck(this)
      this.pump()
    })
  }

  /** Its requests in progress, written or not. */
  get load(): number {
    return this.onLinks + this.queued
  }

  cost(now: number): number {
    return (this.latency.expected(now, this.set.totals.latency) + NOISE_MILLIS) * (this.load + 1)
  }

  /** Connects with no call waiting, to learn whether it can. */
  probe(): void {
    const { settings, capacity } = this.set
    if (this.dials.length > 0 || this.sockets >= settings.maxConnections || !capacity.makeRoom()) return
    this.enlist()
    this.connect()
    this.pump()
  }

  /** Gives up its attempts and its idle links, and hands back the calls that it has not written. */
  evacuate(): Array<Call> {
    const calls = this.takeWaiting()
    this.abandonDials()
    this.closeIdle()
    this.pump()
    return calls
  }

  /** Hands back one call that it has not written. */
  handBack(call: Call): void {
    this.queue.remove(call)
    this.countBacklog()
  }

  override connect(): void {
    if (this.dials.length === 0) this.dialledAt = this.env.timers.now()
    super.connect()
  }

  override withdraw(call: Call): void {
    super.withdraw(call)
    this.endTrial(call)
  }

  override onSent(link: PooledLink, call: Call): void {
    super.onSent(link, call)
    this.onLinks++
    this.set.totals.active++
    if (call.attempt.placement === undefined) return
    call.attempt.placement.sentAt = this.set.totals.sentAt = this.env.timers.now()
    if (isTimed(call)) this.latency.onSent(call.attempt.placement.sentAt)
  }

  onAnswered(call: Call): void {
    const { status } = call
    const { placement } = call.attempt
    if (placement === undefined) return
    const now = this.env.timers.now()
    const ill = isIllStatus(status)
    if (isTimed(call)) {
      this.latency.onAnswered(now, now - placement.sentAt)
      if (!ill && status !== 429) this.set.totals.latency = now - placement.sentAt
    }
    // What follows a redirect or a challenge is no retry, and may as well use the same connection.
    if (status < 400 || status === 401) placement.trail.tried.length = 0
    // The errors of a burst come before its slower successes, so each request that still waits excuses one.
    if (ill) this.blame(call, `status ${status}`, this.latency.waiting)
    else this.set.onGoodAnswer(this, call)
    const mayAsk = status === 429 || status === 503
    const rest = mayAsk ? askedDelay(call.fields, Compat.millisOf(this.env.timers.clock)) : undefined
    // A replica that turns requests away need not be ill, but its speed must not win it more of them.
    if (status === 429 || rest) {
      const sender = status === 429 ? senderOf(call) : undefined
      this.health.onRefusal(now, Math.min(rest ?? 0, MAX_RETRY_AFTER), this.set.totals.taken, sender)
      this.set.onRefusal(this)
    } else if (!ill && status !== 401) {
      // A 401 is given before a server decides whether it has room.
      this.health.onTaken()
      this.set.totals.taken++
    }
  }

  override onFailed(link: PooledLink, call: Call, error: StreamError | Loss): void {
    // A lost connection is one failure, however many calls it had.
    const isNews = error._tag === "StreamError" || link.killed.length + link.unprocessed.length === 1
    if (isNews && isIll(error)) this.blame(call, detailOf(error))
    super.onFailed(link, call, error)
  }

  override onReleased(link: PooledLink, call: Call): void {
    const { error } = call
    const { placement } = call.attempt
    this.onLinks--
    this.set.totals.active--
    if (placement !== undefined && isTimed(call) && !call.hasHead) {
      const now = this.env.timers.now()
      this.latency.onUnanswered(now, now - placement.sentAt)
    }
    if (error !== undefined && isIll(error)) {
      if (error._tag === "TimeoutError") this.blame(call, `a timeout (${error.reason})`)
    } else if (call.hasHead && !isIllStatus(call.status)) this.health.failures = 0
    this.endTrial(call)
    super.onReleased(link, call)
  }

  protected override hasQueued(count: number): boolean {
    this.countBacklog()
    return this.set.backlog >= count
  }

  /** An attempt goes on when its calls have left, since its outcome says whether to send others here. */
  protected override onDeserted(): void {
    if (!Number.isFinite(this.set.settings.connectTimeout)) super.onDeserted()
  }

  protected override adjust(): void {
    super.adjust()
    this.countBacklog()
    if (this.dials.length === 0 || this.queued > 0) this.background.clear()
    else if (!this.background.isSet) this.background.set(this.backgroundMillis)
    const isConnecting = !this.isUp && this.dials.length > 0 && !this.health.unreachable
    if (this.queue.size === 0 && !isConnecting) {
      this.isStuck = false
      this.headStart.clear()
    } else if (!this.headStart.isSet) this.headStart.set(Math.max(HEAD_START_MILLIS, 2 * this.set.totals.handshake))
  }

  protected override establish(dialed: Dialed): void {
    // A handshake that took seconds has lost packets, and says nothing of the next one.
    if (!this.isUp) this.set.totals.handshake = Math.min(this.env.timers.now() - this.dialledAt, 2 * HEAD_START_MILLIS)
    super.establish(dialed)
    // At `maxTotalConnections` a probe's link may have been closed already, but the replica did accept it.
    if (this.isUp || this.lastFailure === undefined) this.set.onUp(this)
  }

  protected override failed(given: ConnectFailure): void {
    const { label } = this.origin
    const failure = given.origin === label ? given : amended(given, { origin: label })
    this.backgroundMillis = BACKGROUND_MILLIS
    if (!isOurFault(failure)) this.set.onUnreachable(this, failure)
    super.failed(failure)
  }

  /** Calls that wait only for the stall guard have a link to go to, so they do not count. */
  private countBacklog(): void {
    const backlog = this.guard.isWaiting ? 0 : this.queue.size
    this.set.totals.backlog += backlog - this.backlog
    this.backlog = backlog
  }

  private checkBackground(): void {
    const { totals, backlog } = this.set
    const idleFor = totals.active + backlog > 0 ? 0 : this.env.timers.now() - totals.sentAt
    if (idleFor < this.backgroundMillis) this.background.set(this.backgroundMillis - idleFor)
    else {
      this.abandonDials()
      this.backgroundMillis = Math.min(2 * this.backgroundMillis, MAX_BACKGROUND_MILLIS)
      if (!this.isUp) this.set.onSlowToConnect(this)
      this.pump()
    }
  }

  private blame(call: Call, what: string, excused = 0): void {
    this.latency.raise(this.env.timers.now(), Math.max(FAILURE_MILLIS, FAILURE_FACTOR * this.set.totals.latency))
    this.set.onFailure(this, call, what, excused)
  }

  private endTrial(call: Call): void {
    if (this.health.trial !== call.id) return
    this.health.trial = undefined
    // A trial that lost to its hedge has delayed a request, so the next one is not brought forward.
    if (!call.attempt.placement?.trail.isHedged) this.set.onTrialUndecided(this)
  }
}
