/**
 * How long a slow peer may still need to read what it was sent. The systems at both ends buffer megabytes and do not
 * report on them, so a peer that is far behind looks like one that has read everything.
 */

/** The pace of a slow peer: 4 KB a second. */
const BYTES_PER_MILLI = 4

/** About how long Linux goes on sending to a peer that acknowledges nothing. */
export const LONGEST_READING_MILLIS = 15 * 60_000

/** How long a close waits for any progress from a peer that is behind. */
export const LONGEST_STALL_MILLIS = 30_000

export class ReadingTime {
  /** The milliseconds that have been added, in all. */
  total = 0
  private endsAt = Number.NEGATIVE_INFINITY

  /** Counts bytes that are sent now, and any time that the peer needs besides reading them. */
  add(now: number, size: number, extraMillis = 0): void {
    const millis = size / BYTES_PER_MILLI + extraMillis
    this.total += millis
    this.endsAt = now + Math.min(this.left(now) + millis, LONGEST_READING_MILLIS)
  }

  left(now: number): number {
    return Math.max(this.endsAt - now, 0)
  }

  bytesLeft(now: number): number {
    return this.left(now) * BYTES_PER_MILLI
  }

  /** The peer has read all that had been sent when `total` had this value. */
  confirm(now: number, total: number): void {
    this.endsAt = Math.min(this.endsAt, now + this.total - total)
  }
}
