import type { TimeoutError } from "../Errors.js"
import type { Call } from "./call/call.js"
import type { Deadline } from "./runtime/timers.js"

/** Someone who waits for a call to reach a state. The timeout is per message: any progress starts it again. */
export class Waiter {
  next: Waiter | undefined = undefined
  private readonly deadline: Deadline

  constructor(
    private readonly call: Call,
    readonly ready: (call: Call) => boolean,
    private readonly timeout: number,
    private readonly option: string,
    private readonly wake: (timedOut: TimeoutError | undefined) => void
  ) {
    this.deadline = call.route.env.timers.deadline(() => this.expire())
    this.deadline.set(timeout)
    this.next = call.waiters
    call.waiters = this
  }

  restart(): void {
    this.deadline.set(this.timeout)
  }

  finish(timedOut?: TimeoutError): void {
    this.leave()
    this.wake(timedOut)
  }

  private leave(): void {
    this.deadline.clear()
    if (this.call.waiters === this) {
      this.call.waiters = this.next
      return
    }
    for (let other = this.call.waiters; other !== undefined; other = other.next) {
      if (other.next === this) other.next = this.next
    }
  }

  private expire(): void {
    // The source's next piece, or its end, is progress, and starts the deadline again.
    if (this.call.upload?.awaitsSource) return
    this.call.link?.onTimeout(this.call)
    this.finish(this.call.timeoutError(`${this.option} (${this.timeout} ms)`))
  }
}
