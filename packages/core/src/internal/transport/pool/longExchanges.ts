/**
 * The default `maxConnections` guards against bursts of short requests. A stream, an unread body or a long poll may hold
 * its connection for hours, so those connections are left out of the count. They are looked for only at the limit.
 */

import type { Timer, Timers } from "../../base/runtime/timers.js"
import { fieldValue } from "../../http/fields.js"
import type { Call } from "../call/call.js"
import type { PooledLink } from "./pooledLink.js"

/** A body that is going to be read soon has a reader by then. */
const LOOK_MILLIS = 100

/** Any exchange that has lasted this long may go on for much longer. */
const LONG_MILLIS = 5000

/** An upload whose source gives less than this between two looks goes at the pace of a slow sender, as in a gateway. */
const TRICKLE_BYTES = 16 * 1024

const mayNeverEnd = ({ hasHead, body, fields }: Call): boolean =>
  hasHead &&
  (!body.hasReader || (body.isStreamed && (body.size > 0 || fieldValue(fields, "content-length") === undefined)))

interface Owner {
  readonly links: ReadonlyArray<PooledLink>
  readonly queue: { readonly size: number }
  pump(): void
}

export class LongExchanges {
  private readonly found = new Set<PooledLink>()
  /** The size of each upload that waited for its source, at the last look. */
  private readonly uploaded = new WeakMap<Call, number>()
  private readonly timer: Timer

  constructor(
    private readonly timers: Timers,
    private readonly owner: Owner
  ) {
    this.timer = timers.timer(() => this.look())
  }

  /** How many connections to leave out of the count. Asking starts the next look. */
  count(): number {
    if (!this.timer.isSet) this.timer.set(LOOK_MILLIS)
    return this.found.size
  }

  /** An exchange on the link has ended, or the link takes no more. */
  forget(link: PooledLink): void {
    this.found.delete(link)
  }

  private isTrickling(call: Call): boolean {
    const { upload } = call
    if (!upload?.awaitsSource || upload.isRepeatable) return false
    const before = this.uploaded.get(call)
    this.uploaded.set(call, upload.size)
    return before !== undefined && upload.size - before < TRICKLE_BYTES
  }

  private look(): void {
    if (this.owner.queue.size === 0) return
    const now = this.timers.now()
    for (const link of this.owner.links) {
      const { latest } = link
      if (latest === undefined || link.retiring) continue
      if (mayNeverEnd(latest) || this.isTrickling(latest) || now - link.latestAt >= LONG_MILLIS) this.found.add(link)
    }
    this.owner.pump()
  }
}
