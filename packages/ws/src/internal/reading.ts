/** An Inbox as an Effect and as a Stream. Items are taken only by a fiber that is running, so a wait loses none. */
import { awaitCallback } from "@effect-gun/core/protocol"
import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Ending, Inbox } from "./inbox.js"

/** Runs `take` once there is an item, or `end` once there will be none. */
export const whenReady = <A, E, B, E2>(
  inbox: Inbox<A, E>,
  take: () => B,
  end: (ending: Ending<E>) => Effect.Effect<B, E2>
): Effect.Effect<B, E2> => {
  const attempt: Effect.Effect<B, E2> = Effect.suspend(() => {
    if (!inbox.isEmpty) return Effect.succeed(take())
    if (inbox.ending !== undefined) return end(inbox.ending)
    return awaitCallback<B, E2>((resume) => {
      const reader = (): void => resume(attempt)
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

export const streamOf = <A, E>(inbox: Inbox<A, E>): Stream.Stream<A, E> => {
  const pull = whenReady<A, E, Array<A> | undefined, E>(
    inbox,
    () => inbox.takeAll(),
    (ending) => (ending.clean ? Effect.succeed(undefined) : Effect.fail(ending.error))
  )
  const loop: Channel.Channel<Chunk.Chunk<A>, unknown, E> = Channel.flatMap(Channel.fromEffect(pull), (items) =>
    items === undefined ? Channel.void : Channel.flatMap(Channel.write(Chunk.unsafeFromArray(items)), () => loop)
  )
  return Stream.fromChannel(loop)
}
