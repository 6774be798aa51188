/** How long a replica takes to answer: a moving average that rises at once, and decays so that it is tried again. */

const MAX_DECAY_MILLIS = 10_000
/** A short delay is forgotten sooner, so that one pause for garbage collection does not idle a replica for long. */
const DECAY_PER_MILLI = 30
/** The weight of an answer that is faster than the average. */
const FALL = 0.25

export class Latency {
  /** The requests that wait for a response. */
  waiting = 0
  private average: number | undefined = undefined
  private measuredAt = 0
  /** Since when none of the waiting requests has had a response. */
  private silentSince = 0

  /** What a request can expect now. A replica that has hung shows it here long before any request times out. */
  expected(now: number, fallback: number): number {
    const known = this.averageAt(now) ?? fallback
    return this.waiting === 0 ? known : Math.max(known, now - this.silentSince)
  }

  onSent(now: number): void {
    if (this.waiting++ === 0) this.silentSince = now
  }

  onAnswered(now: number, millis: number): void {
    this.waiting--
    this.silentSince = now
    const average = this.averageAt(now) ?? millis
    this.average = Math.max(millis, average + (millis - average) * FALL)
    this.measuredAt = now
  }

  /** A request ended without a response, which would have taken at least this long. */
  onUnanswered(now: number, millis: number): void {
    this.waiting--
    this.raise(now, millis)
  }

  raise(now: number, millis: number): void {
    if (millis <= (this.averageAt(now) ?? 0)) return
    this.average = millis
    this.measuredAt = now
  }

  forget(): void {
    this.average = undefined
  }

  private averageAt(now: number): number | undefined {
    const { average } = this
    if (!average) return average
    return average * Math.exp((this.measuredAt - now) / Math.min(average * DECAY_PER_MILLI, MAX_DECAY_MILLIS))
  }
}
