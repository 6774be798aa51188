/** Reading server-sent events from one response. */

import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Sse } from "effect-gun"
import { advance, begin, connected, servedPool } from "../../../test/support/mock.js"
import { seeded } from "../../../test/support/seeded.js"
import { collect, fake } from "./eventStreams.js"

describe("Sse.events", () => {
  it.effect.each(["\n", "\r\n", "\r"])("any split of lines that end in %j gives the same events", (end) =>
    Effect.gen(function* () {
      const lines = [
        "\ufeffdata: é😀",
        "data:two",
        "",
        ": note",
        "id: 7",
        "",
        "event: tick",
        "data",
        "",
        "",
        "id",
        "data: x",
        "",
        "event: cut"
      ]
      const wire = lines.join(end)
      const random = seeded(3)
      const size = Buffer.byteLength(wire)
      for (const cuts of [[], [...Array(size).keys()], ...Array.from({ length: 20 }, () => random.cuts(size))]) {
        expect(yield* collect(Sse.events(fake(wire, cuts)))).toEqual([
          { event: "message", data: "é😀\ntwo", id: "" },
          { event: "tick", data: "", id: "7" },
          { event: "message", data: "x", id: "" }
        ])
      }
    })
  )

  it.effect("maxEventSize counts one event without comments, and earlier events are delivered", () =>
    Effect.gen(function* () {
      const seen = []
      const wire = `${": beat\n".repeat(50)}${"data: ok\n\n".repeat(9)}data: ${"é".repeat(20)}`
      const events = Sse.events(fake(wire), { maxEventSize: 40 })
      const error = yield* Effect.flip(Stream.runForEach(events, (event) => Effect.sync(() => seen.push(event))))
      expect([seen.length, error.reason, error.message]).toEqual([
        9,
        "Limit",
        expect.stringContaining("maxEventSize (40 bytes)")
      ])
    })
  )

  it.effect.each([":\n", ":x\n", ": x\n"])("the comment %j does not make room in an event", (comment) =>
    Effect.gen(function* () {
      const wire = `${`data: x\n${comment.repeat(10)}`.repeat(5)}\n`
      expect(yield* collect(Sse.events(fake(wire), { maxEventSize: 40 }))).toHaveLength(1)
      expect((yield* Effect.flip(collect(Sse.events(fake(wire), { maxEventSize: 39 })))).reason).toBe("Limit")
    })
  )

  it.effect.each([{}, { "content-type": "text/event-stream, text/event-stream; charset=utf-8" }])(
    "a response with the headers %j is read",
    (headers) =>
      Effect.map(collect(Sse.events({ ...fake("data: one\n\n"), headers })), (events) =>
        expect(events).toMatchObject([{ data: "one" }])
      )
  )

  it.scoped("a body with no content-type that holds no events does not pass for an empty stream", () =>
    Effect.gen(function* () {
      const body = '{"error":"no such model"}\n'
      const own = yield* (yield* servedPool(() => ({ body: Buffer.from(body) }))).get("/")
      for (const response of [own, { ...fake(body), headers: {} }]) {
        expect(yield* Effect.flip(collect(Sse.events(response)))).toMatchObject({ reason: "Rejected", body })
      }
    })
  )

  it.scoped.each(["500 Oops\r\ncontent-type: text/event-stream", "200 OK\r\ncontent-type: text/html"])(
    "%j is Rejected, and released",
    (head) =>
      Effect.gen(function* () {
        const { connection, peer } = yield* connected()
        const error = yield* begin(
          Effect.flip(Effect.flatMap(connection.get("/"), (response) => collect(Sse.events(response))))
        )
        yield* peer.send(`HTTP/1.1 ${head}\r\n\r\n`)
        yield* advance(1000)
        expect(yield* error).toMatchObject({ reason: "Rejected", status: Number(head.slice(0, 3)) })
        yield* peer.closed
      })
  )
})
