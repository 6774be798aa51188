import type { Timer, Timers } from "../../base/runtime/timers.js"

/** A longer gap between two requests may have been a stall of the process. */
const GAP_MILLIS = 250

/**
 * Keeps a request from being written to a socket whose close is waiting, unread, in the kernel. A stall cannot be told
 * from a quiet spell, so the first request after either waits for a timer of 0, which lets pending input be read.
 */
export class StallGuard {
  private lastAt = 0
  private readonly caughtUp: Timer

  constructor(
    private readonly timers: Timers,
    resume: () => void
  ) {
    this.caughtUp = timers.timer(() => {
      this.reset()
      resume()
    })
  }

  get isWaiting(): boolean {
    return this.caughtUp.isSet
  }

  /** Whether a request may be written now. After false, `resume` is called when it may. */
  allowsWrite(): boolean {
    if (this.isWaiting) return false
    const now = this.timers.now()
    if (now - this.lastAt >= GAP_MILLIS) {
      this.caughtUp.set(0)
      return false
    }
    this.lastAt = now
    return true
  }

  /** Something may be waiting unread, however recent the last request was. */
  catchUp(): void {
    this.caughtUp.set(0)
  }

  /** Nothing can be waiting unread, as on a socket that has just been opened. */
  reset(): void {
    this.lastAt = this.timers.now()
    this.caughtUp.clear()
  }
}
