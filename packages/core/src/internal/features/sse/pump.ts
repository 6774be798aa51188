/** Another client's body as an inbox, so that it can be timed, and can outlive its reader, as one of ours does. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Inbox } from "../../base/runtime/inbox.js"
import { Signal } from "../../base/runtime/signal.js"

/** A fiber runs the Stream, one batch ahead of the reader at most. `onLeft` is called when the inbox is left. */
export const pumped = <A, E>(
  stream: Stream.Stream<A, E>,
  runtime: Compat.Runtime<never>,
  onLeft: () => void
): Inbox<A, E> => {
  const changed = new Signal()
  const taken = new Signal()
  let batch: Array<A> = []
  let ending: Effect.Effect<void, E> | undefined
  const emptied = taken.until(() => (batch.length === 0 ? Effect.void : undefined))
  const run = Compat.runForEachBatch(stream, (items) => {
    batch = [...items]
    changed.notify()
    return emptied
  })
  const fiber = Compat.runFork(runtime, Effect.interruptible(run))
  fiber.addObserver((exit) => {
    ending = Exit.isSuccess(exit) ? Effect.void : Effect.failCause(exit.cause)
    changed.notify()
  })
  return {
    changed,
    take: () => {
      const items = batch
      batch = []
      taken.notify()
      return items
    },
    ending: () => ending,
    leave: () => {
      Compat.interrupt(fiber)
      onLeft()
    }
  }
}
