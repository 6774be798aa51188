import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

const BURST = 5
const INTERVAL_MILLIS = 10_000

/** Logs warnings of one kind at a bounded rate: a few at once, and then one for each interval. */
export class ThrottledLog {
  private allowance = BURST
  private lastAt = 0
  private skipped = 0

  warn(text: string): Effect.Effect<void> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) => {
      this.allowance = Math.min(BURST, this.allowance + Math.max(0, now - this.lastAt) / INTERVAL_MILLIS)
      this.lastAt = now
      if (this.allowance < 1) {
        this.skipped++
        return Effect.void
      }
      const more = this.skipped === 0 ? "" : ` (and ${this.skipped} more since the last warning)`
      this.allowance--
      this.skipped = 0
      return Effect.logWarning(`effect-gun: ${text}${more}`)
    })
  }
}
