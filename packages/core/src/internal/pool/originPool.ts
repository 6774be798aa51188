/**
 * A pool's links to one origin, and the calls that wait for them.
 *
 * - Calls are written in the order they were made.
 * - Until a link shows that the origin speaks HTTP/1.1, only one attempt to connect runs at a time.
 */
import type { StreamError } from "../../Errors.js"
import * as Metrics from "../../Metrics.js"
import type { Call, Route } from "../call.js"
import { CallQueue } from "../callQueue.js"
import type { Loss } from "../contract.js"
import { type ConnectFailure, type Dialed, dial } from "../dial.js"
import type { Env } from "../env.js"
import type { LinkOwner } from "../link.js"
import { asConnectFailure, closedForGood, closedLocally } from "../losses.js"
import type { Origin } from "../origin.js"
import { isIdempotent } from "../request.js"
import type { Deadline } from "../timers.js"
import type { Plan } from "../transport.js"
import type { Origins } from "./origins.js"
import { PooledLink } from "./pooledLink.js"

/** After a failed attempt, an origin that still has links makes do with them for this long. */
const PAUSE_MILLIS = 1000

export class OriginPool implements Route, LinkOwner<PooledLink> {
  readonly env: Env
  readonly origin: Origin
  readonly queue: CallQueue
  readonly links = new Set<PooledLink>()
  /** The functions that abandon the attempts in progress. */
  readonly attempts = new Set<() => void>()
  lastFailure: ConnectFailure | undefined = undefined
  /** Links that may take a request. The most recently used is on top, so that the rest can go idle and expire. */
  private ready: Array<PooledLink> = []
  /** The links that can take requests, now or later. One that is draining after a GOAWAY leaves room for another. */
  private usable = 0
  private mayMultiplex: boolean
  private remembered = false
  private waiting = false
  private pumping = false
  private readonly pause: Deadline

  constructor(
    private readonly origins: Origins,
    readonly key: string,
    private readonly plan: Plan
  ) {
    this.env = origins.env
    this.origin = plan.origin
    this.queue = new CallQueue(this.env)
    this.mayMultiplex = [plan, ...plan.hops.filter((hop) => hop.forward)].some(({ offer }) =>
      offer.some((speaker) => speaker.name === "http2")
    )
    this.pause = this.env.timers.deadline(() => this.pump())
  }

  get isUp(): boolean {
    return this.usable > 0
  }

  dispatch(call: Call): void {
    if (this.origins.closed) {
      call.fail(closedForGood(this.origin.label))
      return
    }
    const link = this.queue.size === 0 ? this.linkFor(call) : undefined
    if (link !== undefined) {
      link.send(call)
      return
    }
    if (!this.remembered) this.origins.remember(this)
    this.remembered = true
    this.queue.add(call)
    this.pump()
  }

  withdraw(call: Call): void {
    this.queue.remove(call)
    if (this.queue.size === 0) this.abandonAttempts()
    this.pump()
  }

  replays(call: Call, error: StreamError | Loss): boolean {
    // A server may close an idle connection just as a request is on its way (RFC 9112 §9.3.1).
    const stale = error._tag === "DownError" && call.reused && isIdempotent(call.request.method)
    if (!(error.unprocessed || stale) || call.replayCount >= this.origins.settings.maxReplays || this.origins.closed) {
      return false
    }
    call.replayCount++
    this.origins.replays++
    this.env.count(Metrics.replays, 1)
    return true
  }

  onAvailable(link: PooledLink): void {
    if (!link.listed) this.ready.push(link)
    link.listed = true
    if (this.queue.size > 0) this.pump()
  }

  onRetiring(link: PooledLink): void {
    this.usable--
    // An unused link closes at once, and `onClosed` judges it.
    if (link.used) this.pump()
  }

  onClosed(link: PooledLink, loss: Loss): void {
    link.stopExpiry()
    this.links.delete(link)
    if (!link.retiring) this.usable--
    if (link.listed) this.ready = this.ready.filter((other) => other !== link)
    // Dialling again for a server that hangs up before it takes a request would be a hot loop.
    if (!link.used && this.queue.size > 0) this.failed(asConnectFailure(loss))
    else this.pump()
  }

  expire(link: PooledLink): void {
    link.session.shutdown()
    if (!link.closed) link.session.destroy(closedLocally(this.origin.label, "the connection was idle"))
  }

  close(): void {
    this.abandonAttempts()
    this.queue.failAll(closedForGood(this.origin.label))
    for (const link of [...this.links]) link.session.destroy(closedLocally(this.origin.label, "the pool was closed"))
    this.pump()
  }

  private linkFor(call: Call): PooledLink | undefined {
    const { ready } = this
    while (ready.length > 0) {
      const link = ready[ready.length - 1]
      if (link.accepts(call)) return link
      link.listed = false
      ready.pop()
    }
    return undefined
  }

  private pump(): void {
    if (this.pumping) return
    this.pumping = true
    const { queue } = this
    for (let call = queue.first; call !== undefined; call = queue.first) {
      const link = this.linkFor(call)
      if (link === undefined) break
      queue.remove(call)
      link.send(call)
    }
    this.pumping = false
    if (this.waiting !== queue.size > 0) {
      this.waiting = !this.waiting
      this.origins.countBusy(this.waiting ? 1 : -1)
    }
    while (this.needsLink()) this.connect()
    if (this.remembered && queue.size + this.links.size + this.attempts.size === 0) {
      this.remembered = false
      this.pause.clear()
      this.origins.forget(this)
    }
  }

  private needsLink(): boolean {
    const opening = this.attempts.size
    if (this.queue.size <= opening || this.usable + opening >= this.origins.settings.maxConnections) return false
    if (this.pause.isSet && this.usable + opening > 0) return false
    // Attempts that kept overlapping would never all have failed, and the calls would wait for ever.
    if (this.lastFailure !== undefined && this.usable === 0 && opening > 0) return false
    if (!this.mayMultiplex) return true
    // A link that does not know its stream limit yet may well take everything that waits.
    return opening === 0 && ![...this.links].some((link) => !link.retiring && link.session.concurrency === undefined)
  }

  private connect(): void {
    const abandon = dial(this.env, this.plan, (result) => {
      this.attempts.delete(abandon)
      if ("stream" in result) this.establish(result)
      else this.failed(result)
    })
    this.attempts.add(abandon)
  }

  private establish(dialed: Dialed): void {
    const link = new PooledLink(this.origins, this, dialed)
    this.links.add(link)
    this.usable++
    this.mayMultiplex = link.protocol === "http2"
    this.lastFailure = undefined
    link.session.start()
    if (!link.closed) this.onAvailable(link)
  }

  /** The waiting calls fail only when nothing is left that could serve them. */
  private failed(failure: ConnectFailure): void {
    this.lastFailure = failure
    if (this.usable + this.attempts.size === 0) this.queue.failAll(failure)
    else this.pause.set(PAUSE_MILLIS)
    this.pump()
  }

  private abandonAttempts(): void {
    for (const abandon of this.attempts) abandon()
    this.attempts.clear()
  }
}
