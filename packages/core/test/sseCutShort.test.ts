/** A body that ends in the middle of an event. */
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Sse } from "effect-gun"
import { EVENT_STREAM, fake } from "./eventStreams.js"
import { served } from "./served.js"

it.scoped.each([
  ["data: b\n", "DownError"],
  ["data: b", "DownError"],
  ["event: x\ndata: b\r\n", "DownError"],
  ["id: 1\nretry: 5\n", "ended"],
  [": bye", "ended"],
  ["", "ended"]
])("a last %j gives %s, after the whole events", ([tail, expected]) =>
  Effect.gen(function* () {
    const body = `data: a\n\n${tail}`
    const { pool } = yield* served({ "/": { headers: EVENT_STREAM, body } })
    const readers = [Sse.forEach, (response, f) => Stream.runForEach(Sse.events(response), f)]
    for (const read of readers) {
      for (const response of [yield* pool.get("/"), fake(body)]) {
        const seen = []
        const all = read(response, ({ data }) => Effect.sync(() => seen.push(data)))
        const end = yield* Effect.match(all, { onFailure: ({ _tag }) => _tag, onSuccess: () => "ended" })
        expect([seen, end]).toEqual([["a"], expected])
      }
    }
  })
)
