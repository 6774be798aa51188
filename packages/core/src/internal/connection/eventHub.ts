/**
 * Hands a connection's events to its subscribers. While there are none it keeps the latest few, like a mailbox, so one
 * that starts after `open` misses nothing.
 */
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"

const BACKLOG = 32
/** A subscriber that is this far behind loses its oldest events. */
const MAX_LAG = 1024

interface Subscriber<A> {
  readonly unread: Array<A>
  wake: (() => void) | undefined
}

const append = <A>(events: Array<A>, event: A, limit: number): void => {
  if (events.push(event) > limit) events.shift()
}

export class EventHub<A> {
  private backlog: Array<A> = []
  private subscribers: Array<Subscriber<A>> = []
  private ended = false

  publish(event: A): void {
    if (this.subscribers.length === 0) append(this.backlog, event, BACKLOG)
    // The backlog outlives the first subscription until now, for others that start at the same time.
    else this.backlog = []
    for (const subscriber of this.subscribers) {
      append(subscriber.unread, event, MAX_LAG)
      subscriber.wake?.()
    }
  }

  end(): void {
    this.ended = true
    for (const subscriber of this.subscribers) subscriber.wake?.()
  }

  stream(): Stream.Stream<A> {
    return Compat.streamFromPull(() => {
      const subscriber: Subscriber<A> = { unread: [...this.backlog], wake: undefined }
      this.subscribers.push(subscriber)
      const release = (): void => {
        this.subscribers = this.subscribers.filter((other) => other !== subscriber)
        if (this.subscribers.length === 0) this.backlog = subscriber.unread.slice(-BACKLOG)
      }
      return { pull: this.take(subscriber), release }
    })
  }

  // One event at a time, so that a subscriber that stops early leaves the rest for the next.
  private take(subscriber: Subscriber<A>): Effect.Effect<Array<A> | undefined> {
    return Compat.callback((resume) => {
      subscriber.wake = undefined
      if (subscriber.unread.length > 0) resume(Effect.succeed([subscriber.unread.shift() as A]))
      else if (this.ended) resume(Effect.succeed(undefined))
      else subscriber.wake = () => resume(this.take(subscriber))
    })
  }

  flush(): void {
    this.backlog = []
  }
}
