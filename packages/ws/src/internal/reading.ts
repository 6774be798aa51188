/** An Inbox as an Effect and as a Stream. Items are taken only by a fiber that is running, so a wait loses none. */
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Ending, Inbox } from "./messageQueue.js"

/** How many times in a row one fiber waits before it is taken to be in a loop, and not in a race. */
const LOOP_WAITS = 100

/**
 * A race discards its loser's result, and needs two turns of the scheduler to interrupt that fiber. In a busy program
 * a timeout and a message often come in one turn, so a reader that may be in a race lets it be decided first.
 */
const letRaceEnd = Effect.andThen(Compat.yieldNow, Compat.yieldNow)

/** Runs `take` once there is an item, or `end` once there will be none. */
export const whenReady = <A, E, B, E2>(
  inbox: Inbox<A, E>,
  take: () => B,
  end: (ending: Ending<E>) => Effect.Effect<B, E2>
): Effect.Effect<B, E2> => {
  let lastWaiter: unknown
  let waits = 0
  const attempt: Effect.Effect<B, E2> = Effect.suspend(() => {
    if (!inbox.isEmpty) return Effect.succeed(take())
    return inbox.ending === undefined ? wait : end(inbox.ending)
  })
  const wait = Compat.withFiberId((waiter) => {
    // Each race forks a new fiber, so a long loop in one fiber need not go on paying for those turns.
    waits = waiter === lastWaiter ? waits + 1 : 1
    lastWaiter = waiter
    const next = waits > LOOP_WAITS ? attempt : Effect.andThen(letRaceEnd, attempt)
    return Compat.awaitCallback<B, E2>((resume) => {
      const reader = (): void => resume(next)
      // The fiber may have yielded since it looked.
      if (!inbox.isEmpty || inbox.ending !== undefined) return void reader()
      inbox.wait(reader)
      return { cancel: () => inbox.stopWaiting(reader) }
    })
  })
  return attempt
}

export const nextOf = <A, E>(inbox: Inbox<A, E>): Effect.Effect<A, E> =>
  whenReady(
    inbox,
    () => inbox.takeOne(),
    (ending) => Effect.fail(ending.error)
  )

/** The items that `select` keeps. Each run hands over its first items one by one, and then all that has arrived. */
export const streamOf = <A, E, B>(inbox: Inbox<A, E>, select: (items: Array<A>) => Array<B>): Stream.Stream<B, E> =>
  Compat.streamFromPull(() => {
    let handed = 0
    const take = (): Array<B> => {
      const items = select(handed < Compat.SINGLE_ITEMS ? [inbox.takeOne()] : inbox.takeAll())
      handed += items.length
      return items
    }
    const pull = whenReady<A, E, Array<B> | undefined, E>(inbox, take, (ending) =>
      ending.clean ? Effect.succeed(undefined) : Effect.fail(ending.error)
    )
    return { pull }
  })
