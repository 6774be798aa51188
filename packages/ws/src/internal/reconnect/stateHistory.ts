import { type Inbox, Signal } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type { State } from "../../sockets.js"

/** A watcher that is further behind than this misses the oldest changes, so that none can hold the socket up. */
const MOST_CHANGES = 64

/** The state of a reconnecting WebSocket, and its latest changes. */
export class StateHistory<E> {
  readonly changed = new Signal()
  private readonly recent: Array<State<E>> = [{ _tag: "Connecting" }]
  private count = 1

  get current(): State<E> {
    return this.recent[this.recent.length - 1]
  }

  /** Closed is final. */
  set(state: State<E>): void {
    if (this.current._tag === "Closed") return
    if (this.recent.push(state) > MOST_CHANGES) this.recent.shift()
    this.count++
    this.changed.notify()
  }

  /** The current state and each later one, for one watcher. */
  watch(): Inbox<State<E>, never> {
    let seen = this.count - 1
    return {
      changed: this.changed,
      take: () => {
        const unseen = this.count - seen
        seen = this.count
        return unseen === 0 ? [] : this.recent.slice(-unseen)
      },
      ending: () => (this.current._tag === "Closed" ? Effect.void : undefined)
    }
  }
}
