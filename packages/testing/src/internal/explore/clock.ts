/** A clock that moves only when it is told to, and then straight to the next sleeper. It starts at 0. */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"

interface Sleeper {
  readonly until: number
  wake(): void
}

export class SkippingClock {
  now = 0
  /** How many times it has moved. */
  skips = 0
  /** In the order in which they fell asleep, which is also the order of those that wake together. */
  private readonly sleepers = new Set<Sleeper>()

  sleep(millis: number): Effect.Effect<void> {
    if (millis <= 0) return Compat.yieldNow
    if (millis === Number.POSITIVE_INFINITY) return Effect.never
    return Compat.callback((resume) => {
      // Whole milliseconds, as on a real timer, keep the sums exact.
      const sleeper = { until: this.now + Math.ceil(millis), wake: () => resume(Effect.void) }
      this.sleepers.add(sleeper)
      return Effect.sync(() => void this.sleepers.delete(sleeper))
    })
  }

  /** How long the next sleeper has left. It is Infinity if nobody sleeps. */
  get nextWait(): number {
    let first = Number.POSITIVE_INFINITY
    for (const { until } of this.sleepers) first = Math.min(first, until)
    return first - this.now
  }

  skip(): void {
    this.now += this.nextWait
    this.skips++
    for (const sleeper of this.sleepers) {
      if (sleeper.until > this.now) continue
      this.sleepers.delete(sleeper)
      sleeper.wake()
    }
  }
}
