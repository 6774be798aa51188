import type { Timer, Timers } from "../../base/runtime/timers.js"
import type { WireExchange } from "../../protocol/contract.js"

/** Reports a body that has stopped moving after its response. Nobody waits on it, so no other timeout would. */
export class Stall {
  private unsent = 0
  private readonly timer: Timer

  constructor(
    timers: Timers,
    private readonly wire: WireExchange,
    private readonly millis: number,
    host: { onStalled(): void }
  ) {
    this.timer = timers.timer(() => ((wire.unsent ?? 0) < this.unsent ? this.set() : host.onStalled()))
  }

  set(): void {
    this.unsent = this.wire.unsent ?? 0
    this.timer.set(this.millis)
  }

  extend(): void {
    if (this.timer.isSet) this.set()
  }

  clear(): void {
    this.timer.clear()
  }
}
