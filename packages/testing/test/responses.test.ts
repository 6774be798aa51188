import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { messageOf, seeds, textOf, URL, VERSIONS, withServer } from "./rig.js"

const trailers = { "grpc-status": "0" }
const LONG = "x".repeat(300_000)

describe.each(VERSIONS)("over $protocol", ({ alpn }) => {
  it.effect.each([
    ["a body", { body: "hi" }, "hi"],
    ["no body", {}, ""],
    ["a Stream longer than any window", { stream: Stream.make(LONG, LONG) }, LONG + LONG]
  ])("trailers follow %s", ([, response, text]) =>
    withServer({ "/": { ...response, trailers } }, { alpn }, function* (pool) {
      const got = yield* pool.get(URL)
      expect([(yield* got.text) === text, (yield* got.trailers).get("grpc-status")]).toEqual([true, "0"])
      expect(yield* textOf(pool.head(URL))).toBe("")
    })
  )

  it.effect.each(seeds(3))("trailers follow a body that is split, with seed %i", (seed) =>
    withServer(
      { "/": { body: "hello", trailers } },
      { alpn, faults: { seed, rate: 1, kinds: ["split"] } },
      function* (pool) {
        const got = yield* pool.get(URL)
        expect([yield* got.text, (yield* got.trailers).get("grpc-status")]).toEqual(["hello", "0"])
      }
    )
  )

  it.effect("a whole body may have the route's own transfer-encoding", () =>
    withServer(
      { "/": { body: "hello", headers: { "Transfer-Encoding": "chunked" } } },
      { alpn },
      function* (pool, server) {
        const got = yield* pool.get(URL)
        expect([yield* got.text, got.headers.get("content-length")]).toEqual(["hello", undefined])
        expect([yield* textOf(pool.get(URL)), (yield* server.attempts).length]).toEqual(["hello", 1])
      }
    )
  )
})

it.effect.each([
  ["a misspelt key", { statusCode: 404 }, /a response has no key "statusCode". Its keys are: status, /],
  ["a Response of fetch", new Response("hi"), /a response has no key/],
  ["a misspelt key in an event", { events: [{ data: "", type: "end" }] }, /an event has no key "type"/],
  ["trailers after a length", { headers: { "content-length": 0 }, trailers }, /trailers cannot follow/],
  ["trailers after a 204", { status: 204, trailers }, /trailers cannot follow/]
])("%s fails the test", ([, response, message]) =>
  withServer({ "/": response }, {}, function* (pool) {
    yield* textOf(pool.get(URL))
  }).pipe(
    messageOf,
    Effect.map((got) => expect(got).toMatch(message))
  )
)
