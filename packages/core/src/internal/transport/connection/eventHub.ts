/**
 * Hands events to its subscribers. While there are none it keeps the latest few, like a mailbox, so one
 * that starts after `open` misses nothing.
 */
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import { toStream } from "../../base/runtime/inbox.js"
import { Signal } from "../../base/runtime/signal.js"

const BACKLOG = 32

const append = <A>(events: Array<A>, event: A, limit: number): void => {
  if (events.push(event) > limit) events.shift()
}

export class EventHub<A> {
  private backlog: Array<A> = []
  /** The unread events of each. */
  private subscribers: Array<Array<A>> = []
  readonly changed = new Signal()
  private ended = false

  /** A subscriber that is `maxLag` events behind loses its oldest ones, so that none can hold the publisher up. */
  constructor(private readonly maxLag = 1024) {}

  publish(event: A): void {
    if (this.subscribers.length === 0) append(this.backlog, event, BACKLOG)
    // The backlog outlives the first subscription until now, for others that start at the same time.
    else this.backlog = []
    for (const unread of this.subscribers) append(unread, event, this.maxLag)
    this.changed.notify()
  }

  end(): void {
    this.ended = true
    this.changed.notify()
  }

  /** The events that a new subscriber starts with. */
  protected first(): Array<A> {
    return [...this.backlog]
  }

  stream(): Stream.Stream<A> {
    return toStream(() => {
      const unread = this.first()
      this.subscribers.push(unread)
      return {
        changed: this.changed,
        // One at a time, so that a subscriber that stops early leaves the rest for the next.
        take: () => unread.splice(0, 1),
        ending: () => (this.ended ? Effect.void : undefined),
        leave: () => {
          this.subscribers = this.subscribers.filter((other) => other !== unread)
          if (this.subscribers.length === 0) this.backlog = unread.slice(-BACKLOG)
        }
      }
    })
  }

  flush(): void {
    this.backlog = []
  }
}
