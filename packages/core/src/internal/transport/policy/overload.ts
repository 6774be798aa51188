/**
 * Says which end of a queue to serve. Under overload, the oldest caller is the one who is about to give up, so a queue
 * that keeps its order does all its work for nobody. While callers are giving up, the newest goes first.
 *
 * It keeps no queue and no clock: times are milliseconds on the clock of its owner. The owner drops it when the queue
 * is empty, so that whatever comes next starts in order.
 */

/**
 * How many are served out of order for each caller who gives up. It bounds what one stray cancel can do. A slight overload
 * falls back to the order once they are used up, which wastes at most one turn in this many.
 */
const TURNS = 16

/** A caller who has waited this many times as long as those who give up has a longer limit, or none. */
const PATIENT = 1.25

export class Overload {
  private turns = 0
  /** How long the callers who give up have waited. */
  private patience = 0
  /** The overload is over once nobody has given up for as long as that. */
  private endsAt = Number.NEGATIVE_INFINITY

  /** A caller who joined the queue at `queuedAt` has given up, whether still in the queue or after too late a turn. */
  onGaveUp(queuedAt: number, now: number): void {
    const waited = now - queuedAt
    this.turns = (now < this.endsAt ? this.turns : 0) + TURNS
    if (now + waited < this.endsAt) return
    this.patience = waited
    this.endsAt = now + waited
  }

  onServed(): void {
    if (this.turns > 0) this.turns--
  }

  /** Whether the newest caller goes before the oldest, who joined the queue at `oldestAt`. */
  prefersNewest(oldestAt: number, now: number): boolean {
    return this.turns > 0 && now < this.endsAt && now - oldestAt <= this.patience * PATIENT
  }
}
