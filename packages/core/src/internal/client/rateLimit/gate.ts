/**
 * The permits of one key, and the requests that wait for them.
 *
 * - A permit is out from its grant until the server has seen its attempt, and then counts for `per` more. So attempts
 *   that are held up on their way cannot arrive in a bunch with later ones.
 * - After a pause one permit is out at a time, and each that is spent makes room for one more. A crowd that left at
 *   once would be refused at once.
 */

import * as Metrics from "../../../Metrics.js"
import { Fifo } from "../../base/runtime/fifo.js"
import { LinkedList } from "../../base/runtime/linkedList.js"
import type { Timer } from "../../base/runtime/timers.js"
import type { Env } from "../../transport/link/env.js"
import { Overload } from "../../transport/policy/overload.js"
import type { Applicant } from "./applicant.js"
import type { Lanes } from "./lanes.js"
import type { RateLimitSettings } from "./settings.js"

/** A key is remembered for this long after a pause, since the retries of its refused requests come only then. */
const LINGER_MILLIS = 5000

export class Gate {
  /** The permits that have no call yet, where a step may be waiting with them. */
  readonly held = new LinkedList<Applicant>()
  /** How many pauses have begun. A permit from before the latest is void. */
  pauses = 0
  private out = 0
  /** The most permits that may be out, by what the server has said. */
  private room = Number.POSITIVE_INFINITY
  /** The server's remaining count, which `room` never passes, and when we learnt of it. */
  private remaining = Number.POSITIVE_INFINITY
  private remainingAt = Number.NEGATIVE_INFINITY
  /** When each spent permit stops counting, in order. */
  private readonly spent = new Fifo<number>()
  private pausedUntil = Number.NEGATIVE_INFINITY
  /** `take` runs for one request at a time, so that requests which give up have not claimed the shared limit's future. */
  private isTaking = false
  private readonly ahead = new LinkedList<Applicant>()
  private readonly rest = new LinkedList<Applicant>()
  private overload: Overload | undefined = undefined
  private readonly timer: Timer

  constructor(
    private readonly settings: RateLimitSettings,
    private readonly env: Env,
    /** Only a limit with `take` has them. */
    private readonly lanes: Lanes | undefined,
    private readonly forget: () => void
  ) {
    this.timer = env.timers.timer(() => this.pump())
  }

  get waiting(): number {
    return this.ahead.size + this.rest.size + (this.lanes?.parked ?? 0)
  }

  /** Whether a permit would be granted without a wait. */
  get isOpen(): boolean {
    return this.waiting === 0 && this.hasRoom(this.env.timers.now())
  }

  apply(applicant: Applicant): void {
    if (this.isOpen && !this.lanes?.holdsUp(applicant, this.env.timers.now())) {
      this.grant(applicant)
      return
    }
    applicant.queuedAt = this.env.timers.now()
    this.lineOf(applicant).add(applicant)
    this.env.count(Metrics.queueDepth, 1)
    this.pump()
  }

  /** Moves a request for a token to the front. Whoever holds a permit may be waiting for that token, so one gives way. */
  hurry(applicant: Applicant): void {
    if (applicant.isParked) return
    this.ahead.remove(applicant)
    this.ahead.insert(applicant, undefined)
    this.held.newest?.end()
  }

  withdraw(applicant: Applicant): void {
    this.remove(applicant)
    this.pump()
  }

  /** A caller who had to wait has given up, in the line or after too late a turn. */
  onGaveUp(queuedAt: number): void {
    if (this.waiting === 0) return
    this.overload ??= new Overload()
    this.overload.onGaveUp(queuedAt, this.env.timers.now())
  }

  onTaken(): void {
    this.isTaking = false
    this.pump()
  }

  onClaimed(applicant: Applicant): void {
    this.lanes?.onClaimed(applicant, this.env.timers.now())
  }

  /** The applicant's call, if it has one, no longer waits to be written. */
  onLeft(applicant: Applicant): void {
    if (applicant.claimedAt === undefined) return
    this.lanes?.onLeft(applicant)
    this.pump()
  }

  giveBack(): void {
    this.out--
    this.pump()
  }

  spend(): void {
    const now = this.env.timers.now()
    // Whole numbers take no memory of their own, and one is kept for each attempt in the last `per`.
    if (this.settings.per > 0) this.spent.push(Math.ceil(now + this.settings.per))
    if (now >= this.pausedUntil) this.room = Math.min(this.room + 1, this.remaining)
    this.giveBack()
  }

  /** For an attempt that has left without a permit. It must be spent like any other. */
  overdraw(): void {
    this.out++
  }

  pause(millis: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, this.env.timers.now() + millis)
    this.pauses++
    this.room = 1
    this.pump()
  }

  /** Answers overtake each other, so only one to an attempt that left after the last count can raise that. */
  onRemaining(remaining: number, sentAt: number): void {
    if (remaining === this.remaining || (remaining > this.remaining && sentAt < this.remainingAt)) return
    this.remaining = remaining
    this.remainingAt = this.env.timers.now()
    this.room = Math.min(this.room, remaining)
  }

  /** Grants what can be granted, and sets the timer for the next change that time alone will bring. */
  private pump(): void {
    if (this.waiting === 0 && this.out > 0) return
    const now = this.env.timers.now()
    while (this.waiting > 0 && this.hasRoom(now)) {
      const next = this.ahead.oldest ?? this.nextOfRest(now)
      if (next === undefined) break
      if (this.lanes?.holdsUp(next, now)) {
        this.lineOf(next).remove(next)
        this.lanes.park(next)
      } else {
        this.remove(next)
        this.grant(next)
      }
    }
    const { spent, pausedUntil, timer } = this
    if (this.waiting > 0) {
      const at = now < pausedUntil ? pausedUntil : (spent.peek() ?? now)
      if (at > now && !(timer.isSet && timer.dueAt <= at)) timer.setExactly(at - now)
    } else if (this.out === 0) {
      const idleAt = Math.max(spent.size > 0 ? (spent.at(spent.size - 1) as number) : now, pausedUntil + LINGER_MILLIS)
      if (idleAt <= now) {
        timer.clear()
        this.forget()
      } else if (!timer.isSet) timer.setExactly(idleAt - now)
    }
  }

  /** Parked requests have waited longest. Undefined if all are parked, and have to stay so. */
  private nextOfRest(now: number): Applicant | undefined {
    const line = this.lanes?.freed(now) ?? this.rest
    const { oldest } = line
    if (oldest === undefined || this.lanes?.holdsUp(oldest, now)) return oldest
    const prefersNewest = this.overload?.prefersNewest(oldest.queuedAt as number, now)
    this.overload?.onServed()
    return prefersNewest ? (this.rest.newest ?? line.newest) : oldest
  }

  private hasRoom(now: number): boolean {
    const { spent, out } = this
    while (spent.size > 0 && (spent.peek() as number) <= now) spent.shift()
    return now >= this.pausedUntil && !this.isTaking && out < this.room && out + spent.size < this.settings.limit
  }

  private grant(applicant: Applicant): void {
    this.out++
    this.isTaking = this.settings.take !== undefined
    applicant.onGranted()
  }

  private remove(applicant: Applicant): void {
    if (applicant.isParked) this.lanes?.unpark(applicant)
    else this.lineOf(applicant).remove(applicant)
    this.env.count(Metrics.queueDepth, -1)
    if (this.waiting === 0) this.overload = undefined
  }

  private lineOf(applicant: Applicant): LinkedList<Applicant> {
    return applicant.isAhead ? this.ahead : this.rest
  }
}
