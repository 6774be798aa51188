import type { Call } from "../call/call.js"
import type { CallQueue } from "../call/callQueue.js"
import type { PooledLink } from "./pooledLink.js"

/** Hedges that wait for another link than their first copy's, their rival. In the queue they would hold up the calls behind. */
export class Hedges {
  private readonly rivals = new Map<Call, PooledLink>()

  get size(): number {
    return this.rivals.size
  }

  add(call: Call, rival: PooledLink): void {
    call.onQueued()
    this.rivals.set(call, rival)
  }

  remove(call: Call): boolean {
    return this.rivals.delete(call)
  }

  takeAll(): Array<Call> {
    const calls = [...this.rivals.keys()]
    this.rivals.clear()
    return calls
  }

  /** Writes those that a link accepts. One whose rival takes no more calls is like any other, and joins the queue. */
  send(links: ReadonlyArray<PooledLink>, queue: CallQueue): void {
    for (const [call, rival] of this.rivals) {
      const link = links.find((other) => other !== rival && other.accepts(call))
      if (link === undefined && !rival.closed && !rival.retiring) continue
      this.rivals.delete(call)
      if (link === undefined) queue.add(call)
      else link.send(call)
    }
  }
}
