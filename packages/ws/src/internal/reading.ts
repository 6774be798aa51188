/** An Inbox as an Effect and as a Stream. Items are taken only by a fiber that is running, so a wait loses none. */
import { awaitCallback } from "@effect-gun/core/protocol"
import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Ending, Inbox } from "./inbox.js"

/** A Stream that stops early drops the rest of its Chunk, but a Chunk for every item would slow a long run. */
const SINGLES = 100

/**
 * A race discards its loser's result, and needs two turns of the scheduler to interrupt that fiber. In a busy program
 * a timeout and a message often come in one turn, so a reader that may be in a race lets it be decided first.
 */
const letRaceEnd = Effect.zipRight(Effect.yieldNow(), Effect.yieldNow())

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
  const wait = Effect.fiberIdWith((waiter) => {
    // Each race forks a new fiber, so a long loop in one fiber need not go on paying for those turns.
    waits = waiter === lastWaiter ? waits + 1 : 1
    lastWaiter = waiter
    const next = waits > SINGLES ? attempt : Effect.zipRight(letRaceEnd, attempt)
    return awaitCallback<B, E2>((resume) => {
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

/** The items that `select` keeps. Each run hands over its first `SINGLES` one by one, and then all that has arrived. */
export const streamOf = <A, E, B>(inbox: Inbox<A, E>, select: (items: Array<A>) => Array<B>): Stream.Stream<B, E> =>
  Stream.suspend(() => {
    let handed = 0
    const pull = whenReady<A, E, Array<B> | undefined, E>(
      inbox,
      () => select(handed < SINGLES ? [inbox.takeOne()] : inbox.takeAll()),
      (ending) => (ending.clean ? Effect.succeed(undefined) : Effect.fail(ending.error))
    )
    const loop: Channel.Channel<Chunk.Chunk<B>, unknown, E> = Channel.flatMap(Channel.fromEffect(pull), (items) => {
      if (items === undefined) return Channel.void
      handed += items.length
      return items.length === 0 ? loop : Channel.flatMap(Channel.write(Chunk.unsafeFromArray(items)), () => loop)
    })
    return Stream.fromChannel(loop)
  })
