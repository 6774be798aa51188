/** `params` fills a path's `:name` segments. */
import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { HttpCache, Middleware } from "effect-gun"
import { NodeFile } from "effect-gun/node"
import { Recording } from "effect-gun/testing"
import { begin, bodyOf, connected, readHead } from "../../../test/support/mock.js"
import { printed, SHOWING, shownBy } from "./secretsRig.js"
import { served } from "./served.js"

const echoPath = ({ path }) => path

it.scoped.each(["a/b", "../..", "%2e%2e", "a?b#c", "50% é😀", "a\r\nb", "a\\b", ":other", "$&", "...", "a;b"])(
  "%j stays one segment, and reaches the route as it was",
  (id) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "GET /users/:id/:other": ({ params }) => `${params.id} ${params.other}` })
      expect(yield* bodyOf(pool.get("/users/:id/:other", { params: { id, other: 7 } }))).toBe(`${id} 7`)
    })
)

it.scoped.each([
  ["/:a/:a?x=:a", { params: { a: 1n }, query: { y: 2 } }, "/v1/1/1?x=:a&y=2"],
  [":a", { params: { a: "http://b.test" } }, "/v1/http%3A%2F%2Fb.test"],
  ["http://a.test:80/:a", { params: { a: false } }, "/false"],
  [new URL("http://a.test/:a"), { params: { a: "x" } }, "/x"],
  ["/models/m:generate/:a", { params: { a: 0, unset: undefined } }, "/v1/models/m:generate/0"],
  ["/as/:typed", {}, "/v1/as/:typed"]
])("%s is filled in its path alone", ([url, options, path]) =>
  Effect.gen(function* () {
    const { pool } = yield* served(echoPath, { baseUrl: "http://a.test/v1" })
    expect(yield* bodyOf(pool.get(url, options))).toBe(path)
  })
)

it.scoped("a colon in baseUrl is no name", () =>
  Effect.gen(function* () {
    const { pool } = yield* served(echoPath, { baseUrl: "http://a.test/:v1" })
    expect(yield* bodyOf(pool.get("/:a", { params: { a: 1 } }))).toBe("/:v1/1")
  })
)

it.scoped.each([
  ["/u/:id", { id: "" }, "cannot be empty"],
  ["/u/:id", { id: "." }, "cannot be empty"],
  ["/u/:id", { id: Redacted.make("..") }, "cannot be empty"],
  ["/u/:id", {}, "no value for :id"],
  ["/u/:id", { id: null }, "no value for :id"],
  ["/u/:constructor", {}, "params.constructor"],
  ["/u", { page: 2 }, "for a query, use query"],
  ["/u/:id/:id.json", { id: 1 }, "must be a name"],
  ["/u/:id.json", { id: 1 }, "put the rest in its value"],
  ["/u/:id", { id: [1, 2] }, "params.id must be"],
  ["/u/:id", { id: Number.NaN }, "params.id must be"],
  ["/u/:id", { id: "\ud83d" }, "half of a character"],
  ["/u", new URLSearchParams("a=1"), "must be a record"]
])("%s with %o is refused unsent", ([url, params, words]) =>
  Effect.gen(function* () {
    const { pool, server } = yield* served(echoPath)
    const error = yield* Effect.flip(pool.delete(url, { params }))
    expect(error).toMatchObject({
      reason: "InvalidRequest",
      unprocessed: true,
      message: expect.stringContaining(words)
    })
    expect(yield* server.requests).toEqual([])
  })
)

it.scoped("a connection and start take params too", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    yield* begin(connection.start({ method: "GET", path: "/u/:id", params: { id: "a b" } }))
    expect(yield* readHead(peer)).toMatch(/^GET \/u\/a%20b HTTP/)
  })
)

it.scopedLive("a download takes params", () =>
  Effect.gen(function* () {
    const folder = mkdtempSync(join(tmpdir(), "effect-gun-"))
    yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(folder, { recursive: true })))
    const { pool } = yield* served(echoPath)
    yield* NodeFile.download(pool, "/f/:name", join(folder, "f"), { params: { name: "a/b" }, query: { v: 1 } })
    expect(readFileSync(join(folder, "f"), "utf8")).toBe("/f/a%2Fb?v=1")
  })
)

it.scoped.each(["hunter2/é", "h2x"])("a Redacted %s shows in no span, log, error, key or recording", (secret) =>
  Effect.gen(function* () {
    const recording = yield* Recording.make()
    const seen = []
    const watching = Middleware.make((request, next) => seen.push(printed(request)) && next(request))
    const store = {
      get: () => Effect.succeed(undefined),
      set: (key, value) => Effect.sync(() => seen.push(key, Buffer.from(value).toString())),
      remove: () => Effect.void
    }
    const routes = { "GET /v1/bot/:token/me": { status: 404, headers: { "cache-control": "max-age=60" } } }
    const { result, text } = yield* shownBy(
      Effect.gen(function* () {
        const { pool } = yield* served(routes, {
          ...SHOWING,
          baseUrl: "http://a.test/v1",
          cache: yield* HttpCache.make({ store }),
          middleware: [watching, recording.middleware],
          failOnStatus: true
        })
        const params = { token: Redacted.make(secret) }
        const get = (options) => Effect.flip(pool.get("/bot/:token/me", { params, ...options }))
        return [yield* get(), yield* get({ timeout: "soon" }), yield* get({ headers: { "a b": 1 } })]
      })
    )
    expect(result.map(({ path }) => path)).toEqual(Array(3).fill("/v1/bot/REDACTED/me"))
    expect([text, printed(result), ...seen, printed(yield* recording.har)].join("\n")).not.toMatch(/hunter2|h2x/)
  })
)
