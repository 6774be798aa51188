/** When a cache answers, and with what. */
import { gzipSync } from "node:zlib"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { GunHttpClient, HttpCache, Pool } from "effect-gun"
import { advance, begin, settle, text } from "../../../test/support/mock.js"
import { BASE, cachedPool, control, dated, FRESH, mapStore, outcome } from "./caches.js"
import { onRoutes } from "./pools.js"

const TAGGED = control("max-age=60", { etag: '"a"' })
const NOT_MODIFIED = { status: 304 }

describe.each([
  ["in memory, over HTTP/1.1", () => ({})],
  ["in a store, over HTTP/2", () => ({ cache: { store: mapStore() }, server: { alpn: "h2" } })]
])("%s", (_, options) => {
  const setUp = (answers, more?) => cachedPool(answers, { ...options(), ...more })

  it.scoped("a response is used until its lifetime ends, and says its age", () =>
    Effect.gen(function* () {
      const { pool, get } = yield* setUp(control("max-age=60", { age: "10", "x-kept": "yes" }))
      expect([yield* get(), yield* get({}, "/?other")]).toEqual(["1", "2"])
      yield* advance("49 seconds")
      const { status, url, headers, cached } = yield* pool.get("/#part")
      expect([status, url, cached]).toEqual([200, `${BASE}/`, "hit"])
      expect(["age", "x-kept", "date"].map((name) => headers.get(name))).toEqual(["59", "yes", dated(0)])
      yield* advance("1 second")
      expect(yield* get()).toBe("3")
    })
  )

  it.scoped("a 304 renews the headers and the freshness, and the stored coding still applies", () =>
    Effect.gen(function* () {
      const first = control("max-age=60", {
        etag: '"a"',
        "last-modified": dated(0),
        "content-encoding": "gzip",
        a: 1,
        b: 1
      })
      const renewal = control("max-age=100", {
        etag: 'W/"a"',
        "content-encoding": "identity",
        "content-length": 0,
        b: 2
      })
      const answers = [
        { ...first, body: gzipSync("packed") },
        { ...NOT_MODIFIED, ...renewal }
      ]
      const { pool, get, seen } = yield* setUp(answers, { decompress: true })
      expect([yield* get(), yield* get()]).toEqual(["packed", "packed hit"])
      yield* advance("60 seconds")
      expect(yield* get()).toBe("packed revalidated")
      expect(["if-none-match", "if-modified-since"].map((name) => seen[1].headers.get(name))).toEqual(['"a"', dated(0)])
      yield* advance("99 seconds")
      const { headers } = yield* pool.get("/")
      expect(["a", "b", "age"].map((name) => headers.get(name))).toEqual(["1", "2", "99"])
      expect(yield* get()).toBe("packed hit")
      expect(yield* get({ decompress: false })).not.toMatch(/hit/)
    })
  )

  it.scoped("each variant has its own entry", () =>
    Effect.gen(function* () {
      const { get } = yield* setUp(control("max-age=60", { vary: "Accept-Language, x-b" }))
      const asked = ["en, de", "de", undefined, "", "EN,de", "de", undefined]
      const got = yield* Effect.forEach(asked, (value) =>
        get({ headers: { "accept-language": value, "x-request-id": `${value}` } })
      )
      expect(got).toEqual(["1", "2", "3", "4", "1 hit", "2 hit", "3 hit"])
    })
  )

  it.scoped("an unsafe method drops every owner's entries for its URL, Location and Content-Location", () =>
    Effect.gen(function* () {
      const changed = { status: 201, headers: { location: "b#x", "content-location": `${BASE}/c` } }
      const { pool, get } = yield* setUp(({ method }) => (method === "GET" ? FRESH : changed))
      const all = Effect.forEach(["/a", "/b", "/c", "/d"], (path) => get({ headers: { cookie: "u=1" } }, path))
      yield* all
      yield* outcome(pool.request({ method: "PURGE", url: "/a" }))
      expect(yield* all).toEqual(["6", "7", "8", "4 hit"])
      expect(yield* all).toEqual(["6 hit", "7 hit", "8 hit", "4 hit"])
    })
  )

  it.scoped("an entry that the server no longer lets be stored is dropped", () =>
    Effect.gen(function* () {
      const { get } = yield* setUp([
        TAGGED,
        control("no-store"),
        TAGGED,
        { ...NOT_MODIFIED, ...control("no-store") },
        FRESH
      ])
      const round = Effect.all([get(), get(control("no-cache"))])
      expect([yield* round, yield* round, yield* get()].flat()).toEqual(["1", "2", "3", "3 revalidated", "5"])
    })
  )
})

it.scoped.each([
  [control("max-age=60, No-Store"), false],
  [control("max-age=60", { vary: "a, *" }), false],
  [control("max-age=60, private"), true],
  [control("max-age=60, must-revalidate"), true],
  [control("max-age=60, no-store, must-understand"), true],
  [{ status: 599, ...control("max-age=60, must-understand") }, false],
  [{ status: 599, ...FRESH }, true],
  [{ status: 429, ...FRESH }, false],
  [{ status: 206, ...FRESH }, false],
  [{ status: 404, headers: { "last-modified": dated(-1000) } }, true],
  [{ status: 403, headers: { "last-modified": dated(-1000) } }, false],
  [{ headers: { expires: dated(60) } }, true],
  [control("max-age=60", { "content-type": "text/event-stream" }), false],
  [{}, false]
])("%j is reused: %s", ([answer, reused]) =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool(answer)
    expect([yield* get(), yield* get()]).toEqual(["1", reused ? "1 hit" : "2"])
  })
)

it.scoped.each([
  ["max-age=60, private", {}, false],
  ["max-age=60, s-maxage=0", {}, false],
  ["max-age=0, s-maxage=60", {}, true],
  ["max-age=60", { authorization: "a" }, false],
  ["max-age=60, public", { authorization: "a" }, true]
])("a shared cache reuses %s for %j: %s", ([directives, headers, reused]) =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool(control(directives), { cache: { shared: true }, headers })
    expect([yield* get(), yield* get()]).toEqual(["1", reused ? "1 hit" : "2"])
  })
)

it.scoped.each([
  ["", 30, { "cache-control": "no-cache" }, "1 revalidated"],
  ["", 30, { pragma: "no-cache" }, "1 revalidated"],
  ["", 30, { pragma: "no-cache", "cache-control": "max-age=40" }, "1 hit"],
  ["", 0, { "cache-control": "max-age=0" }, "1 revalidated"],
  ["immutable", 30, { "cache-control": "max-age=0" }, "1 hit"],
  ["immutable", 30, { "cache-control": "no-cache" }, "1 revalidated"],
  ["immutable", 70, {}, "1 revalidated"],
  ["no-cache", 0, {}, "1 revalidated"],
  ["", 30, { "cache-control": "min-fresh=31" }, "1 revalidated"],
  ["", 70, { "cache-control": "max-stale" }, "1 stale"],
  ["", 70, { "cache-control": "max-stale=9" }, "1 revalidated"],
  ["must-revalidate", 70, { "cache-control": "max-stale" }, "1 revalidated"],
  ["stale-while-revalidate=10", 70, {}, "1 revalidated"],
  ["", 30, { "cache-control": "only-if-cached" }, "1 hit"],
  ["", 30, { "cache-control": "no-store" }, "2"],
  ["", 30, { "if-match": '"a"' }, "2"]
])("max-age=60 %s, after %d s, asked for with %j, gives %s", ([more, seconds, headers, expected]) =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool((request) =>
      request.headers.get("if-none-match") ? NOT_MODIFIED : control(`max-age=60, ${more}`, { etag: '"a"' })
    )
    yield* get()
    yield* advance(seconds * 1000)
    expect(yield* get({ headers })).toBe(expected)
  })
)

it.scoped("only-if-cached gives a 504 in place of asking, and no-store leaves nothing behind", () =>
  Effect.gen(function* () {
    const { pool, get, seen } = yield* cachedPool(FRESH)
    yield* get(control("no-store"))
    expect((yield* pool.get("/", control("only-if-cached"))).status).toBe(504)
    expect(seen).toHaveLength(1)
  })
)

it.scoped("a 304 for another body is not believed, and the body is asked for", () =>
  Effect.gen(function* () {
    const { get, seen } = yield* cachedPool([TAGGED, { ...NOT_MODIFIED, headers: { etag: '"b"' } }, FRESH])
    expect([yield* get(), yield* get(control("no-cache")), yield* get()]).toEqual(["1", "3", "3 hit"])
    expect(seen[2].headers.get("if-none-match")).toBeUndefined()
  })
)

describe("the caller's own conditions", () => {
  it.scoped.each([
    [{ "if-none-match": '"x,y", W/"a"' }, 304],
    [{ "if-none-match": "*" }, 304],
    [{ "if-none-match": '"b"', "if-modified-since": dated(0) }, 200],
    [{ "if-modified-since": dated(-10) }, 304],
    [{ "if-modified-since": dated(-11) }, 200],
    [{ "if-modified-since": "never" }, 200]
  ])("%j gets a %d from a fresh entry", ([headers, status]) =>
    Effect.gen(function* () {
      const { pool, get } = yield* cachedPool(control("max-age=60", { etag: '"a"', "last-modified": dated(-10) }))
      yield* get()
      const response = yield* pool.get("/", { headers })
      expect([response.status, response.cached, response.headers.get("etag")]).toEqual([status, "hit", '"a"'])
      expect(yield* response.text).toBe(status === 200 ? "1" : "")
    })
  )

  it.scoped.each([
    ['"a"', "1 hit"],
    ['"b"', "3"]
  ])("go to the server as they are once the entry is stale, and a 304 for %s leaves %s", ([etag, then]) =>
    Effect.gen(function* () {
      const { pool, get, seen } = yield* cachedPool([TAGGED, { ...NOT_MODIFIED, headers: { etag } }, FRESH])
      yield* get()
      yield* advance("60 seconds")
      expect((yield* pool.get("/", { headers: { "if-none-match": etag } })).status).toBe(304)
      expect([seen[1].headers.get("if-none-match"), yield* get()]).toEqual([etag, then])
    })
  )
})

it.scoped.each([
  [{ range: "bytes=2-4" }, "234", "bytes 2-4/10"],
  [{ range: "bytes=8-" }, "89", "bytes 8-9/10"],
  [{ range: "bytes=8-99", "if-range": '"a"' }, "89", "bytes 8-9/10"],
  [{ range: "bytes=-3" }, "789", "bytes 7-9/10"],
  [{ range: "bytes=-30" }, "0123456789", "bytes 0-9/10"],
  ...["bytes=10-", "bytes=-0", "bytes=4-2", "bytes=0-1,3-4", "rows=0-1"].map((range) => [{ range }, "2", undefined]),
  ...['"b"', 'W/"a"', dated(0)].map((validator) => [{ range: "bytes=0-1", "if-range": validator }, "2", undefined])
])("%j gives %s", ([headers, body, range]) =>
  Effect.gen(function* () {
    const { pool, get, seen } = yield* cachedPool([{ ...TAGGED, body: "0123456789" }, { status: 206 }])
    yield* get()
    const part = yield* pool.get("/", { headers })
    expect([part.status, yield* part.text, part.headers.get("content-range")]).toEqual([206, body, range])
    expect(part.headers.get("content-length")).toBe(`${body.length}`)
    expect(seen[1]?.headers.get("range")).toBe(range ? undefined : headers.range)
    expect(yield* get()).toBe("0123456789 hit")
  })
)

it.scoped("a HEAD is answered from a GET's entry, and the server's answer to one renews or drops it", () =>
  Effect.gen(function* () {
    const { pool, get } = yield* cachedPool([TAGGED, TAGGED, TAGGED, control("max-age=60", { etag: '"b"' })])
    const head = (options?) => outcome(pool.head("/", options))
    expect([yield* head(), yield* get(), yield* head()]).toEqual(["", "2", "hit"])
    yield* advance("60 seconds")
    expect([yield* head(), yield* get()]).toEqual(["", "2 hit"])
    expect([yield* head(control("no-cache")), yield* get()]).toEqual(["", "5"])
  })
)

describe("unsafe methods", () => {
  it.scoped("drop nothing when refused, nor on another origin", () =>
    Effect.gen(function* () {
      const answers = [FRESH, { status: 403 }, { headers: { location: `${BASE}/` } }, { headers: { location: "//[" } }]
      const { pool, get } = yield* cachedPool(answers)
      yield* get()
      for (const url of ["/", "https://b.test/", "/other"]) yield* outcome(pool.post(url))
      expect(yield* get()).toBe("1 hit")
    })
  )

  it.scoped("drop the entry when no answer comes, since the server may have acted", () =>
    Effect.gen(function* () {
      const { pool, get } = yield* cachedPool([FRESH, Effect.never, FRESH], { timeout: "5 seconds" })
      yield* get()
      const failure = yield* begin(Effect.flip(pool.put("/")))
      yield* advance("5 seconds")
      expect([(yield* failure)._tag, yield* get()]).toEqual(["TimeoutError", "3"])
    })
  )

  it.scoped("keep out an answer that was on its way", () =>
    Effect.gen(function* () {
      const { pool, get } = yield* cachedPool([{ ...FRESH, delay: 1000 }, {}, FRESH])
      const early = yield* begin(get())
      yield* outcome(pool.put("/"))
      expect(yield* get()).toBe("3")
      yield* advance(1000)
      expect([yield* early, yield* get()]).toEqual(["1", "3 hit"])
    })
  )

  it.scoped("a POST's answer that says it is the resource answers a GET, and never a POST", () =>
    Effect.gen(function* () {
      const { pool, get } = yield* cachedPool(control("max-age=60", { "content-location": "/" }))
      const post = outcome(pool.post("/", { body: "x" }))
      expect([yield* post, yield* post, yield* get(), yield* get({ body: "x" })]).toEqual(["1", "2", "2 hit", "3"])
    })
  )
})

describe("stale answers", () => {
  const REFRESHED = control("max-age=60, stale-while-revalidate=30", { etag: '"a"' })

  it.scoped.each([
    [NOT_MODIFIED, "1 hit"],
    [FRESH, "2 hit"],
    [{ status: 503, ...FRESH }, "1 stale"]
  ])("are given at once while one request revalidates, and after %j comes %s", ([answer, then]) =>
    Effect.gen(function* () {
      const { get, seen } = yield* cachedPool([REFRESHED, { ...answer, delay: 1000 }])
      yield* get()
      yield* advance("70 seconds")
      expect([yield* get(), yield* get()]).toEqual(["1 stale", "1 stale"])
      yield* advance(1000)
      expect(seen.map(({ headers }) => headers.get("if-none-match"))).toEqual([undefined, '"a"'])
      expect(yield* get()).toBe(then)
    })
  )

  it.scoped("a revalidation ends with its pool, and another pool can then make one", () =>
    Effect.gen(function* () {
      const { get, poolWith, server } = yield* cachedPool([REFRESHED, Effect.never, FRESH], { idleTimeout: 1 })
      yield* get()
      yield* advance("70 seconds")
      yield* Effect.scoped(Effect.flatMap(poolWith(), (pool) => Effect.zipRight(outcome(pool.get("/")), settle)))
      yield* settle
      expect([yield* server.openSockets, yield* get()]).toEqual([0, "1 stale"])
      yield* settle
      expect(yield* get()).toBe("3 hit")
    })
  )

  it.scoped.each([
    ["stale-if-error=30", {}, { status: 503 }, "1 stale"],
    ["stale-if-error=30", {}, Effect.never, "1 stale"],
    ["", control("stale-if-error=30"), { status: 500 }, "1 stale"],
    ["stale-if-error=30", {}, { status: 404 }, "2"],
    ["stale-if-error=30", control("no-cache"), { status: 503 }, "2"],
    ["stale-if-error=30, must-revalidate", {}, { status: 503 }, "2"],
    ["stale-if-error=14", {}, Effect.never, "TimeoutError"],
    ["", {}, Effect.never, "TimeoutError"]
  ])("after %j, asked for with %j (case %#)", ([more, options, answer, expected]) =>
    Effect.gen(function* () {
      const { get } = yield* cachedPool([control(`max-age=60, ${more}`), answer], { timeout: "5 seconds" })
      yield* get()
      yield* advance("70 seconds")
      const result = yield* begin(Effect.catchAll(get(options), (error) => Effect.succeed(error._tag)))
      yield* advance("5 seconds")
      expect(yield* result).toBe(expected)
    })
  )
})

describe("fetch", () => {
  const fetched = (pool, init?) =>
    Effect.promise(async () => {
      const response = await pool.fetch("/", { mode: "same-origin", ...init })
      return response.status === 200 ? response.text() : response.status
    })

  it.scoped.each([
    ["default", 30, "1", 1, "1"],
    ["no-store", 30, "2", 2, "1"],
    ["reload", 30, "2", 2, "2"],
    ["no-cache", 30, "1", 2, "1"],
    ["force-cache", 900, "1", 1, "1"],
    ["only-if-cached", 900, "1", 1, "1"]
  ])("cache: %s after %d s gives %s", ([cache, seconds, body, requests, then]) =>
    Effect.gen(function* () {
      const { pool, seen } = yield* cachedPool((request) =>
        request.headers.get("if-none-match") ? NOT_MODIFIED : control("max-age=60, must-revalidate", { etag: '"a"' })
      )
      yield* fetched(pool)
      yield* advance(seconds * 1000)
      expect([yield* fetched(pool, { cache }), seen.length, yield* fetched(pool)]).toEqual([body, requests, then])
    })
  )

  it.scoped("with nothing stored, only-if-cached is a network error, and force-cache asks", () =>
    Effect.gen(function* () {
      const { pool } = yield* cachedPool(FRESH)
      const refused = pool.fetch("/", { mode: "same-origin", cache: "only-if-cached" })
      yield* Effect.promise(() => expect(refused).rejects.toThrow(TypeError))
      expect(yield* fetched(pool, { cache: "force-cache" })).toBe("1")
    })
  )

  it.scoped.each([
    [false, "2"],
    [true, 304]
  ])("a conditional request passes only a private cache by (shared: %s)", ([shared, expected]) =>
    Effect.gen(function* () {
      const { pool } = yield* cachedPool(TAGGED, { cache: { shared } })
      yield* fetched(pool)
      expect(yield* fetched(pool, { headers: { "if-none-match": '"a"' } })).toBe(expected)
    })
  )
})

describe("beside other features", () => {
  it.scoped("each step of a redirect has its own entry", () =>
    Effect.gen(function* () {
      const moved = { status: 301, ...control("max-age=60", { location: "/new" }) }
      const { pool, get, seen } = yield* cachedPool([moved, FRESH], { maxRedirects: 1 })
      expect([yield* get(), yield* get(), (yield* pool.get("/")).url]).toEqual(["2", "2 hit", `${BASE}/new`])
      expect(seen).toHaveLength(2)
    })
  )

  it.scoped("a retry's answer is stored, and a stored 404 fails failOnStatus", () =>
    Effect.gen(function* () {
      const options = { retryRequests: Schedule.recurs(1), failOnStatus: true }
      const { get } = yield* cachedPool([{ status: 503 }, { status: 404, ...FRESH }], options)
      const failures = [yield* Effect.flip(get()), yield* Effect.flip(get())]
      expect(failures).toMatchObject(Array(2).fill({ reason: "Rejected", status: 404, body: "2" }))
    })
  )

  it.scoped.each([
    [503, {}],
    [404, { retryStatuses: [404] }]
  ])("a retry of a %i that was stored goes to the server", ([status, options]) =>
    Effect.gen(function* () {
      const answers = [{ status, ...FRESH }, { status, ...FRESH }, FRESH]
      const { get } = yield* cachedPool(answers, { retryRequests: Schedule.recurs(2), ...options })
      expect([yield* get(), yield* get()]).toEqual(["3", "3 hit"])
    })
  )

  it.scoped("every reader works on a hit, within maxBodySize, and none can change the entry", () =>
    Effect.gen(function* () {
      const { pool, get } = yield* cachedPool({ ...FRESH, body: "[1]\n" })
      const read = (reader) => Effect.flatMap(pool.get("/"), reader)
      const wipe = (bytes) => Effect.sync(() => [expect(text(bytes)).toBe("[1]\n"), bytes.fill(0)])
      yield* Effect.repeatN(
        read((response) => Effect.flatMap(response.bytes, wipe)),
        1
      )
      yield* read((response) => response.forEach(wipe))
      yield* read((response) => Stream.runForEach(response.stream, wipe))
      expect(yield* read((response) => response.json)).toEqual([1])
      expect([...(yield* read((response) => Stream.runCollect(response.ndjson)))]).toEqual([[1]])
      expect((yield* Effect.flip(get({ maxBodySize: 3 }))).reason).toBe("Limit")
    })
  )

  it.scoped("a pool that has shut down gives no hit, and a bad request is still refused", () =>
    Effect.gen(function* () {
      const { pool, get } = yield* cachedPool(FRESH)
      yield* get()
      expect((yield* Effect.flip(get({ timeout: -1 }))).reason).toBe("InvalidRequest")
      yield* pool.shutdown
      expect((yield* Effect.flip(get())).reason).toBe("Closed")
    })
  )

  it.scoped("the HttpClient Layer takes a cache", () =>
    Effect.gen(function* () {
      let requests = 0
      const get = Effect.flatMap(HttpClient.get(BASE), (response) => response.text)
      const bodies = yield* Effect.all([get, get]).pipe(
        Effect.provide(GunHttpClient.layer({ cache: yield* HttpCache.make() })),
        onRoutes(() => ({ ...FRESH, body: `${++requests}` }))
      )
      expect(bodies).toEqual(["1", "1"])
    })
  )
})

it.scoped.each([
  [() => HttpCache.make({ maxSize: -1 }), "maxSize must be"],
  [() => HttpCache.make({ maxsize: 1 }), "maxsize is not known"],
  [() => HttpCache.make({ store: new Map() }), "store must be"],
  [() => Pool.make({ cache: HttpCache.make() }), "cache must be"],
  [() => Pool.make({ cache: true }), "cache must be"]
])("a bad option is refused (case %#)", ([make, message]) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(make().pipe(onRoutes({})))
    expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining(message) })
  })
)
