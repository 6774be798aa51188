import type { WireExchange } from "../protocol/contract.js"
import type { Deadline, Timers } from "../runtime/timers.js"

/** Cancels a body that has stopped moving after its response. Nobody waits on it, so no other timeout would. */
export class Stall {
  readonly isBounded = true
  private unsent = 0
  private readonly deadline: Deadline

  constructor(
    timers: Timers,
    private readonly wire: WireExchange,
    private readonly millis: number
  ) {
    this.deadline = timers.deadline(() => ((wire.unsent ?? 0) < this.unsent ? this.set() : wire.cancel()))
  }

  set(): void {
    this.unsent = this.wire.unsent ?? 0
    this.deadline.set(this.millis)
  }

  extend(): void {
    if (this.deadline.isSet) this.set()
  }

  clear(): void {
    this.deadline.clear()
  }
}
