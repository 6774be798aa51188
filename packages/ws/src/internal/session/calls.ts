/**
 * The calls that have been written on one socket, and wait for their replies. A reply is claimed as it is decoded, so
 * it waits for no reader, and the socket's end comes after every reply that arrived.
 */
import type { StreamError } from "@effect-gun/core"
import type { Loss, Timers } from "@effect-gun/core/protocol"
import type { Message } from "../../Frame.js"
import { type Blockable, BlockedReplies, type CallerEnv } from "./blockedReplies.js"
import type { Delivery } from "./delivery.js"
import { idTaken, repliesBlocked } from "./errors.js"
import { NOT_JSON, parse } from "./json.js"
import { LateReplies } from "./lateReplies.js"

export type Id = string | number

/** Finds the id in a message's JSON. It never throws. */
export interface Ids {
  /** Of a message that is sent, and may be answered. */
  ofRequest(json: unknown): Id | undefined
  ofReply(json: unknown): Id | undefined
}

export interface PendingCall {
  readonly id: Id
  readonly text: string
  readonly ids: Ids
  /** Set when it is written, unless its reply could be that of an earlier call. */
  receipt: (() => void) | undefined
  onReply(json: unknown): void
  onFailure(error: Loss | StreamError): void
}

export interface CallsHost extends Blockable {
  readonly delivery: Delivery
  readonly timers: Timers
}

export class Calls {
  private readonly waiting = new Map<Id, PendingCall>()
  /** How many waiting calls use each `idOf` on the socket. */
  private readonly users = new Map<Ids, number>()
  private readonly late: LateReplies<Id>
  /** Those of the last message that nobody waits for, which tell the late replies. */
  private lateIds: Ids | undefined = undefined
  private blocked: BlockedReplies | undefined = undefined
  /** The call that has been added, until it is written. */
  private unwritten: PendingCall | undefined = undefined

  constructor(
    private readonly host: CallsHost,
    /** Those of the socket's latest `idOf`, by which the messages that are not calls are read. */
    public ids: Ids
  ) {
    this.late = new LateReplies(host.timers)
  }

  has(id: Id): boolean {
    return this.waiting.has(id)
  }

  /** The call is about to be written. It is not taken if it could get the late reply to another message. */
  add(call: PendingCall, env: CallerEnv): boolean {
    // Messages that have arrived already are decoded first, since none of them can be this call's reply.
    this.host.queue.readAhead(true)
    if (this.late.conflicts(call.id, call.text)) {
      this.host.queue.readAhead(this.waiting.size > 0)
      return false
    }
    call.receipt = this.late.has(call.id) ? undefined : this.host.delivery.receipt(call.text.length)
    this.waiting.set(call.id, call)
    this.users.set(call.ids, (this.users.get(call.ids) ?? 0) + 1)
    this.unwritten = call
    this.blocked ??= new BlockedReplies(this.host, env, () => this.failAll(repliesBlocked(this.host.origin)))
    this.blocked.start()
    return true
  }

  /** A subscription, a heartbeat or a plain send may have an id too, and the answer to it is no call's reply. */
  onSent(message: Message): void {
    if (message === this.unwritten?.text) {
      this.unwritten = undefined
      return
    }
    const json = parse(message)
    const id = json === NOT_JSON ? undefined : this.ids.ofRequest(json)
    if (id === undefined) return
    const call = this.waiting.get(id)
    if (call !== undefined) this.fail(call, idTaken(this.host.origin))
    this.late.add(id, typeof message === "string" ? message : "")
    this.lateIds = this.ids
  }

  /** Nobody waits for this call any more, though its reply may still come. */
  abandon(call: PendingCall): void {
    if (this.waiting.get(call.id) !== call) return
    this.late.add(call.id, call.text)
    this.lateIds = call.ids
    this.remove(call)
  }

  private remove(call: PendingCall): void {
    this.waiting.delete(call.id)
    const users = (this.users.get(call.ids) as number) - 1
    if (users > 0) this.users.set(call.ids, users)
    else this.users.delete(call.ids)
    if (this.waiting.size > 0) return
    this.host.queue.readAhead(false)
    this.blocked?.stop()
  }

  /** Gives a message to the call that it answers, and says whether there was one. */
  claim(message: Message): boolean {
    const json = this.waiting.size === 0 && this.late.isEmpty ? NOT_JSON : parse(message)
    if (json === NOT_JSON) return false
    for (const ids of this.users.keys()) {
      const id = ids.ofReply(json)
      const call = id === undefined ? undefined : this.waiting.get(id)
      if (call === undefined || (call.ids !== ids && call.ids.ofReply(json) !== id)) continue
      this.remove(call)
      call.receipt?.()
      call.onReply(json)
      return true
    }
    const id = this.lateIds?.ofReply(json)
    if (id !== undefined) this.late.onReply(id)
    return false
  }

  failAll(error: Loss): void {
    for (const call of this.waiting.values()) this.fail(call, error)
  }

  /** A message has gone to the queue. */
  onQueued(): void {
    this.blocked?.watch()
  }

  private fail(call: PendingCall, error: Loss | StreamError): void {
    this.abandon(call)
    call.onFailure(error)
  }
}
