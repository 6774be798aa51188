/** Targets and bodies of other realms and packages. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { bodyOf } from "../../../test/support/mock.js"
import { served } from "./served.js"

it.scoped("a URL of another class gets its query", () =>
  Effect.gen(function* () {
    const { pool } = yield* served((request) => request.path)
    expect(yield* bodyOf(pool.get({ href: "http://a.test/items?a=1" }, { query: { b: 2 } }))).toBe("/items?a=1&b=2")
  })
)

it.scoped.each([
  ["a form that cannot be listed", { [Symbol.toStringTag]: "FormData", getHeaders: () => ({}) }, /global FormData/],
  ["a Blob that cannot be read", { [Symbol.toStringTag]: "Blob", size: 1 }, /the request body failed/]
])("%s is refused unsent", ([, body, message]) =>
  Effect.gen(function* () {
    const { pool, server } = yield* served({})
    const error = yield* Effect.flip(pool.post("/", { body }))
    expect(error).toMatchObject({ reason: "RequestBody", unprocessed: true })
    expect(error.message).toMatch(message)
    expect(yield* server.attempts).toEqual([])
  })
)
