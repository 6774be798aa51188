import type { Timer, Timers } from "@effect-gun/core/protocol"

const STALL_MILLIS = 30_000

/**
 * Notices a reader that takes nothing while a new socket waits for it to make room. It may itself be waiting for that
 * socket, as a handler that sends does.
 */
export class StallWatch {
  private readonly timer: Timer
  private unreadBefore = 0
  private stalled = false

  constructor(
    timers: Timers,
    private readonly unread: () => number,
    onStall: () => void
  ) {
    this.timer = timers.timer(() => {
      this.stalled = unread() === this.unreadBefore
      if (this.stalled) onStall()
      else this.start()
    })
  }

  /** It stays true until `stop`, so that a handler which gets past one failed send can work through the rest. */
  get isStalled(): boolean {
    return this.stalled
  }

  start(): void {
    if (this.stalled || this.timer.isSet) return
    this.unreadBefore = this.unread()
    this.timer.set(STALL_MILLIS)
  }

  stop(): void {
    this.stalled = false
    this.timer.clear()
  }
}
