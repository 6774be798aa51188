/** A pool with no options does what `fetch` does, through every entry. */
import { gzipSync } from "node:zlib"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Stream } from "effect"
import { Connection, GunHttpClient, Middleware, Pool, Progress } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { MockSocket } from "effect-gun/testing"
import { advance, begin, bodyOf, connected, mockNetwork, readHead, settle } from "../../../test/support/mock.js"
import { served } from "./served.js"

const TEXT = "row,".repeat(50_000)
const PACKED = gzipSync(TEXT)

const ROUTES = {
  "/": "ok",
  "/moved": { status: 308, headers: { location: "/" } },
  "/gzip": { body: PACKED, headers: { "content-encoding": "gzip" } },
  "/slow": { body: "ok", delay: "299 seconds" },
  "/feed": { stream: Stream.concat(Stream.make("a"), Stream.never) },
  "/poll": () => Effect.never
}

const viaLayer = (pool, path) => Effect.provide(HttpClient.get(path), GunHttpClient.layerFromPool(pool))

const ENTRIES = {
  "the verbs": (pool, path) =>
    Effect.flatMap(pool.get(path), (it) =>
      Effect.map(it.text, (text) => [text, it.headers.get("content-encoding"), it.headers.get("content-length")])
    ),
  "the Layer": (pool, path) =>
    Effect.flatMap(viaLayer(pool, path), (it) =>
      Effect.map(it.text, (text) => [text, it.headers["content-encoding"], it.headers["content-length"]])
    ),
  fetch: (pool, path) =>
    Effect.promise(async () => {
      const it = await pool.fetch(path)
      return [await it.text(), it.headers.get("content-encoding"), it.headers.get("content-length")]
    })
}

describe.each(Object.entries(ENTRIES))("through %s", (entry, get) => {
  it.scoped("a redirect is followed, and each request says who sends it and what it takes", () =>
    Effect.gen(function* () {
      const { pool, sent } = yield* served(ROUTES)
      expect((yield* get(pool, "/moved"))[0]).toBe("ok")
      expect([yield* sent("user-agent"), yield* sent("accept")].flat()).toEqual([
        "effect-gun",
        "effect-gun",
        "*/*",
        "*/*"
      ])
    })
  )

  it.scoped("a body is decoded, and only fetch keeps the headers of its coding", () =>
    Effect.gen(function* () {
      const [text, ...headers] = yield* get((yield* served(ROUTES)).pool, "/gzip")
      expect(text === TEXT).toBe(true)
      expect(headers).toEqual(entry === "fetch" ? ["gzip", String(PACKED.length)] : [undefined, undefined])
    })
  )
})

it.scoped("a server may be silent for 300 s", () =>
  Effect.gen(function* () {
    const { pool } = yield* served(ROUTES)
    const outcomes = yield* begin(
      Effect.all([bodyOf(pool.get("/slow")), Effect.flip(pool.get("/poll"))], { concurrency: 2 })
    )
    yield* advance("300 seconds")
    expect(yield* outcomes).toMatchObject(["ok", { reason: "Response" }])
  })
)

it.scoped("a usual header gives way to a default or a request's own, and undefined removes it", () =>
  Effect.gen(function* () {
    const { pool, sent } = yield* served(ROUTES, { headers: { "User-Agent": "app" } })
    yield* pool.get("/", { headers: { accept: "a/b" } })
    yield* pool.get("/", { headers: { accept: undefined, "user-agent": undefined, "accept-encoding": undefined } })
    expect([yield* sent("user-agent"), yield* sent("accept"), (yield* sent("accept-encoding"))[1]]).toEqual([
      ["app", undefined],
      ["a/b", undefined],
      undefined
    ])
  })
)

it.scoped("without zlib a pool asks for no compression", () =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(ROUTES)
    const pool = yield* Effect.provide(Pool.make(), yield* Layer.build(Layer.provide(Http1.layer, server.layer)))
    yield* pool.get("http://a.test/")
    expect((yield* server.requests)[0].headers.get("accept-encoding")).toBeUndefined()
  })
)

it.scoped("start follows no redirect, and a connection adds no header", () =>
  Effect.gen(function* () {
    const exchange = yield* (yield* served(ROUTES)).pool.start({ method: "GET", url: "/moved" })
    expect((yield* exchange.response).status).toBe(308)
    const { connection, peer } = yield* connected()
    yield* begin(connection.get("/"))
    expect(yield* readHead(peer)).toBe("GET / HTTP/1.1\r\nhost: example.test\r\n\r\n")
  })
)

it.scoped.each([
  ["a path", "http://a.test/staging"],
  ["a query", "http://a.test/?key=1"],
  ["a path beside a host", { host: "a.test", port: 80, path: "/staging" }]
])("a connection refuses a target with %s", ([, target]) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork()
    const error = yield* Effect.flip(network.provide(Connection.open(target)))
    expect([error.reason, yield* network.attempts]).toEqual(["InvalidOptions", []])
  })
)

it.scoped.each([
  ["a pool", (pool) => pool.get("/gzip")],
  ["the Layer", (pool) => viaLayer(pool, "/gzip")]
])("the progress of a decoded body from %s counts its bytes on the wire", ([, get]) =>
  Effect.gen(function* () {
    const reports = []
    const response = yield* get((yield* served(ROUTES)).pool)
    yield* Stream.runDrain(Progress.download(response, (report) => Effect.sync(() => reports.push(report))))
    expect(reports.every(({ total }) => total === PACKED.length)).toBe(true)
    expect(reports.findIndex(({ bytes, total }) => bytes >= total)).toBe(reports.length - 1)
  })
)

describe("the default maxConnections", () => {
  const times = (count, effect) => Effect.all(Array(count).fill(effect), { concurrency: "unbounded" })

  it.scoped.each([
    [
      "streams that are being read",
      (pool) => Effect.flatMap(pool.get("/feed"), (it) => it.forEach(() => Effect.void)),
      200
    ],
    ["bodies that nobody reads", (pool) => Effect.flatMap(pool.get("/feed"), (it) => Effect.as(Effect.never, it)), 200],
    [
      "uploads from slow senders",
      (pool) => pool.post("/", { body: Stream.concat(Stream.make(PACKED), Stream.never) }),
      300
    ],
    ["long polls", (pool) => pool.get("/poll"), 5200]
  ])("leaves room beside 128 %s, unless the user has set it", ([, hold, millis]) =>
    Effect.gen(function* () {
      for (const maxConnections of [undefined, 128]) {
        const { pool } = yield* served(ROUTES, { maxConnections })
        yield* Effect.forkScoped(times(128, hold(pool)))
        while ((yield* pool.stats).active < 128) yield* settle
        let answer: unknown
        yield* Effect.forkScoped(Effect.map(bodyOf(pool.get("/")), (text) => (answer = text)))
        yield* advance(millis)
        yield* advance(100)
        expect(answer).toBe(maxConnections === undefined ? "ok" : undefined)
      }
    })
  )

  it.scoped("counts uploads whose sources keep up", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served(ROUTES)
      const body = Stream.repeatEffect(Effect.delay(Effect.succeed(new Uint8Array(20_000)), 50))
      yield* Effect.forkScoped(times(130, pool.post("/", { body })))
      for (let step = 0; step < 10; step++) yield* advance(50)
      expect(yield* server.attempts).toHaveLength(128)
    })
  )

  it.scoped("still holds a burst of short requests to 128 connections", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served({ "/": { body: "ok", delay: 1000 } })
      const all = yield* begin(times(300, bodyOf(pool.get("/"))))
      for (let step = 0; step < 8; step++) yield* advance(500)
      expect([(yield* all).length, (yield* server.attempts).length]).toEqual([300, 128])
    })
  )
})

describe("a wait in a queue", () => {
  const limited = { timeout: 3000, maxConnections: 1 }

  it.scoped.each([
    ["of one origin", limited, () => "/"],
    ["of a replica", { ...limited, balance: { endpoints: ["127.0.0.1:80"] } }, () => "/"],
    ["of origins", { timeout: 3000, maxTotalConnections: 1 }, (at) => `http://host${at}.test/`]
  ])("%s is not silence while the queue moves", ([, options, urlOf]) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/": { body: "ok", delay: 1000 } }, options)
      const all = yield* begin(
        Effect.forEach(Array(12).keys(), (at) => bodyOf(pool.post(urlOf(at))), { concurrency: 12 })
      )
      for (let step = 0; step < 30; step++) yield* advance(500)
      expect(yield* all).toEqual(Array(12).fill("ok"))
    })
  )

  it.scoped("times out once the queue has stood still for its timeout", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({ ...ROUTES, "/": { delay: 2000 } }, limited)
      yield* begin(pool.get("/"))
      yield* begin(pool.get("/poll", { timeout: false }))
      const failure = yield* begin(Effect.flip(pool.get("/")))
      for (const millis of [2000, 1000, 1999]) yield* advance(millis)
      expect((yield* pool.stats).queued).toBe(1)
      yield* advance(1)
      expect(yield* failure).toMatchObject({ reason: "Queue", unprocessed: true })
    })
  )
})

it.scoped.each([
  ["bytes", (response) => response.bytes],
  ["a Stream", (response) => Effect.succeed(response.stream)]
])("the answer to a HEAD keeps its content-length when a middleware copies it as %s", ([, bodyFrom]) =>
  Effect.gen(function* () {
    const copy = (request, next) =>
      Effect.flatMap(next(request), (it) =>
        Effect.map(bodyFrom(it), (body) => Middleware.respond({ headers: it.headers, body }))
      )
    const { pool } = yield* served(ROUTES, { middleware: [copy] })
    expect((yield* pool.head("/gzip")).headers.get("content-length")).toBe(String(PACKED.length))
    expect((yield* bodyOf(pool.get("/gzip"))) === TEXT).toBe(true)
  })
)

it.scoped("part of a compressed body is given as it came, and a range of all of it is decoded", () =>
  Effect.gen(function* () {
    const upTo = (end) => ({
      status: 206,
      body: PACKED.subarray(0, end),
      headers: { "content-encoding": "gzip", "content-range": `bytes 0-${end - 1}/${PACKED.length}` }
    })
    const { pool } = yield* served({ "/part": upTo(10), "/all": upTo(PACKED.length) })
    const part = yield* pool.get("/part", { headers: { range: "bytes=0-9" } })
    expect([(yield* part.bytes).length, part.headers.get("content-encoding")]).toEqual([10, "gzip"])
    expect((yield* bodyOf(pool.get("/all", { headers: { range: "bytes=0-" } }))) === TEXT).toBe(true)
  })
)
