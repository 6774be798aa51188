/** The life of one request, from its call to the end of its body. Whatever takes time on its behalf joins it. */

import type { RequestError } from "../../../Errors.js"
import type { Timer } from "../../base/runtime/timers.js"
import type { Call, CallOwner } from "../../transport/call/call.js"
import { mayBeDuplicate } from "../../transport/policy/table.js"
import type { Lifetime } from "./lifetime.js"

/** A call, a wait, or a body that a middleware streams. */
export interface Part {
  /** Whether the server may have acted on it. */
  readonly mayHaveRun?: boolean
  /** The deadline has passed, and the part must fail now. `limit` names the option and its value, for the message. */
  onDeadline(limit: string): void
  /** The caller was interrupted before it had a response. */
  onCallerLeft?(): void
}

export class Life implements CallOwner {
  private readonly endsAt: number
  private timer: Timer | undefined = undefined
  private hasRung = false
  private isUnsent = false
  private endedRuns = 0
  private doubt: RequestError | undefined = undefined
  /** There is seldom more than one at a time. */
  private part: Part | undefined = undefined
  private others: Set<Part> | undefined = undefined

  constructor(
    readonly lifetime: Lifetime,
    /** In milliseconds from now, or Infinity. */
    private readonly deadline: number
  ) {
    this.endsAt = this.hasDeadline ? lifetime.env.timers.now() + deadline : deadline
  }

  get hasDeadline(): boolean {
    return this.deadline !== Number.POSITIVE_INFINITY
  }

  /** The milliseconds until the deadline, which are 0 once it has passed. */
  get timeLeft(): number {
    if (!this.hasDeadline) return this.deadline
    return this.hasRung ? 0 : Math.max(this.endsAt - this.lifetime.env.timers.now(), 0)
  }

  get limit(): string {
    return `deadline (${this.deadline} ms)`
  }

  /** Whether any of its attempts may have reached the server. */
  get mayHaveRun(): boolean {
    return this.runs > 0
  }

  /** How many of them may have. */
  get runs(): number {
    if (this.part === undefined && this.others === undefined) return this.endedRuns
    return this.endedRuns + this.parts.filter((part) => part.mayHaveRun).length
  }

  onDoubt(error: RequestError): void {
    this.doubt ??= error
  }

  doubtBehind(method: string, status: number): RequestError | undefined {
    return this.doubt !== undefined && mayBeDuplicate(method, status) ? this.doubt : undefined
  }

  /** False if a shutdown has begun. Otherwise `end` must follow, once the caller has its response or its failure. */
  admit(): boolean {
    const { lifetime } = this
    if (lifetime.isShuttingDown) return false
    this.isUnsent = true
    lifetime.count(1)
    lifetime.countUnsent(1)
    return true
  }

  end(wasInterrupted: boolean): void {
    if (wasInterrupted) for (const part of this.parts) part.onCallerLeft?.()
    this.markSent()
    this.lifetime.count(-1)
  }

  /** A route is found and used in one step, since a pool keeps no share of an origin that has no call. */
  dispatch(call: Call): void {
    if (this.timeLeft === 0) {
      call.onDeadline(this.limit)
      return
    }
    this.own(call)
    call.route.dispatch(call)
    this.markSent()
  }

  own(call: Call): void {
    call.owner = this
    this.join(call)
  }

  /** The timer runs only while there is a part, so a request that is over leaves nothing behind. */
  join(part: Part): void {
    if (this.part === undefined) this.part = part
    else this.others = (this.others ?? new Set()).add(part)
    this.lifetime.count(1)
    if (!this.hasDeadline || this.timer?.isSet) return
    this.timer ??= this.lifetime.env.timers.timer(() => this.ring())
    this.timer.setExactly(this.timeLeft)
  }

  leave(part: Part): void {
    if (this.part === part) this.part = undefined
    else if (!this.others?.delete(part)) return
    if (part.mayHaveRun) this.endedRuns++
    if (this.part === undefined && !this.others?.size) this.timer?.clear()
    this.lifetime.count(-1)
  }

  private get parts(): Array<Part> {
    return [...(this.part === undefined ? [] : [this.part]), ...(this.others ?? [])]
  }

  private markSent(): void {
    if (this.isUnsent) this.lifetime.countUnsent(-1)
    this.isUnsent = false
  }

  private ring(): void {
    this.hasRung = true
    for (const part of this.parts) part.onDeadline(this.limit)
  }
}
