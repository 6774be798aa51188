/** Moves the events of an exchange into its `replyTo` queue. It needs a fiber only while that queue is full. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Queue from "effect/Queue"
import * as Compat from "#effect"
import type { Reply } from "../../Exchange.js"
import type { Call } from "../call/call.js"
import { Waiter } from "../waiter.js"
import type { CallExchange } from "./exchange.js"

export const forwardReplies = (call: Call, exchange: CallExchange, queue: Queue.Enqueue<Reply>): void => {
  let failed = false

  const take = (): Reply["event"] | undefined => {
    call.catchUp()
    const event = exchange.poll()
    if (event !== undefined || exchange.finished || call.error === undefined || failed) return event
    failed = true
    return { _tag: "Error", error: call.error }
  }

  const forward = (): void => {
    for (let event = take(); event !== undefined; event = take()) {
      const reply = { exchange, event }
      if (Compat.offerNow(queue, reply)) continue
      // The offer is interrupted when the queue is shut down, and then nobody is left to read.
      const offer = Effect.onExit(Compat.offer(queue, reply), (exit) =>
        Effect.sync(() => (Exit.isSuccess(exit) ? queueMicrotask(forward) : call.cancel()))
      )
      // It outlives the connection's Scope, or the reader would never hear how the exchange ended.
      Compat.runOrphan(call.route.env.runtime, offer)
      return
    }
    if (exchange.finished || failed) return
    new Waiter(call, exchange.isReady, call.limits.streamTimeout, "streamTimeout", (timedOut) => {
      if (timedOut !== undefined) call.abort(timedOut)
      // Waiting for the end of the socket read lets one Data event carry all of it, and its `fin`.
      queueMicrotask(forward)
    })
  }

  // A pushed exchange starts after its parent has forwarded the Push event, which is in an earlier microtask.
  queueMicrotask(() => queueMicrotask(forward))
}
