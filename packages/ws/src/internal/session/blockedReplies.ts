/** What happens when a call's reply may be behind more unread messages than a socket keeps. */
import type { Timer, Timers } from "@effect-gun/core/protocol"
import type { MessageQueue, Readership } from "./messageQueue.js"

/** How long messages must lie unread before their reader is taken to have gone, or to be stuck. */
const UNREAD_MILLIS = 30_000

const CHECK_MILLIS = 1000

/** What a socket's first caller lends it. */
export interface CallerEnv {
  /** They must outlive the connection, as replies may still be behind unread messages when it has gone. */
  readonly timers: Timers
  onDiscard(origin: string): void
}

export interface Blockable {
  readonly origin: string
  readonly queue: MessageQueue
  readonly readership: Readership
}

export class BlockedReplies {
  private readonly check: Timer
  private isWaiting = false
  private blockedAt = 0
  private reads = 0
  /** A time at which there were unread messages, and since which none has been read. */
  private unreadSince: number | undefined = undefined

  constructor(
    private readonly host: Blockable,
    private readonly env: CallerEnv,
    private readonly onStuck: () => void
  ) {
    this.check = env.timers.timer(() => this.unblock())
  }

  /** A call has begun to wait. */
  start(): void {
    this.isWaiting = true
    this.unreadFor()
    this.watch()
  }

  /** No call waits any more. */
  stop(): void {
    this.isWaiting = false
    this.check.clear()
  }

  /** Notices that the queue is full. That happens in the parser's callback, so the remedy is left to a timer. */
  watch(): void {
    if (this.check.isSet || !this.isBlocked) return
    this.blockedAt = this.env.timers.now()
    this.check.set(0)
  }

  private get isBlocked(): boolean {
    return this.isWaiting && this.host.queue.isFull
  }

  /** The milliseconds for which messages are known to have lain unread. */
  private unreadFor(): number {
    const { queue, readership } = this.host
    if (readership.reads !== this.reads) this.unreadSince = undefined
    this.reads = readership.reads
    if (!queue.isEmpty) this.unreadSince ??= this.env.timers.now()
    return this.unreadSince === undefined ? 0 : this.env.timers.now() - this.unreadSince
  }

  /** An app that reads loses no message, so calls wait for it. They fail if it is stuck, as it may be waiting for them. */
  private unblock(): void {
    if (!this.isBlocked) return
    const { readership, origin } = this.host
    const unreadFor = this.unreadFor()
    if (!readership.hasReader && (readership.reads === 0 || unreadFor >= UNREAD_MILLIS)) {
      if (readership.discard()) this.env.onDiscard(origin)
    }
    if (!this.isBlocked || this.check.isSet) return
    if (Math.min(unreadFor, this.env.timers.now() - this.blockedAt) >= UNREAD_MILLIS) this.onStuck()
    else this.check.set(CHECK_MILLIS)
  }
}
