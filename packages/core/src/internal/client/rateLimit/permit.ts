/** The right to send one attempt, from the wait for it until the gate has it back. */

import { Signal } from "../../base/runtime/signal.js"
import type { Timer } from "../../base/runtime/timers.js"
import type { Applicant } from "./applicant.js"
import type { Gate } from "./gate.js"
import type { Limiter } from "./limiter.js"

/** A permit that `attemptMiddleware` sits on goes back after this long, as that may itself be waiting for a permit. */
const LAPSE_MILLIS = 1000

/**
 * Only an answer proves that the server has seen an attempt. Without one it is taken to have done so after a share of
 * `per`, or after this long if that is less. The share is larger on a new connection, which the server has yet to set up.
 */
const TRANSIT_MILLIS = 500
const TRANSIT_SHARE = { reused: 0.05, fresh: 0.25 }

enum State {
  Waiting,
  /** It has been granted, and `take` has yet to agree. */
  Granted,
  Held,
  /** A call is being made with it. */
  Claimed,
  Sent,
  Over
}

export class Permit implements Applicant {
  older: Applicant | undefined = undefined
  newer: Applicant | undefined = undefined
  queuedAt: number | undefined = undefined
  isParked = false
  claimedAt: number | undefined = undefined
  /** Tells of the grant. It is made only if there is a wait. */
  granted: Signal | undefined = undefined
  private state = State.Waiting
  private pauses = 0
  private timer: Timer | undefined = undefined

  constructor(
    private readonly limiter: Limiter,
    private readonly gate: Gate,
    readonly isAhead: boolean,
    readonly origin: string
  ) {}

  get isWaiting(): boolean {
    return this.state === State.Waiting
  }

  get needsTake(): boolean {
    return this.state === State.Granted
  }

  /** Whether it has been granted, and is still there to be claimed. */
  get isSpare(): boolean {
    return this.state === State.Granted || this.state === State.Held
  }

  get isClaimed(): boolean {
    return this.state === State.Claimed
  }

  /** Whether a pause has begun since it was granted. */
  get isVoid(): boolean {
    return this.pauses !== this.gate.pauses
  }

  apply(): this {
    this.gate.apply(this)
    if (this.isWaiting) this.granted = new Signal()
    return this
  }

  /** For an attempt that leaves whether or not there is room. */
  overdraw(): this {
    this.gate.overdraw()
    this.pauses = this.gate.pauses
    this.state = State.Claimed
    return this
  }

  onGranted(): void {
    this.pauses = this.gate.pauses
    if (this.limiter.settings.take === undefined) this.hold()
    else this.state = State.Granted
    this.granted?.notify()
  }

  onTaken(): void {
    if (!this.needsTake) return
    this.hold()
    this.gate.onTaken()
  }

  hold(): void {
    if (this.state === State.Held || this.state === State.Over) return
    this.state = State.Held
    this.gate.onLeft(this)
    if (!this.limiter.hasLateSteps) return
    this.gate.held.add(this)
    this.endAfter(LAPSE_MILLIS)
  }

  claim(): void {
    this.gate.held.remove(this)
    this.state = State.Claimed
    this.gate.onClaimed(this)
    this.timer?.clear()
  }

  onSent(reused: boolean): void {
    this.state = State.Sent
    this.gate.onLeft(this)
    this.endAfter(
      Math.min(
        this.limiter.settings.per * (reused ? TRANSIT_SHARE.reused : TRANSIT_SHARE.fresh) || TRANSIT_MILLIS,
        TRANSIT_MILLIS
      )
    )
  }

  onGaveUp(): void {
    if (this.queuedAt !== undefined) this.gate.onGaveUp(this.queuedAt)
  }

  /** Ends it, unless its attempt is on its way to the server. */
  drop(): void {
    if (this.state !== State.Sent) this.end()
  }

  end(): void {
    const { state, gate } = this
    if (state === State.Held) gate.held.remove(this)
    this.state = State.Over
    this.timer?.clear()
    gate.onLeft(this)
    if (state === State.Waiting) gate.withdraw(this)
    else if (state === State.Sent) gate.spend()
    else if (state !== State.Over) {
      if (state === State.Granted) gate.onTaken()
      gate.giveBack()
    }
  }

  private endAfter(millis: number): void {
    this.timer ??= this.limiter.env.timers.timer(() => this.end())
    this.timer.set(millis)
  }
}
