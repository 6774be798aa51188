/**
 * The calls that have been written on one socket, and wait for their replies. A reply is claimed as it is decoded, so
 * it waits for no reader, and the socket's end comes after every reply that arrived.
 */
import type { Loss, Timer, Timers } from "@effect-gun/core/protocol"
import type { Message } from "../../Frame.js"
import type { Delivery } from "./delivery.js"
import { repliesBlocked } from "./errors.js"
import { NOT_JSON, parse } from "./json.js"
import { LateReplies } from "./lateReplies.js"
import type { MessageQueue, Readership } from "./messageQueue.js"

/** How long messages must lie unread before their reader is taken to have gone, or to be stuck. */
const UNREAD_MILLIS = 30_000

const CHECK_MILLIS = 1000

export type Id = string | number

/** Gives the id in a received message's JSON. It never throws. */
export type ReplyId = (json: unknown) => Id | undefined

export interface PendingCall {
  readonly id: Id
  readonly text: string
  readonly replyId: ReplyId
  /** Set when it is written, unless its reply could be that of an earlier call. */
  receipt: (() => void) | undefined
  onReply(json: unknown): void
  onFailure(error: Loss): void
}

export interface CallsHost {
  readonly origin: string
  readonly queue: MessageQueue
  readonly readership: Readership
  readonly delivery: Delivery
}

export class Calls {
  private readonly waiting = new Map<Id, PendingCall>()
  /** How many waiting calls use each function. There is one for each `idOf` on the socket. */
  private readonly replyIds = new Map<ReplyId, number>()
  private readonly late: LateReplies<Id>
  /** The function of the last call that was given up, which tells the late replies. */
  private lateReplyId: ReplyId | undefined = undefined
  private readonly check: Timer
  private blockedAt = 0
  private reads = 0
  /** A time at which there were unread messages, and since which none has been read. */
  private unreadSince: number | undefined = undefined

  constructor(
    private readonly host: CallsHost,
    /** They must outlive the connection, as replies may still be behind unread messages when it has gone. */
    private readonly timers: Timers,
    private readonly onDiscard: () => void
  ) {
    this.late = new LateReplies(timers)
    this.check = timers.timer(() => this.unblock())
  }

  has(id: Id): boolean {
    return this.waiting.has(id)
  }

  /** The call is about to be written. It is not taken if it could get the late reply to another message. */
  add(call: PendingCall): boolean {
    // Messages that have arrived already are decoded first, since none of them can be this call's reply.
    this.host.queue.readAhead(true)
    if (this.late.conflicts(call.id, call.text)) {
      this.host.queue.readAhead(this.waiting.size > 0)
      return false
    }
    call.receipt = this.late.has(call.id) ? undefined : this.host.delivery.receipt(call.text.length)
    this.waiting.set(call.id, call)
    this.replyIds.set(call.replyId, (this.replyIds.get(call.replyId) ?? 0) + 1)
    this.unreadFor()
    this.watch()
    return true
  }

  /** Nobody waits for this call any more, though its reply may still come. */
  abandon(call: PendingCall): void {
    if (this.waiting.get(call.id) !== call) return
    this.late.add(call.id, call.text)
    this.lateReplyId = call.replyId
    this.remove(call)
  }

  private remove(call: PendingCall): void {
    this.waiting.delete(call.id)
    const users = (this.replyIds.get(call.replyId) as number) - 1
    if (users > 0) this.replyIds.set(call.replyId, users)
    else this.replyIds.delete(call.replyId)
    if (this.waiting.size > 0) return
    this.host.queue.readAhead(false)
    this.check.clear()
  }

  /** Gives a message to the call that it answers, and says whether there was one. */
  claim(message: Message): boolean {
    const json = this.waiting.size === 0 && this.late.isEmpty ? NOT_JSON : parse(message)
    if (json === NOT_JSON) return false
    for (const replyId of this.replyIds.keys()) {
      const id = replyId(json)
      const call = id === undefined ? undefined : this.waiting.get(id)
      if (call === undefined || (call.replyId !== replyId && call.replyId(json) !== id)) continue
      this.remove(call)
      call.receipt?.()
      call.onReply(json)
      return true
    }
    const id = this.lateReplyId?.(json)
    if (id !== undefined) this.late.onReply(id)
    return false
  }

  failAll(error: Loss): void {
    for (const call of this.waiting.values()) {
      this.abandon(call)
      call.onFailure(error)
    }
  }

  /** Notices that the queue is full. That happens in the parser's callback, so the remedy is left to a timer. */
  watch(): void {
    if (this.check.isSet || !this.isBlocked) return
    this.blockedAt = this.timers.now()
    this.check.set(0)
  }

  private get isBlocked(): boolean {
    return this.waiting.size > 0 && this.host.queue.isFull
  }

  /** The milliseconds for which messages are known to have lain unread. */
  private unreadFor(): number {
    const { queue, readership } = this.host
    if (readership.reads !== this.reads) this.unreadSince = undefined
    this.reads = readership.reads
    if (!queue.isEmpty) this.unreadSince ??= this.timers.now()
    return this.unreadSince === undefined ? 0 : this.timers.now() - this.unreadSince
  }

  /** An app that reads loses no message, so calls wait for it. They fail if it is stuck, as it may be waiting for them. */
  private unblock(): void {
    if (!this.isBlocked) return
    const { readership, origin } = this.host
    const unreadFor = this.unreadFor()
    if (!readership.hasReader && (readership.reads === 0 || unreadFor >= UNREAD_MILLIS)) {
      if (readership.discard()) this.onDiscard()
    }
    if (!this.isBlocked || this.check.isSet) return
    if (Math.min(unreadFor, this.timers.now() - this.blockedAt) >= UNREAD_MILLIS) this.failAll(repliesBlocked(origin))
    else this.check.set(CHECK_MILLIS)
  }
}
