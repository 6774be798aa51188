import { nextOf, openerOf } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"

const END = Symbol("end")

/** Replaces each item with those that `map` gives. Items are taken singly, since a failure would drop a whole Chunk. */
export const mapSingly = <A, E, B, E2, R>(
  stream: Stream.Stream<A, E>,
  map: (item: A) => Effect.Effect<ReadonlyArray<B>, E2, R>
): Stream.Stream<B, E | E2, R> => {
  const open = openerOf(stream)
  if (open === undefined) throw new TypeError("withSchema needs a socket from connect, upgrade or reconnecting")
  return Compat.streamFromPull<B, E | E2>(() => {
    const inbox = open()
    const next = nextOf<A, E | typeof END>(inbox, () => {
      const ending = inbox.ending()
      return ending && Effect.andThen(ending, Effect.fail(END))
    })
    const pull = Compat.catchAll(Effect.flatMap(next, map), (error) =>
      error === END ? Effect.succeed(undefined) : Effect.fail(error as E | E2)
    )
    // A pull runs with the services of the Stream's reader, which the result's type asks for.
    return { pull: pull as Effect.Effect<ReadonlyArray<B> | undefined, E | E2>, release: () => inbox.leave?.() }
  })
}
