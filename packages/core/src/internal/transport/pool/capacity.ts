/**
 * Bounds a pool's sockets over all its origins: the idle ones always, and the rest by `maxTotalConnections`.
 *
 * At the limit, room goes to the waiting origin that has the fewest. It comes from an idle link, or else from an origin
 * that has more than its share.
 */
import { causesOf } from "../../base/errors.js"
import { LinkedList } from "../../base/runtime/linkedList.js"
import type { Timer, Timers } from "../../base/runtime/timers.js"
import type { PooledLink } from "./pooledLink.js"
import type { PoolSettings } from "./settings.js"

/** Half of the 1,024 descriptors that a process is commonly allowed. */
const MAX_IDLE = 512
/** The time that idle sockets are given to close, when descriptors have run out. */
export const SHED_PAUSE_MILLIS = 5
/** Attempts that run out of descriptors together all gain from what the first of them closed. */
const SHED_MILLIS = 100
/** How often a link that is being handed over is checked for bodies that may never end. */
const HANDOVER_MILLIS = 1000
/** A link whose bodies kept it from being handed over is not asked again for this long. */
const PINNED_MILLIS = 10_000

/** One origin's sockets. */
export interface Holder {
  /** How many links and dials it has. */
  readonly sockets: number
  readonly dials: { readonly length: number }
  needsLink(): boolean
  connect(): void
  onQueueMoved(): void
  abandonOneDial(): void
}

/** Whether a move of one socket makes the shares more even, or lets an origin that has none take its turn. */
const owes = (holder: Holder, waiter: Holder): boolean =>
  holder !== waiter && (waiter.sockets === 0 || holder.sockets > waiter.sockets + 1)

/** Whether the system refused a socket because the process, or the machine, has too many files open. */
export const isOutOfFiles = (error: unknown): boolean =>
  causesOf(error).some(({ code }) => code === "EMFILE" || code === "ENFILE")

export class Capacity {
  /** The idle links of the whole pool, in the order in which they fell idle. */
  readonly idle = new LinkedList<PooledLink>()
  /** When an origin that had no socket was last given one. */
  movedAt = Number.NEGATIVE_INFINITY
  private readonly max: number
  private readonly maxIdle: number
  private readonly shares = new Map<Holder, number>()
  private total = 0
  private readonly waiting = new Set<Holder>()
  private serving = false
  /** The link that takes no requests, so that it can close for the sake of a waiter. */
  private handover: { readonly link: PooledLink; readonly to: Holder } | undefined = undefined
  private readonly handoverCheck: Timer
  private shedAt = Number.NEGATIVE_INFINITY

  constructor(
    private readonly timers: Timers,
    { maxConnections, maxTotalConnections }: PoolSettings
  ) {
    this.max = maxTotalConnections
    this.maxIdle = Number.isFinite(this.max) ? this.max : Math.max(MAX_IDLE, maxConnections)
    this.handoverCheck = timers.timer(() => this.checkHandover())
  }

  get isFull(): boolean {
    return this.total >= this.max
  }

  /** Whether a link that no call waits for may be opened. */
  makeRoom(): boolean {
    return !this.isFull || (this.closeIdle() && !this.isFull)
  }

  isWaiting(holder: Holder): boolean {
    return this.waiting.has(holder)
  }

  /** A holder's sockets or needs may have changed. It is told to `connect` for each link that it may open. */
  update(holder: Holder): void {
    if (this.max === Number.POSITIVE_INFINITY) while (holder.needsLink()) holder.connect()
    else {
      this.count(holder)
      this.serve()
    }
  }

  /** A request has ended on a link. */
  onReleased(holder: Holder, link: PooledLink): void {
    if (this.idle.size > this.maxIdle) this.closeIdle()
    if (this.waiting.size === 0) return

    const to = this.neediest()
    if (link.active === 0) {
      if (link.paused || owes(holder, to)) link.expire()
      else this.serve()
    } else if (this.handover === undefined && owes(holder, to) && this.timers.now() >= link.pinnedUntil) {
      link.paused = true
      this.handover = { link, to }
      this.handoverCheck.set(HANDOVER_MILLIS)
    }
  }

  /** Closes the older half of the idle links, for lack of descriptors. False if another try would be in vain. */
  shed(): boolean {
    const now = this.timers.now()
    for (let left = Math.ceil(this.idle.size / 2); left > 0 && this.closeIdle(); left--) this.shedAt = now
    return now - this.shedAt < SHED_MILLIS
  }

  private count(holder: Holder): void {
    const share = holder.sockets
    this.total += share - (this.shares.get(holder) ?? 0)
    if (share === 0) this.shares.delete(holder)
    else this.shares.set(holder, share)
    if (holder.needsLink()) this.waiting.add(holder)
    else this.waiting.delete(holder)
  }

  private serve(): void {
    if (this.serving) return
    this.serving = true
    while (this.waiting.size > 0) {
      const next = this.neediest()
      if (!next.needsLink()) this.waiting.delete(next)
      else if (!this.isFull) {
        this.waiting.delete(next)
        if (next.sockets === 0) this.noteTurn(next)
        next.connect()
        this.count(next)
      } else if (!this.closeIdle() && !this.takeDialFor(next)) break
    }
    this.serving = false
    const { handover } = this
    if (handover !== undefined && (handover.link.closed || !this.waiting.has(handover.to))) this.endHandover()
  }

  private noteTurn(holder: Holder): void {
    this.movedAt = this.timers.now()
    holder.onQueueMoved()
  }

  /** Among equals, the one that has waited longest. */
  private neediest(): Holder {
    let best: Holder | undefined
    for (const holder of this.waiting) {
      if (best === undefined || holder.sockets < best.sockets) best = holder
      if (best.sockets === 0) break
    }
    return best as Holder
  }

  private closeIdle(): boolean {
    let link = this.idle.oldest
    while (link?.isWanted) link = link.newer
    link?.expire()
    return link !== undefined
  }

  /** Abandons another origin's dial, since one that never answers would hold every socket until `connectTimeout`. */
  private takeDialFor(waiter: Holder): boolean {
    for (const [holder, share] of this.shares) {
      if (holder.dials.length === 0 || share <= waiter.sockets + 1) continue
      holder.abandonOneDial()
      this.count(holder)
      return true
    }
    return false
  }

  private checkHandover(): void {
    const link = this.handover?.link
    if (link === undefined) return
    if (link.active > link.openBodies) this.handoverCheck.restart()
    else {
      link.pinnedUntil = this.timers.now() + PINNED_MILLIS
      this.endHandover()
    }
  }

  private endHandover(): void {
    const link = this.handover?.link
    this.handover = undefined
    this.handoverCheck.clear()
    if (link === undefined || link.closed) return
    link.paused = false
    link.onAvailable()
  }
}
