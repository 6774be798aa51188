import type { RequestError } from "../../../Errors.js"
import * as Metrics from "../../../Metrics.js"
import { Fifo } from "../../base/runtime/fifo.js"
import type { Call } from "./call.js"
import type { CallEnv } from "./env.js"

/** Calls that wait to be written, in the order they were made. One that is withdrawn stays until it is swept out. */
export class CallQueue {
  size = 0
  private readonly calls = new Fifo<Call>()
  private newest = 0

  constructor(private readonly env: CallEnv) {}

  get first(): Call | undefined {
    while (this.calls.peek()?.isQueued === false) this.calls.shift()
    return this.calls.peek()
  }

  /** The call that has about this many before it, as withdrawn ones may count, or else the first. */
  near(index: number): Call | undefined {
    const { first } = this
    const call = this.calls.at(index)
    return call?.isQueued ? call : first
  }

  /** A replayed call gets its old place back, which is near the front. */
  add(call: Call): void {
    const { calls } = this
    if (call.place > this.newest) calls.push(call)
    else {
      const front: Array<Call> = []
      while ((calls.peek()?.place ?? call.place) < call.place) front.push(calls.shift() as Call)
      for (const each of [call, ...front.reverse()]) calls.unshift(each)
    }
    this.newest = Math.max(this.newest, call.place)
    call.onQueued()
    this.resize(1)
  }

  /** Takes out the first call, or one that has been withdrawn. */
  remove(call: Call): void {
    if (this.calls.peek() === call) this.calls.shift()
    this.resize(-1)
    if (this.calls.size <= 2 * this.size) return
    for (const each of this.calls.clear()) if (each.isQueued) this.calls.push(each)
  }

  /** Takes out the newest call. The queue must not be empty. */
  pop(): Call {
    let call = this.calls.pop() as Call
    while (!call.isQueued) call = this.calls.pop() as Call
    this.resize(-1)
    return call
  }

  takeAll(): Array<Call> {
    this.resize(-this.size)
    return this.calls.clear().filter((call) => call.isQueued)
  }

  failAll(error: RequestError): void {
    for (let call = this.first; call !== undefined; call = this.first) {
      this.remove(call)
      call.fail(error)
    }
  }

  private resize(change: number): void {
    this.size += change
    this.env.count(Metrics.queueDepth, change)
  }
}
