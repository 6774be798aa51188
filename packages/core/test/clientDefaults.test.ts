/** `baseUrl`, default headers and `failOnStatus`. */
import { inspect } from "node:util"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { Connection, Tunnel } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { poolOf, recording } from "./echo.js"

describe("baseUrl", () => {
  it.scopedLive.each([
    ["/v1", "/users", "/v1/users"],
    ["/v1/", "users", "/v1/users"],
    ["/v1/", "/users?a=1", "/v1/users?a=1"],
    ["/v1", "", "/v1"],
    ["/v1", "?a=1", "/v1?a=1"],
    ["/v1?key=k", "/users?a=1#top", "/v1/users?a=1&key=k"],
    ["", "//other.test/a", "//other.test/a"],
    ["", "\\\\other.test", "/\\\\other.test"],
    ["", "@other.test", "/@other.test"]
  ])("%j and %j give %s, on its origin", ([base, target, sent]) =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording()
      yield* (yield* poolOf({ baseUrl: url + base })).get(target)
      expect(seen[0].url).toBe(sent)
    })
  )

  it.scopedLive.each(["..", "/orders/..", "/%2E./admin", "a\\..?b"])("%j cannot climb out of its path", (target) =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording()
      const pool = yield* poolOf({ baseUrl: `${url}/v1` })
      expect(yield* Effect.flip(pool.get(target))).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
      yield* pool.get("/a..b/...?up=/../")
      expect(seen.map((request) => request.url)).toEqual(["/v1/a..b/...?up=/../"])
    })
  )

  it.scopedLive("default credentials go to its origin alone, on absolute URLs and on redirects", () =>
    Effect.gen(function* () {
      const other = yield* recording()
      const home = yield* recording((request, response) =>
        response.writeHead(request.url === "/away" ? 302 : 200, { location: other.url }).end()
      )
      const headers = { Authorization: "a", "x-api-key": "b", "x-tenant": Redacted.make("c"), "user-agent": "app" }
      const pool = yield* poolOf({ baseUrl: home.url, headers, maxRedirects: 1 })
      for (const target of [`${home.url}/`, "/away", other.url, new URL(other.url)]) yield* pool.get(target)
      const sent = ({ headers }) =>
        ["authorization", "x-api-key", "x-tenant", "user-agent"].map((name) => headers[name])
      expect(home.seen.map(sent)).toEqual(Array(2).fill(["a", "b", "c", "app"]))
      expect(other.seen.map(sent)).toEqual(Array(3).fill([undefined, undefined, undefined, "app"]))
    })
  )
})

describe("default headers", () => {
  it.scopedLive("a request's header replaces one in any case, and undefined removes it", () =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording()
      const pool = yield* poolOf({ headers: { "X-A": ["1", "2"], "x-b": "1", "x-c": "1" } })
      yield* pool.get(url, { headers: { "x-a": "3", "X-B": undefined } })
      expect(seen[0].headers).toMatchObject({ "x-a": "3", "x-c": "1" })
      expect(seen[0].headers).not.toHaveProperty("x-b")
    })
  )

  it.scopedLive("an Effect runs for each request of a connection: verbs, start and upgrades", () =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording()
      let tokens = 0
      const headers = Effect.sync(() => ({ authorization: `token ${++tokens}` }))
      const api = yield* Effect.provide(Connection.open(url, { headers }), NodeGun.layer)
      yield* api.get("/")
      yield* (yield* api.start({ method: "GET", path: "/" })).response
      yield* Effect.flip(Tunnel.upgrade(api, "/", "tcp"))
      expect(seen.map((request) => request.headers.authorization)).toEqual(["token 1", "token 2", "token 3"])
    })
  )

  it.scopedLive("an Effect that fails sends nothing, and is the cause", () =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording()
      const error = yield* Effect.flip((yield* poolOf({ headers: Effect.fail("expired") })).get(`${url}/a`))
      expect(error).toMatchObject({ reason: "Dependency", unprocessed: true, cause: "expired", path: "/a" })
      expect(seen).toEqual([])
    })
  )

  it.scopedLive("the HttpClient Layer takes them, and a baseUrl", () =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording()
      const layer = NodeGun.layerHttpClient({ baseUrl: `${url}/v1`, headers: { "User-Agent": "app" } })
      yield* Effect.provide(HttpClient.get("/users", { urlParams: { a: 1 } }), layer)
      expect(seen[0]).toMatchObject({ url: "/v1/users?a=1", headers: { "user-agent": "app", accept: "*/*" } })
    })
  )
})

describe("failOnStatus", () => {
  const statuses = recording((request, response) =>
    response.writeHead(Number(request.url.slice(1, 4)), { "x-why": "no" }).end("a secret reason")
  )

  it.scopedLive("fails as Rejected, with the status, headers and body, and frees the connection", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* statuses
      const pool = yield* poolOf({ baseUrl: url, failOnStatus: true, maxConnections: 1 })
      const error = yield* Effect.flip(pool.post("/404", { query: { token: "secret" } }))
      expect(error).toMatchObject({ reason: "Rejected", status: 404, method: "POST", path: "/404", unprocessed: false })
      expect([error.headers.get("x-why"), error.body]).toEqual(["no", "a secret reason"])
      expect(error.message).toContain("status 404 [POST /404]")
      expect(inspect(error)).not.toContain("secret")
      expect((yield* Effect.flip(pool.get("/304"))).status).toBe(304)
      expect(yield* pool.get("/201")).toHaveProperty("ok", true)
      expect(accepted()).toBe(1)
    })
  )

  it.scopedLive("on the HttpClient Layer, filterStatusOk takes its place, and its error has the response", () =>
    Effect.gen(function* () {
      const layer = NodeGun.layerHttpClient({ baseUrl: (yield* statuses).url })
      const client = Effect.map(HttpClient.HttpClient, HttpClient.filterStatusOk)
      const get = (path) =>
        Effect.provide(
          Effect.flatMap(client, (each) => each.get(path)),
          layer
        )
      expect((yield* Effect.flip(get("/404"))).response.status).toBe(404)
      expect((yield* get("/201")).status).toBe(201)
    })
  )

  it.scopedLive("a request overrides it, with false or with a predicate", () =>
    Effect.gen(function* () {
      const pool = yield* poolOf({ baseUrl: (yield* statuses).url, failOnStatus: true })
      const response = yield* pool.get("/500", { failOnStatus: false })
      expect([response.ok, response.protocol]).toEqual([false, "http1"])
      const failOnStatus = (status) => status >= 500
      expect((yield* pool.get("/404", { failOnStatus })).status).toBe(404)
      expect((yield* Effect.flip(pool.get("/500", { failOnStatus }))).status).toBe(500)
    })
  )
})

it.scopedLive.each([
  ["baseUrl", "api.test/v1"],
  ["baseUrl", "ftp://api.test"],
  ["baseUrl", 5],
  ["headers", "a: b"],
  ["headers", { "x-a": "line\nbreak" }],
  ["failOnStatus", 404],
  ["retryRequests", 3]
])("a pool's bad %s is refused by name (%j)", ([name, value]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(poolOf({ [name]: value }))
    expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining(`option ${name} `) })
  })
)
