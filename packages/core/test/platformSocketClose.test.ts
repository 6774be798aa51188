/** How the close of a platform Socket reaches the reader of the ByteStream that is made from it. */
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Stream } from "effect"
import { toSocket } from "#effect/socket"
import { settle, text } from "../../../test/support/mock.js"
import { adaptSocket } from "../src/internal/features/socket/fromSocket.js"

/** Writes the pieces to a platform Socket, which then says "bye" and closes normally. */
const closeAfter = (pieces, { blocked }) =>
  Effect.gen(function* () {
    const hangUp = yield* Deferred.make()
    const seen = { sent: "", read: "" }
    const socket = yield* toSocket(
      Effect.succeed({
        incoming: Stream.fromEffect(Effect.as(Deferred.await(hangUp), Buffer.from("bye"))),
        write: (bytes) => (blocked ? Effect.never : Effect.sync(() => (seen.sent += text(bytes)))),
        end: Effect.void,
        closed: Effect.succeed({ code: 1000, reason: "" }),
        mostHandlers: 1,
        handlerGrace: Effect.never
      })
    )
    const stream = yield* adaptSocket(socket)
    const closed = new Promise((onClose) =>
      stream.attach({ onData: (bytes) => (seen.read += text(bytes)), onEnd: () => {}, onDrain: () => {}, onClose })
    )
    for (const piece of pieces) {
      stream.write(Buffer.from(piece))
      yield* settle
    }
    yield* Deferred.succeed(hangUp, undefined)
    const error = yield* Effect.promise(() => closed)
    return { ...seen, error: error?.message }
  })

it.scoped("a close after everything has left is clean", () =>
  Effect.map(closeAfter(["a", "b"], { blocked: false }), (outcome) =>
    expect(outcome).toEqual({ sent: "ab", read: "bye", error: undefined })
  )
)

it.scoped.each([
  ["bytes queued behind a write", ["a", "b"]],
  ["a write unfinished", ["a"]]
])("a close with %s is an error, after what had arrived", ([, pieces]) =>
  Effect.map(closeAfter(pieces, { blocked: true }), (outcome) =>
    expect(outcome).toEqual({ sent: "", read: "bye", error: expect.stringContaining("before all that was written") })
  )
)
