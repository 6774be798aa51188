/** Moves the events of an exchange into its `replyTo` queue. It needs a fiber only while that queue is full. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Queue from "effect/Queue"
import * as Compat from "#effect"
import type { Exchange, ExchangeEvent, Reply } from "../../Exchange.js"
import { soon } from "../base/runtime/eventLoop.js"
import type { Call } from "../transport/call/call.js"

export const forwardReplies = (
  call: Call,
  exchange: Exchange,
  queue: Queue.Enqueue<Reply>,
  poll: () => ExchangeEvent | undefined,
  isFinished: () => boolean,
  onOffered: (event: Reply["event"]) => void
): void => {
  let failed = false

  const take = (): Reply["event"] | undefined => {
    const event = poll()
    if (event !== undefined || isFinished() || call.error === undefined || !call.body.isOver || failed) return event
    failed = true
    call.onHeard()
    return { _tag: "Error", error: call.error }
  }

  // Waiting for the end of the socket read lets one Data event carry all of it, and its `fin`.
  const later = (): void => soon(forward)

  const forward = (): void => {
    for (let event = take(); event !== undefined; event = take()) {
      const reply = { exchange, event }
      if (Compat.offerNow(queue, reply)) {
        onOffered(event)
        continue
      }
      // The offer is interrupted when the queue is shut down, and then nobody is left to read. It outlives the
      // connection's Scope, or the reader would never hear how the exchange ended.
      const offered = Effect.onExit(Compat.offer(queue, reply), (exit) =>
        Effect.sync(() => {
          onOffered(reply.event)
          if (Exit.isSuccess(exit)) later()
          else call.cancel()
        })
      )
      call.route.env.fibers.orphan(offered)
      return
    }
    if (!isFinished() && !failed) call.changed.once(later, call.waitTimeout("streamTimeout"))
  }

  later()
}
