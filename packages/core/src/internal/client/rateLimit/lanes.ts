/**
 * Keeps `take` from running ahead of the connections. A shared limiter counts an attempt when `take` ends, so attempts
 * that then pile up behind a busy or slow connection would reach the server in a bunch. While one is late, the other
 * requests for its origin are parked. Those for the key's other origins go on.
 */

import { LinkedList } from "../../base/runtime/linkedList.js"
import type { Applicant } from "./applicant.js"

/** A call that has waited this long to be written is late. */
const LATE_MILLIS = 250

/** One key's requests to one origin. */
class Lane {
  readonly unsent = new LinkedList<Applicant>()
  readonly parked = new LinkedList<Applicant>()
}

export class Lanes {
  parked = 0
  /** Holds an origin only while it has a request. */
  private readonly byOrigin = new Map<string, Lane>()
  private readonly withParked = new Set<Lane>()

  constructor(
    /** How many calls must be unsent before a late one stalls their lane. */
    private readonly leastUnsent: number
  ) {}

  onClaimed(applicant: Applicant, now: number): void {
    applicant.claimedAt = now
    this.laneOf(applicant).unsent.add(applicant)
  }

  /** Its call has been written, or never will be. */
  onLeft(applicant: Applicant): void {
    applicant.claimedAt = undefined
    this.laneOf(applicant).unsent.remove(applicant)
    this.tidy(applicant)
  }

  holdsUp({ origin }: Applicant, now: number): boolean {
    const lane = this.byOrigin.get(origin)
    return lane !== undefined && this.isStalled(lane, now)
  }

  park(applicant: Applicant): void {
    const lane = this.laneOf(applicant)
    lane.parked.insert(applicant, applicant.isAhead ? undefined : lane.parked.newest)
    this.withParked.add(lane)
    applicant.isParked = true
    this.parked++
  }

  unpark(applicant: Applicant): void {
    const lane = this.laneOf(applicant)
    lane.parked.remove(applicant)
    if (lane.parked.size === 0) this.withParked.delete(lane)
    applicant.isParked = false
    this.parked--
    this.tidy(applicant)
  }

  /** The parked requests of an origin that has begun to move again. */
  freed(now: number): LinkedList<Applicant> | undefined {
    for (const lane of this.withParked) if (!this.isStalled(lane, now)) return lane.parked
    return undefined
  }

  private isStalled({ unsent }: Lane, now: number): boolean {
    return unsent.size >= this.leastUnsent && now - (unsent.oldest?.claimedAt ?? now) >= LATE_MILLIS
  }

  private laneOf({ origin }: Applicant): Lane {
    const lane = this.byOrigin.get(origin) ?? new Lane()
    this.byOrigin.set(origin, lane)
    return lane
  }

  private tidy(applicant: Applicant): void {
    const { unsent, parked } = this.laneOf(applicant)
    if (unsent.size + parked.size === 0) this.byOrigin.delete(applicant.origin)
  }
}
