import type { StreamError } from "../../../Errors.js"
import type { LinkedList } from "../../base/runtime/linkedList.js"
import type { Timer } from "../../base/runtime/timers.js"
import { fieldValue } from "../../http/fields.js"
import type { Origin } from "../../http/origin.js"
import type { Loss, WireExchange } from "../../protocol/contract.js"
import { closedLocally } from "../../protocol/losses.js"
import type { Call } from "../call/call.js"
import type { Dialed } from "../link/dial.js"
import type { Env } from "../link/env.js"
import { Link, type LinkOwner } from "../link/link.js"
import type { PoolSettings } from "./settings.js"

/** How far ahead of a server's own idle timeout the link closes, so that no request meets the server's close. */
const HINT_MARGIN = 1000

export interface PooledLinkOwner extends LinkOwner<PooledLink> {
  /** The calls that wait for a link. */
  readonly queued: number
  onSent(link: PooledLink, call: Call): void
  onAnswered?(call: Call): void
  onFailed(link: PooledLink, call: Call, error: StreamError | Loss): void
  onReleased(link: PooledLink, call: Call): void
}

/** A link that expires when idle or old, and does not keep the process running meanwhile. */
export class PooledLink extends Link {
  /** Its neighbours among the idle links. */
  older: PooledLink | undefined = undefined
  newer: PooledLink | undefined = undefined
  /** Whether it takes no requests for now, so that it can make room for another origin. */
  paused = false
  /** It is not paused again before this time. */
  pinnedUntil = Number.NEGATIVE_INFINITY
  /** The latest exchange while it lasts, and when it began. */
  latest: Call | undefined = undefined
  latestAt = 0
  /** Whether it opened with no call waiting. It can then die unnoticed, like one that has been used. */
  isSpare = false
  private busy = false
  private idleAt = this.openedAt
  private idleMillis: number
  private hint: string | undefined = undefined
  private readonly expiry: Timer

  constructor(
    env: Env,
    origin: Origin,
    dialed: Dialed,
    private readonly pool: PooledLinkOwner,
    private readonly idle: LinkedList<PooledLink>,
    private readonly limits: Pick<PoolSettings, "idleTimeout" | "maxLifetime">
  ) {
    super(env, origin, dialed, pool)
    this.idleMillis = limits.idleTimeout
    this.expiry = this.timers.timer(() => this.expire())
    this.expiry.set(this.idleMillis)
    this.stream.holdProcess(false)
    idle.add(this)
  }

  /** Whether it is too old, or has been idle for too long. After a stall that is so before the timer has rung. */
  get isOverdue(): boolean {
    return this.expiry.isOverdue || this.lifeLeft === 0
  }

  /** Whether a call is about to be written to it, though it is idle. */
  get isWanted(): boolean {
    return this.pool.queued > 0 && !this.retiring && !this.paused
  }

  /** Whether it has waited for a request since `time`. */
  isIdleSince(time: number): boolean {
    return !this.busy && (this.used || this.isSpare) && this.idleAt <= time
  }

  /** Closes an idle link at once. */
  expire(): void {
    this.idle.remove(this)
    this.session.shutdown()
    if (!this.closed) this.session.destroy(closedLocally(this.origin, "the connection was idle"))
  }

  /** Like `dismiss`, but the server is told nothing until the link is idle: some drop their streams at a GOAWAY. */
  retire(): void {
    if (this.busy) {
      this.dismissed = true
      this.onRetiring()
    } else this.dismiss()
  }

  override accepts(call: Call): boolean {
    return !this.paused && super.accepts(call)
  }

  override adopt(call: Call, wire: WireExchange): void {
    this.setBusy(true)
    this.latest = call
    this.latestAt = this.timers.now()
    super.adopt(call, wire)
    call.reused ||= this.isSpare
    this.pool.onSent(this, call)
  }

  override release(call: Call): void {
    if (this.latest === call) this.latest = undefined
    super.release(call)
    if (this.active === 0) this.setBusy(false)
    this.pool.onReleased(this, call)
  }

  override onFailed(call: Call, error: StreamError | Loss): void {
    super.onFailed(call, error)
    this.pool.onFailed(this, call, error)
  }

  override onAnswered(call: Call): void {
    super.onAnswered(call)
    this.pool.onAnswered?.(call)

    const hint = fieldValue(call.fields, "keep-alive")
    if (hint === undefined || hint === this.hint) return
    this.hint = hint
    const millis = Number(/timeout\s*=\s*"?(\d+)/i.exec(hint)?.[1]) * 1000
    if (millis >= 0) this.idleMillis = Math.min(this.limits.idleTimeout, Math.max(millis - HINT_MARGIN, millis / 2))
  }

  override onClosed(loss: Loss, orderly: boolean): void {
    this.expiry.clear()
    this.idle.remove(this)
    super.onClosed(loss, orderly)
  }

  private get lifeLeft(): number {
    const { maxLifetime } = this.limits
    return Number.isFinite(maxLifetime) ? Math.max(this.openedAt + maxLifetime - this.timers.now(), 0) : maxLifetime
  }

  private setBusy(busy: boolean): void {
    if (this.busy === busy) return
    this.busy = busy

    this.stream.holdProcess(busy)
    if (busy) {
      this.expiry.clear()
      this.idle.remove(this)
    } else if (!this.closed) {
      this.expiry.set(this.dismissed ? 0 : Math.min(this.idleMillis, this.lifeLeft))
      this.idleAt = this.timers.now()
      this.idle.add(this)
    }
  }
}
