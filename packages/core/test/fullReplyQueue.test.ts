/** Replies that wait for room in a `replyTo` queue when the Scope closes. */
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Queue } from "effect"
import { connected, settle } from "../../../test/support/mock.js"
import { EFFECT } from "../../../test/support/version.js"

const closeWhileFull = (replyTo, sent) =>
  Effect.scoped(
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      yield* connection.start({ method: "GET", path: "/", replyTo })
      yield* peer.send(sent)
      yield* settle
    })
  )

it.effect.each([
  ["the rest of a whole response", "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok", ["Response", "Data"]],
  ["the error of an unfinished one", "HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nok", ["Response", "Data", "Error"]]
])("a replyTo queue that is full when the Scope closes still gets %s", ([, sent, expected]) =>
  Effect.gen(function* () {
    const replyTo = yield* Queue.bounded(1)
    yield* closeWhileFull(replyTo, sent)
    const tags = []
    for (const _ of [...expected, "nothing more"]) {
      yield* settle
      for (const { event } of yield* Queue.takeAll(replyTo)) tags.push(event._tag)
    }
    expect(tags).toEqual(expected)
  })
)

// Only Effect 3 keeps a list of its root fibers.
it.effect.skipIf(EFFECT === 4)(
  "a reply that waits for a queue which nobody reads is not kept alive by the runtime",
  () =>
    Effect.gen(function* () {
      const replyTo = yield* Queue.bounded(1)
      const before = new Set(yield* Fiber.roots)
      yield* closeWhileFull(replyTo, "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok")
      yield* settle
      expect(yield* Queue.size(replyTo)).toBe(2)
      expect((yield* Fiber.roots).filter((fiber) => !before.has(fiber))).toEqual([])
    })
)
