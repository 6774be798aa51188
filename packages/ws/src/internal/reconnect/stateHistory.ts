import { EventHub } from "@effect-gun/core/upgrade"
import type { State } from "../../sockets.js"

/** The state of a reconnecting WebSocket. A watcher gets the present one, and then each change. */
export class StateHistory<E> extends EventHub<State<E>> {
  current: State<E> = { _tag: "Connecting" }

  constructor() {
    super(64)
  }

  /** Closed is final. */
  set(state: State<E>): void {
    if (this.current._tag === "Closed") return
    this.current = state
    this.publish(state)
    if (state._tag === "Closed") this.end()
  }

  protected override first(): Array<State<E>> {
    return [this.current]
  }
}
