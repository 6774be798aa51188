/** A replica's record of failures and ejections. */

const MAX_FAILURES = 5
const EJECTION_MILLIS = 30_000
const MAX_EJECTION_MILLIS = 300_000
/** After a failure, requests prefer any other replica for this long, or until it gives a good answer. */
const AVOID_MILLIS = 1000
/** That time doubles, up to this, for a replica that keeps turning requests away while others answer them. */
const MAX_AVOID_MILLIS = 30_000
/** The time between two probes of a replica that cannot be connected to doubles from the first of these to the second. */
const PROBE_MILLIS = 1000
const MAX_PROBE_MILLIS = 8000

export class Health {
  /** The failures in a row. */
  failures = 0
  /** Whether it has failed, and not been sent a safe request since to see if it does so again. */
  wantsCheck = false
  /** Whether its latest attempt to connect failed or is overdue. It then gets no request until one has succeeded. */
  unreachable = false
  ejected = false
  /** Whether it would have been ejected, had not too many others been ill as well. */
  spared = false
  /** When it is next probed if it is unreachable, and otherwise when an ejected one gets its trial. */
  dueAt = Number.POSITIVE_INFINITY
  /** The id of the call that is its trial. */
  trial: number | undefined = undefined
  /** The refusals in a row. */
  refusals = 0
  /** Until when it has asked to be left alone. */
  restsUntil = Number.NEGATIVE_INFINITY
  /** Who its latest refusal was for, if that was a 429. It may be about that sender's quota, and not about the replica. */
  refusedSender: string | undefined = undefined
  /** Before this, no other sender's request is used to find that out. */
  private askAt = Number.NEGATIVE_INFINITY
  /** For how long it was avoided after its latest refusal, or 0 if it has taken a request since. */
  private refusalMillis = 0
  /** How many requests the origin's replicas had taken by then. */
  private takenAtRefusal = 0
  private avoidedUntil = Number.NEGATIVE_INFINITY
  private probeMillis = PROBE_MILLIS
  private ejections = 0
  private readmittedAt = 0

  /** Whether it has failed often enough in a row to be ejected. */
  isIll(excused = 0): boolean {
    return this.failures >= MAX_FAILURES + excused
  }

  isAvoided(now: number): boolean {
    return now < this.avoidedUntil
  }

  /**
   * It has turned a request away, and asked for a rest of so many milliseconds. It is avoided beyond that rest, since
   * a rate limit may hold all requests back until then, and would send the first one straight back to it.
   */
  onRefusal(now: number, rest: number, taken: number, sender: string | undefined): void {
    const factor = taken > this.takenAtRefusal ? 2 : 1
    this.refusalMillis = Math.min(factor * this.refusalMillis || AVOID_MILLIS, MAX_AVOID_MILLIS)
    this.takenAtRefusal = taken
    this.refusals++
    this.refusedSender = sender
    this.restsUntil = now + rest
    this.avoidedUntil = this.restsUntil + this.refusalMillis
    this.wantsCheck = false
  }

  /** It has answered with neither a failure nor a refusal. */
  onTaken(): void {
    this.refusals = this.refusalMillis = 0
    this.restsUntil = this.askAt = Number.NEGATIVE_INFINITY
    this.refusedSender = undefined
  }

  /** Whether it is time to see if it would take another sender's request. */
  mayBeAsked(now: number): boolean {
    return this.refusedSender !== undefined && now >= this.askAt && this.failures === 0 && this.isAvoided(now)
  }

  onAsked(now: number): void {
    this.askAt = now + this.refusalMillis
  }

  fail(now: number): void {
    this.wantsCheck = true
    this.failures++
    this.avoidedUntil = Math.max(this.avoidedUntil, now + AVOID_MILLIS)
  }

  /** The count of failures stays until the body has ended too. */
  onGoodAnswer(): void {
    this.wantsCheck = this.spared = false
    this.avoidedUntil = Number.NEGATIVE_INFINITY
  }

  onConnected(): void {
    if (this.unreachable && this.failures < MAX_FAILURES) this.spared = false
    this.unreachable = false
    this.probeMillis = PROBE_MILLIS
    if (!this.ejected) this.dueAt = Number.POSITIVE_INFINITY
  }

  /** Gives the milliseconds until its trial. */
  eject(now: number): number {
    if (!this.ejected && now - this.readmittedAt >= MAX_EJECTION_MILLIS) this.ejections = 0
    this.ejected = true
    this.spared = false
    this.ejections++
    this.postponeTrial(now)
    return this.dueAt - now
  }

  postponeTrial(now: number): void {
    this.dueAt = now + Math.min(EJECTION_MILLIS * this.ejections, MAX_EJECTION_MILLIS)
  }

  /** Sets the time of the next probe, unless an ejection has set a later one. */
  scheduleProbe(now: number): void {
    if (this.dueAt > now && this.dueAt < Number.POSITIVE_INFINITY) return
    this.dueAt = now + this.probeMillis
    this.probeMillis = Math.min(2 * this.probeMillis, MAX_PROBE_MILLIS)
  }

  readmit(now: number): void {
    this.ejected = false
    this.failures = 0
    this.trial = undefined
    this.dueAt = Number.POSITIVE_INFINITY
    this.readmittedAt = now
    this.onGoodAnswer()
  }
}
