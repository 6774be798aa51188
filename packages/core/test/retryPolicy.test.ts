/** Which requests are retried, and how many: `idempotent`, `retryStatuses`, `retryBudget` and `Pool.recommended`. */
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Metric, Schedule, Stream } from "effect"
import { Metrics, Pool } from "effect-gun"
import { advance, begin, bodyOf, readHead } from "../../../test/support/mock.js"
import { httpServer } from "../../../test/support/servers.js"
import { livePool, URL_A, warmPool } from "./pools.js"
import { served } from "./served.js"

const countOf = (server) => Effect.map(server.requests, (all) => all.length)

it.scoped.each([
  ["POST", 503, { idempotent: true }, 3],
  ["GET", 503, { idempotent: false }, 1],
  ["POST", 503, { idempotent: false, headers: { "idempotency-key": "1" } }, 1],
  ["GET", 529, {}, 3],
  ["GET", 502, {}, 1],
  ["POST", 529, {}, 1],
  ["GET", 500, { retryStatuses: [500] }, 3],
  ["GET", 503, { retryStatuses: [] }, 1]
])("a %s that gets %i with %j is sent %i times", ([method, status, options, times]) =>
  Effect.gen(function* () {
    const { pool, server } = yield* served(() => ({ status }), {
      retryRequests: Schedule.recurs(2),
      retryStatuses: [503, 529]
    })
    expect((yield* pool.request({ method, url: "/", ...options })).status).toBe(status)
    expect(yield* countOf(server)).toBe(times)
  })
)

it.scoped.each([{ retryStatuses: ["503"] }, { retryBudget: { ratio: -1 } }, { retryBudget: 1 }, { idempotent: true }])(
  "a pool refuses %j",
  (options) =>
    Effect.map(Effect.flip(served({}, options)), (error) => expect(error.message).toContain(Object.keys(options)[0]))
)

it.scoped.each([
  ["GET", false, 1],
  ["POST", true, 2]
])("a %s with idempotent: %s makes %i connections when a reused one closes under it", ([method, idempotent, dials]) =>
  Effect.gen(function* () {
    const { network, pool, peer } = yield* warmPool()
    yield* begin(Effect.exit(pool.request({ method, url: URL_A, idempotent })))
    yield* readHead(peer)
    yield* peer.drop
    yield* advance(1)
    expect(yield* network.attempts).toHaveLength(dials)
  })
)

it.scopedLive("retries share one maxReplays", () =>
  Effect.gen(function* () {
    let sends = 0
    const warming = []
    const { url } = yield* httpServer((request, response) => {
      if (request.url === "/crash" && ++sends) request.socket.destroy()
      else if (warming.push(response) === 20) for (const each of warming) each.end()
    })
    const pool = yield* livePool({ baseUrl: url, retryRequests: Schedule.recurs(3), maxReplays: 2 })
    yield* Effect.all(Array(20).fill(bodyOf(pool.get("/warm"))), { concurrency: 20 })
    yield* Effect.flip(pool.get("/crash"))
    expect(sends).toBeGreaterThan(1 + 3)
    expect(sends).toBeLessThanOrEqual(1 + 3 + 2)
  })
)

describe("a Schedule's Rejected", () => {
  const noting = (bodies) =>
    Schedule.tapInput(Schedule.recurs(1), (error) => Effect.sync(() => bodies.push(error.body.slice(0, 16_384))))

  it.scoped.each([
    ["plain", { body: "quota" }, "quota", 5],
    ["coded", { body: gzipSync("quota"), headers: { "content-encoding": "gzip" } }, "quota", gzipSync("quota").length],
    ["long", { body: "x".repeat(300_000) }, "x".repeat(16_384), 300_000]
  ])("has the start of a %s body, and the last response is still whole", ([, answer, start, size]) =>
    Effect.gen(function* () {
      const bodies = []
      const { pool } = yield* served(() => ({ status: 429, ...answer }), {
        retryRequests: noting(bodies),
        decompress: false
      })
      const pieces = yield* Stream.runCollect((yield* pool.get("/")).stream)
      expect([bodies, Buffer.concat([...pieces]).length]).toEqual([[start, start], size])
    })
  )

  it.scoped("has what came in a second, of a body that stalls", () =>
    Effect.gen(function* () {
      const bodies = []
      const answers = [{ status: 503, stream: Stream.concat(Stream.make("busy"), Stream.never) }, "done"]
      const { pool } = yield* served(() => answers.shift(), { retryRequests: noting(bodies) })
      const body = yield* begin(bodyOf(pool.get("/")))
      yield* advance("1 second")
      expect([yield* body, bodies]).toEqual(["done", ["busy"]])
    })
  )
})

describe("retryBudget", () => {
  const DOWN = () => ({ status: 503, body: "down" })

  it.scoped("allows its ratio and its minimum over 10 s, and then gives the last response", () =>
    Effect.gen(function* () {
      const refused = Effect.map(Metric.value(Metrics.refusedRetries), ({ count }) => count)
      const before = yield* refused
      const retryBudget = { ratio: 0.1, minPerSecond: 0.5 }
      const { pool, server } = yield* served(DOWN, { retryRequests: Schedule.forever, retryBudget })
      for (let at = 0; at < 100; at++) expect(yield* bodyOf(pool.get("/"))).toBe("down")
      expect([yield* countOf(server), (yield* refused) - before]).toEqual([100 + 10 + 5, 100])
      yield* advance("9 seconds")
      yield* pool.get("/")
      expect(yield* countOf(server)).toBe(116)
      yield* advance("1 second")
      yield* pool.get("/")
      expect(yield* countOf(server)).toBe(117 + 5)
    })
  )

  it.scoped("lets an outage spend one second's savings at once, and not those of all ten", () =>
    Effect.gen(function* () {
      const route = ({ path }) => (path === "/down" ? DOWN() : {})
      const retryBudget = { ratio: 1, minPerSecond: 0.5 }
      const { pool, server } = yield* served(route, { retryRequests: Schedule.forever, retryBudget })
      for (let second = 0; second < 4; second++) {
        for (let at = 0; at < 25; at++) yield* bodyOf(pool.get("/"))
        yield* advance("1 second")
      }
      yield* bodyOf(pool.get("/down"))
      expect(yield* countOf(server)).toBe(101 + 25 + 5)
      yield* bodyOf(pool.get("/down"))
      expect(yield* countOf(server)).toBe(131 + 2)
    })
  )

  it.scoped("charges a retry when it is decided, and not one that the Schedule refuses", () =>
    Effect.gen(function* () {
      const retryRequests = Schedule.intersect(Schedule.recurs(1), Schedule.spaced("3 seconds"))
      const { pool, server } = yield* served(DOWN, { retryRequests, retryBudget: { ratio: 0, minPerSecond: 0.2 } })
      yield* pool.get("/", { retryRequests: Schedule.recurs(0) })
      const waiting = [yield* begin(pool.get("/")), yield* begin(pool.get("/"))]
      expect((yield* pool.get("/")).status).toBe(503)
      yield* advance("3 seconds")
      yield* Effect.all(waiting)
      expect(yield* countOf(server)).toBe(4 + 2)
    })
  )
})

it.scoped("Pool.recommended follows, decodes and waits, and retries three times what is safe", () =>
  Effect.gen(function* () {
    const routes = {
      "/": { status: 302, headers: { location: "/slow" } },
      "/slow": { delay: "20 seconds", body: gzipSync("done"), headers: { "content-encoding": "gzip" } },
      "/down": { status: 503 }
    }
    const { pool, server } = yield* served(routes, Pool.recommended)
    const results = yield* begin(
      Effect.all([bodyOf(pool.get("/")), pool.get("/down"), pool.post("/down")], { concurrency: 3 })
    )
    for (let second = 0; second < 20; second++) yield* advance("1 second")
    expect((yield* results)[0]).toBe("done")
    const down = (yield* server.requests).filter(({ path }) => path === "/down")
    expect(down.map(({ method }) => method).sort()).toEqual(["GET", "GET", "GET", "GET", "POST"])
  })
)
