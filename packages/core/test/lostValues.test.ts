/** A value that would be lost, or sent where it must not go, fails its request. */
import { expect, it } from "@effect/vitest"
import { Effect, Option, Redacted } from "effect"
import { bodyOf } from "../../../test/support/mock.js"
import { served } from "./served.js"

it.scoped.each([
  ["Promise", Promise.resolve("hush")],
  ["Map", new Map([["hush", 1]])],
  ["Set", new Set(["hush"])],
  ["Blob", new Blob(["hush"])],
  ["ArrayBuffer", new ArrayBuffer(1)],
  ["an Effect", Effect.succeed("hush")],
  ["an Effect", Effect.sync(() => "hush")],
  ["not finite", Number.NaN],
  ["not finite", Number.NEGATIVE_INFINITY],
  ["not finite", Redacted.make(Number.NaN)],
  ["invalid Date", new Date(Number.NaN)]
])("json refuses what it would lose: %s", ([kind, value]) =>
  Effect.gen(function* () {
    const { pool, server } = yield* served({})
    for (const json of [value, { a: [1, { value }] }]) {
      const error = yield* Effect.flip(pool.post("/", { json }))
      expect(error).toMatchObject({ reason: "InvalidRequest", message: expect.stringContaining(kind) })
      expect(error.message).not.toContain("hush")
    }
    expect(yield* server.requests).toEqual([])
  })
)

it.scoped("json sends null, empty records, and whatever has a toJSON of its own", () =>
  Effect.gen(function* () {
    const { pool } = yield* served((request) => request.text)
    const map = Object.assign(new Map(), { toJSON: () => [] })
    const json = [null, {}, new (class {})(), Object.create(null), new Date(0), map, Option.none(), new Uint8Array(1)]
    expect(yield* bodyOf(pool.post("/", { json }))).toBe(JSON.stringify(json))
  })
)

it.scoped.each(["DELETE", "PUT", "PATCH", "delete"])("a %s is not sent without its filter", (method) =>
  Effect.gen(function* () {
    const { pool } = yield* served((request) => request.path)
    for (const query of [{ id: [] }, { a: 1, id: [undefined] }, [["id", []]]]) {
      const error = yield* Effect.flip(pool.request({ method, url: "/u", query }))
      expect(error).toMatchObject({ reason: "InvalidRequest", message: expect.stringContaining("query.id") })
    }
    expect(yield* bodyOf(pool.get("/u", { query: { id: [] } }))).toBe("/u")
  })
)

const secret = { password: Redacted.make("hunter22") }

it.scoped.each([
  [307, "http://b.test/in", { json: secret }, {}, "Redirect"],
  [308, "https://a.test/in", { form: secret }, {}, "Redirect"],
  [302, "http://b.test/in", { json: secret }, {}, "Redirect"],
  [303, "http://b.test/in", { json: secret }, {}, "got "],
  [307, "/in", { form: secret }, {}, "got password=hunter22"],
  [307, "http://b.test/in", { form: secret }, { trustedOrigins: ["http://b.test"] }, "got password=hunter22"],
  [307, "http://b.test/in", { json: 1, query: secret }, {}, "got 1"]
])("a PUT with a secret meets a %i to %s (case %#)", ([status, location, content, options, expected]) =>
  Effect.gen(function* () {
    const routes = { "/": { status, headers: { location } }, "/in": (request) => `got ${request.text}` }
    const { pool } = yield* served(routes, options)
    const sent = bodyOf(pool.put("/", content))
    expect(yield* Effect.match(sent, { onFailure: ({ reason }) => reason, onSuccess: String })).toBe(expected)
  })
)
