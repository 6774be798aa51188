import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Layer, Stream, TestClock } from "effect"
import { Connection, Sse } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { MockSocket } from "effect-gun/testing"
import { gunOn, pooled, textOf, URL, VERSIONS, withServer } from "./rig.js"

describe.each(VERSIONS)("over $protocol", ({ protocol, alpn }) => {
  it.effect("a route gets its params, query, headers and body, and the request is recorded", () =>
    withServer({ "PUT /users/:id/:tab": ({ params }) => ({ json: params }) }, { alpn }, function* (pool, server) {
      const options = { headers: { "x-one": "1" }, body: '{"name":"Ada"}' }
      const response = yield* pool.put(`${URL}/users/a%2Fb%20%C3%A9/100%25?tag=x&tag=y+z`, options)
      expect(yield* response.json).toEqual({ id: "a/b é", tab: "100%" })
      const [request, ...others] = yield* server.requests
      expect(others).toEqual([])
      expect(request).toMatchObject({ method: "PUT", protocol, json: { name: "Ada" }, params: { id: "a/b é" } })
      expect(request.query.getAll("tag")).toEqual(["x", "y z"])
      expect([request.headers.get("host"), request.headers.get("x-one")]).toEqual(["api.test", "1"])
    })
  )

  it.effect("bodies and heads larger than a frame or a window pass both ways", () =>
    withServer(
      ({ body, headers }) => ({ body, headers: { "x-big": headers.get("x-big"), connection: "keep-alive" } }),
      { alpn },
      function* (pool) {
        const [body, big] = ["0123456789".repeat(900_000), "~".repeat(40_000)]
        const response = yield* pool.post(URL, { body, headers: { "x-big": big, expect: "100-continue" } })
        expect(response.headers.get("x-big")).toBe(big)
        expect((yield* response.text) === body).toBe(true)
      }
    )
  )

  it.effect("a streamed request is read whole, with its trailers", () =>
    withServer(
      ({ text, trailers }) => text + trailers.get("x-sum"),
      { alpn },
      function* (pool) {
        const request = pool.post(URL, { body: Stream.make("a", "b"), trailers: { "x-sum": "2" } })
        expect(yield* textOf(request)).toBe("ab2")
      }
    )
  )

  it.effect("HEAD, 204 and an empty string have no body", () =>
    withServer(
      { "/a": "text", "/b": { status: 204, body: "x" }, "/c": "", "/d": { stream: Stream.never } },
      { alpn },
      function* (pool, server) {
        expect((yield* pool.head(`${URL}/a`)).headers.get("content-length")).toBe("4")
        for (const request of [pool.get(`${URL}/b`), pool.get(`${URL}/c`), pool.head(`${URL}/d`)]) {
          expect(yield* textOf(request)).toBe("")
        }
        expect(yield* server.attempts).toHaveLength(1)
      }
    )
  )

  it.effect("a delay runs on TestClock, and holds up no other request", () =>
    withServer({ "/slow": { body: "late", delay: "3 seconds" }, "/fast": "now" }, { alpn }, function* (pool) {
      const slow = yield* Effect.fork(textOf(pool.get(`${URL}/slow`)))
      yield* TestClock.adjust("2999 millis")
      expect(yield* textOf(pool.get(`${URL}/fast`))).toBe("now")
      expect(slow.unsafePoll()).toBeNull()
      yield* TestClock.adjust("1 millis")
      expect(yield* Fiber.join(slow)).toBe("late")
    })
  )

  it.effect("one long step of TestClock does not outrun a route that answers at once", () =>
    withServer({ "/": "now" }, { alpn }, function* (pool) {
      const three = Effect.forEach([1, 2, 3], () => textOf(pool.post(URL, { body: "x" })))
      const fiber = yield* Effect.fork(three)
      yield* TestClock.adjust("1 hour")
      expect(yield* Fiber.join(fiber)).toEqual(["now", "now", "now"])
    })
  )

  it.effect("a handler runs to its end after its client has timed out", () => {
    let charged = 0
    const charge = () => Effect.map(Effect.sleep("8 seconds"), () => String(++charged))
    return withServer({ "POST /": charge }, { alpn }, function* (pool) {
      const fiber = yield* Effect.fork(Effect.flip(pool.post(URL, { timeout: "5 seconds" })))
      yield* TestClock.adjust("9 seconds")
      expect(yield* Fiber.join(fiber)).toMatchObject({ _tag: "TimeoutError", unprocessed: false })
      expect(charged).toBe(1)
    })
  })

  it.effect("a streamed response arrives piece by piece", () =>
    Effect.flatMap(Deferred.make(), (next) => {
      const stream = Stream.concat(Stream.make("", "one"), Stream.fromEffect(Deferred.await(next)))
      return withServer({ "/": { stream } }, { alpn }, function* (pool) {
        const pieces = Stream.tap(Stream.decodeText((yield* pool.get(URL)).stream), () => Deferred.succeed(next, "two"))
        expect([...(yield* Stream.runCollect(pieces))]).toEqual(["one", "two"])
      })
    })
  )

  it.effect("an endless stream waits for its reader, and is interrupted when the client leaves", () =>
    Effect.flatMap(Deferred.make(), (stopped) => {
      let sent = 0
      const piece = Effect.sync(() => new Uint8Array(65_536).fill(sent++))
      const stream = Stream.ensuring(Stream.repeatEffect(piece), Deferred.succeed(stopped, true))
      return withServer({ "/": { stream } }, { alpn }, function* (pool) {
        const response = yield* pool.get(URL)
        yield* TestClock.adjust("1 second")
        expect(sent).toBeLessThan(300)
        yield* Stream.runHead(response.stream)
        yield* TestClock.adjust("1 minute")
        expect(yield* Deferred.await(stopped)).toBe(true)
      })
    })
  )

  it.effect.each([
    ["a list", (events) => events],
    ["a Stream", Stream.fromIterable]
  ])("server-sent events come from %s", ([, source]) => {
    const events = source(["plain", { event: "tick", id: 7, retry: 10, data: " two\n\nid: lines" }, ""])
    return withServer({ "/": { events } }, { alpn }, function* (pool) {
      expect([...(yield* Stream.runCollect(Sse.events(yield* pool.get(URL))))]).toEqual([
        { event: "message", id: "", data: "plain" },
        { event: "tick", id: "7", data: " two\n\nid: lines" },
        { event: "message", id: "7", data: "" }
      ])
    })
  })
})

it.effect("the most specific route wins, whatever the order", () => {
  const keys = ["/:a/:b", "/:a/me", "/users/:id", "GET /users/:id", "/users/me", "/users/me?full", "/é/:b"]
  return withServer(Object.fromEntries(keys.map((key) => [key, key])), {}, function* (pool) {
    const routeOf = (method, path) => textOf(pool.request({ method, url: URL + path }))
    expect(yield* routeOf("GET", "/users/me?full")).toBe("/users/me?full")
    expect(yield* routeOf("GET", "/users/me?other")).toBe("/users/me")
    expect(yield* routeOf("GET", "/users/1")).toBe("GET /users/:id")
    expect(yield* routeOf("PUT", "/users/1")).toBe("/users/:id")
    expect(yield* routeOf("GET", "/teams/me")).toBe("/:a/me")
    expect(yield* routeOf("GET", "/teams/1")).toBe("/:a/:b")
    expect(yield* routeOf("GET", "/é/1")).toBe("/é/:b")
  })
})

it.effect("a key's query matches however either side encodes it", () => {
  const keys = ["/find", "/find?q=é x", "PUT /find?q=%C3%A9%20x", "/find?q=a%26b", "/é?q=1"]
  return withServer(Object.fromEntries(keys.map((key) => [key, key])), {}, function* (pool) {
    const routeOf = (method, path) => textOf(pool.request({ method, url: URL + path }))
    expect(yield* routeOf("GET", "/find?q=é x")).toBe("/find?q=é x")
    expect(yield* routeOf("PUT", "/find?q=%C3%A9+x")).toBe("PUT /find?q=%C3%A9%20x")
    expect(yield* routeOf("GET", "/find?q=a&b")).toBe("/find")
    expect(yield* routeOf("GET", "/é?q=1")).toBe("/é?q=1")
  })
})

it.effect.each([
  { url: "https://api.test", expected: "http1" },
  { url: "https://api.test", alpn: "h2", expected: "http2" },
  { url: "https://api.test", alpn: () => "h2", expected: "http2" },
  { url: "https://api.test", alpn: "h2", protocols: ["http1"], expected: "http1" },
  { url: "https://api.test", protocols: ["http2"], expected: "http2" },
  { url: "http://api.test", alpn: "h2", expected: "http1" },
  { url: "http://api.test", protocols: ["http2"], expected: "http2" }
])("$url with alpn $alpn and protocols $protocols is served over $expected", ({ url, alpn, protocols, expected }) =>
  withServer(
    ({ protocol }) => protocol,
    { alpn },
    function* (pool) {
      expect(yield* textOf(pool.get(url))).toBe(expected)
    },
    { protocols }
  )
)

it.effect("the Layer serves one protocol's Layer, and its record outlives each build", () =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer({ "/:n": "ok" })
    const get = (path) => Effect.scoped(Effect.flatMap(Connection.open(URL), (api) => textOf(api.get(path))))
    yield* Effect.provide(get("/1"), Layer.provide(Http1.layer, server.layer))
    const before = yield* server.requests
    yield* Effect.provide(get("/2"), gunOn(server))
    expect(before).toHaveLength(1)
    expect((yield* server.requests).map(({ path }) => path)).toEqual(["/1", "/2"])
    expect(yield* server.openSockets).toBe(0)
  })
)

it.effect("layerRoutes takes the same routes, and keeps its 404", () => {
  const layer = MockSocket.layerRoutes({ "/users/:id": ({ params }) => ({ stream: Stream.make("user ", params.id) }) })
  const program = (pool) =>
    Effect.gen(function* () {
      expect(yield* textOf(pool.get(`${URL}/users/1`))).toBe("user 1")
      expect((yield* pool.get(`${URL}/users/`)).status).toBe(404)
    })
  return Effect.provide(pooled(program), gunOn({ layer }))
})
