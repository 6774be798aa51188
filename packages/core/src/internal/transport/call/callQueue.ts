import type { RequestError } from "../../../Errors.js"
import * as Metrics from "../../../Metrics.js"
import { LinkedList } from "../../base/runtime/linkedList.js"
import type { Call } from "./call.js"
import type { CallEnv } from "./env.js"

/** Calls that wait to be written, in the order of their places. */
export class CallQueue {
  private readonly calls = new LinkedList<Call>()
  /** The latest call to be added out of order. Those of another queue come in order, so each belongs near the one before. */
  private merged: Call | undefined = undefined
  /** The latest call that a connection was opened for. */
  private dialledFor: Call | undefined = undefined

  constructor(private readonly env: CallEnv) {}

  get size(): number {
    return this.calls.size
  }

  get first(): Call | undefined {
    // A call fails just before it is withdrawn, and what it wakes may look at the queue in between.
    while (this.calls.oldest?.isQueued === false) this.remove(this.calls.oldest)
    return this.calls.oldest
  }

  get last(): Call | undefined {
    while (this.calls.newest?.isQueued === false) this.remove(this.calls.newest)
    return this.calls.newest
  }

  /** The call that another attempt to connect is for: the first that the attempts under way are not for. */
  nextToDialFor(isOnlyAttempt: boolean): Call | undefined {
    this.dialledFor = (isOnlyAttempt ? undefined : this.dialledFor?.newer) ?? this.first
    return this.dialledFor
  }

  /** A call that is replayed, or moved from another queue, keeps its place. */
  add(call: Call): void {
    const { calls } = this
    if (calls.newest === undefined || calls.newest.place <= call.place) calls.add(call)
    else {
      calls.insert(call, this.lastBefore(call.place))
      this.merged = call
    }
    call.onQueued()
    this.env.count(Metrics.queueDepth, 1)
  }

  remove(call: Call): void {
    if (this.merged === call) this.merged = call.newer
    if (this.dialledFor === call) this.dialledFor = call.older
    if (this.calls.remove(call)) this.env.count(Metrics.queueDepth, -1)
  }

  takeAll(): Array<Call> {
    const taken: Array<Call> = []
    for (let call = this.first; call !== undefined; call = this.first) {
      this.remove(call)
      taken.push(call)
    }
    return taken
  }

  failAll(error: RequestError): void {
    for (let call = this.first; call !== undefined; call = this.first) {
      this.remove(call)
      call.fail(error)
    }
  }

  /** Searches from the nearest of the two ends and the latest merge. The queue must not be empty. */
  private lastBefore(place: number): Call | undefined {
    const { oldest, newest } = this.calls
    const nearer = (one: Call, other: Call = one): Call =>
      Math.abs(one.place - place) <= Math.abs(other.place - place) ? one : other
    let call: Call | undefined = nearer(nearer(oldest as Call, newest), this.merged)
    while (call.newer !== undefined && call.newer.place <= place) call = call.newer
    while (call !== undefined && call.place > place) call = call.older
    return call
  }
}
