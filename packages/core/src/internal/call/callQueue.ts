import * as Metrics from "../../Metrics.js"
import type { Env } from "../link/env.js"
import type { Call } from "./call.js"

/** Calls that wait to be written, in the order they were made. The links are in the calls, so any can leave at once. */
export class CallQueue {
  size = 0
  first: Call | undefined = undefined
  private last: Call | undefined = undefined

  constructor(private readonly env: Env) {}

  /** A replayed call gets its old place back, which is near the front. */
  add(call: Call): void {
    let after: Call | undefined
    if (this.last !== undefined && this.last.id > call.id) {
      after = this.first
      while (after !== undefined && after.id < call.id) after = after.after
    }
    this.join(after === undefined ? this.last : after.before, call)
    this.join(call, after)
    call.queued = true
    this.resize(1)
  }

  remove(call: Call): void {
    this.join(call.before, call.after)
    call.before = call.after = undefined
    call.queued = false
    this.resize(-1)
  }

  failAll(error: Parameters<Call["fail"]>[0]): void {
    for (let call = this.first; call !== undefined; call = this.first) {
      this.remove(call)
      call.fail(error)
    }
  }

  private join(before: Call | undefined, after: Call | undefined): void {
    if (before === undefined) this.first = after
    else before.after = after
    if (after === undefined) this.last = before
    else after.before = before
  }

  private resize(change: number): void {
    this.size += change
    this.env.count(Metrics.queueDepth, change)
  }
}
