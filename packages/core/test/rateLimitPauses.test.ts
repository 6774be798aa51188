/** `rateLimit` heeds what the server says of its own limit. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { Middleware, Pool } from "effect-gun"
import { advance, begin, bodyOf } from "../../../test/support/mock.js"
import { all, limited, pass } from "./rateLimited.js"

const first = (response) => (_, count) => (count === 0 ? response : {})
const refusal = (seconds, status = 429) => ({ status, headers: { "retry-after": `${seconds}` } })

/** The TestClock stands in 1970, so each date here is read against the server's own. */
const date = "Tue, 14 Nov 2023 22:13:20 GMT"
const EPOCH = 1_700_000_000
const spent = (reset, more?) => ({ "x-ratelimit-remaining": "0", "x-ratelimit-reset": `${reset}`, date, ...more })

describe("a response pauses its key until the reset", () => {
  const cases = {
    "Retry-After on a 429": [3000, { "retry-after": "3" }, 429],
    "Retry-After on a 503, as a date": [4000, { "retry-after": "Tue, 14 Nov 2023 22:13:24 GMT", date }, 503],
    "retry-after-ms": [250, { "retry-after": "1", "retry-after-ms": "250" }, 429],
    "Retry-After before a reset": [2000, spent(30, { "retry-after": "2" }), 429],
    "the IETF list": [30_000, { ratelimit: '"a,b;r=0;t=99";r=5;t=60, "burst";r=0;t=2, "day"; r=0; t=30' }],
    "the IETF dictionary": [7000, { ratelimit: "limit=10, remaining=0, reset=7" }],
    "the early IETF fields": [5000, { "ratelimit-remaining": "0", "ratelimit-reset": "5" }],
    "GitHub's date, on a 403": [600_000, spent(EPOCH + 600), 403],
    "a date in milliseconds": [1500, spent(EPOCH * 1000 + 1500)],
    "an RFC 3339 date": [9000, spent("2023-11-14T23:13:29+01:00")],
    "an HTTP date": [8000, spent("Tue, 14 Nov 2023 22:13:28 GMT")],
    "a reset-after beside a date": [1250, spent(EPOCH + 2, { "x-ratelimit-reset-after": "1.25" })],
    "a count with a fraction": [6000, { "x-rate-limit-remaining": "0.0", "x-rate-limit-reset": "6" }],
    "fields that a proxy has repeated": [3000, { "x-ratelimit-remaining": "0, 0", "x-ratelimit-reset": "3, 3" }],
    "OpenAI's durations": [
      90_500,
      {
        "x-ratelimit-remaining-requests": "7",
        "x-ratelimit-reset-requests": "6m0s",
        "x-ratelimit-remaining-tokens": "0",
        "x-ratelimit-reset-tokens": "1m30.5s"
      }
    ],
    "a duration in ms": [20, { "x-ratelimit-remaining-requests": "0", "x-ratelimit-reset-requests": "20ms" }],
    "for an hour at most": [3_600_000, { "retry-after": "9".repeat(400) }, 429],
    "for a minute at most after a 503": [60_000, { "retry-after": "86400" }, 503]
  }
  for (const [name, [millis, headers, status]] of Object.entries(cases)) {
    it.scoped(name, () =>
      Effect.gen(function* () {
        const { pool, seen } = yield* limited(first({ status, headers }), { rateLimit: true })
        yield* pool.get("/a")
        const done = yield* begin(pool.get("/b"))
        yield* advance(millis - 1)
        yield* advance(1)
        yield* done
        expect(seen).toEqual(["/a 0", `/b ${millis}`])
      })
    )
  }
})

describe("there is no pause for", () => {
  const cases = {
    "a 429 that names no time": [{}, 429],
    "Retry-After on a 202": [{ "retry-after": "3" }, 202],
    "a count above 0": [spent(30, { "x-ratelimit-remaining": "1" })],
    "a count of -1": [spent(30, { "x-ratelimit-remaining": "-1" })],
    "an empty count": [spent(30, { "x-ratelimit-remaining": "" })],
    "a count with no reset": [{ "x-ratelimit-remaining": "0", ratelimit: '"a";r=0' }],
    "a reset that has passed": [spent(EPOCH - 5)],
    "a reset that cannot be read": [spent("soon 5")],
    "the counts in a response from a cache on the way": [spent(30, { age: "12" })]
  }
  for (const [name, [headers, status]] of Object.entries(cases)) {
    it.scoped(name, () =>
      Effect.gen(function* () {
        const { pool, seen } = yield* limited(first({ status, headers }), { rateLimit: true })
        yield* pool.get("/a")
        yield* begin(pool.get("/b"))
        expect(seen).toEqual(["/a 0", "/b 0"])
      })
    )
  }

  it.scoped("another key", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(first(refusal(5)), { rateLimit: true })
      yield* pool.get("/a")
      yield* begin(pool.get("/a"))
      yield* pool.get("http://b.test/b")
      expect(seen).toEqual(["/a 0", "/b 0"])
    })
  )

  it.scoped("the 503 of one replica", () =>
    Effect.gen(function* () {
      const balance = { endpoints: ["10.0.0.1:80", "10.0.0.2:80"] }
      const { pool, seen } = yield* limited(first(refusal(5, 503)), { rateLimit: true, balance })
      yield* pool.get("/a")
      yield* pool.get("/b")
      expect(seen).toEqual(["/a 0", "/b 0"])
    })
  )
})

describe("with replicas", () => {
  const balance = { endpoints: ["10.0.0.1:80", "10.0.0.2:80"] }

  it.scoped("a 503 pauses the key once each has asked for a rest, until the first of those is over", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited((_, count) => [refusal(2, 503), refusal(5, 503)][count] ?? {}, {
        rateLimit: true,
        balance
      })
      const done = yield* begin(Effect.forEach(["/a", "/b", "/c"], (path) => bodyOf(pool.get(path))))
      yield* pass(2000)
      yield* done
      expect(seen).toEqual(["/a 0", "/b 0", "/c 2000"])
    })
  )

  it.scoped.each([429, 503])("one that always answers %d does not get the requests that follow its rest", (status) =>
    Effect.gen(function* () {
      let ill: string | undefined
      const respond = ({ remoteAddress: { host } }) => {
        ill ??= host
        return host === ill ? refusal(1, status) : { delay: 100 }
      }
      const { pool } = yield* limited(respond, { rateLimit: { limit: 2, per: 200 }, balance })
      const done = yield* all(100, () => Effect.tap(pool.get("/"), (response) => response.text))
      yield* pass(25_000)
      expect((yield* done).filter((response) => !response.ok).length).toBeLessThanOrEqual(8)
    })
  )

  it.scoped("a client that sends one request at a time leaves the one that has answered 429", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* limited(first(refusal(1)), { rateLimit: true, balance })
      const done = yield* begin(Effect.replicateEffect(bodyOf(pool.get("/")), 2))
      yield* pass(1000)
      yield* done
      expect(new Set((yield* server.requests).map(({ remoteAddress }) => remoteAddress.host)).size).toBe(2)
    })
  )
})

describe("a pause", () => {
  it.scoped("holds back the calls in the pool's queue, which keep their order and their bodies", () =>
    Effect.gen(function* () {
      const respond = ({ body }, count) => (count === 0 ? { ...refusal(2), delay: 100 } : { body })
      const { pool, seen } = yield* limited(respond, { rateLimit: true, maxConnections: 1, timeout: 500 })
      const done = yield* all(4, (n) => bodyOf(pool.post(`/${n}`, { body: Stream.make(`${n}`) })))
      yield* pass(2100)
      expect(yield* done).toEqual(["", "1", "2", "3"])
      expect(seen).toEqual(["/0 0", "/1 2100", "/2 2100", "/3 2100"])
    })
  )

  it.scoped("holds back a request that is in attemptMiddleware, which then runs again", () =>
    Effect.gen(function* () {
      const slow = (request, next) => Effect.andThen(Effect.sleep(request.url.endsWith("/1") ? 100 : 0), next(request))
      const { pool, seen } = yield* limited(first(refusal(2)), { rateLimit: true, attemptMiddleware: [slow] })
      yield* all(2, (n) => pool.get(`/${n}`))
      yield* pass(2100)
      expect(seen).toEqual(["/0 0", "/1 2100"])
    })
  )

  it.scoped("is not shortened by a later one", () =>
    Effect.gen(function* () {
      const answers = [refusal(3), { ...refusal(1), delay: 100 }]
      const { pool, seen } = yield* limited((_, count) => answers[count] ?? {}, { rateLimit: true })
      yield* all(2, () => pool.get("/a"))
      yield* begin(pool.get("/b"))
      yield* pass(3000)
      expect(seen.at(-1)).toBe("/b 3000")
    })
  )

  it.scoped("ends gently, even if no answers come", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited((_, count) => (count ? Effect.never : refusal(1)), { rateLimit: true })
      yield* pool.get("/")
      yield* all(7, () => pool.get("/"))
      yield* pass(2000)
      expect(seen.map((each) => Number(each.slice(2)))).toEqual([0, 1000, 1500, 1500, 2000, 2000, 2000, 2000])
    })
  )

  it.scoped("is followed by no more requests at once than the server has room for", () =>
    Effect.gen(function* () {
      const answers = [refusal(1), { headers: { ratelimit: '"all";r=1;t=9' } }]
      const { pool, seen } = yield* limited((_, count) => answers[count] ?? Effect.never, { rateLimit: true })
      yield* pool.get("/")
      yield* all(7, () => pool.get("/"))
      yield* pass(1000)
      expect(seen).toEqual(["/ 0", "/ 1000", "/ 1000"])
    })
  )

  for (const protocols of [["http1"], ["http2"]]) {
    it.scoped(`lets a batch through a limit that only the server knows, on ${protocols}`, () =>
      Effect.gen(function* () {
        const counts = new Map()
        const respond = (_request, _count, now) => {
          const second = Math.floor(now / 1000)
          const left = 10 - counts.set(second, (counts.get(second) ?? 0) + 1).get(second)
          const headers = { ratelimit: `"all";r=${Math.max(left, 0)};t=1` }
          return { status: left < 0 ? 429 : 200, headers, delay: 100 }
        }
        const { pool, seen } = yield* limited(respond, { ...Pool.recommended, rateLimit: true, protocols })
        const done = yield* all(60, () => pool.get("/", { failOnStatus: true }))
        yield* pass(9000)
        expect(yield* done).toHaveLength(60)
        expect(seen.length).toBe(60 + 50)
      })
    )
  }
})

describe("unprocessed", () => {
  const options = { rateLimit: { unprocessed: true }, retryRequests: Schedule.recurs(1), failOnStatus: true }

  it.scoped("has a POST retried after a 429, and not otherwise", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(first(refusal(1)), options)
      const done = yield* begin(pool.post("/", { json: 1 }))
      yield* pass(1000)
      expect([(yield* done).status, seen]).toEqual([200, ["/ 0", "/ 1000"]])

      const plain = yield* limited(first(refusal(1)), { ...options, rateLimit: true })
      expect(yield* Effect.flip(plain.pool.post("/"))).toMatchObject({ status: 429, unprocessed: false })
      const ill = yield* limited(first({ status: 503 }), options)
      expect(yield* Effect.flip(ill.pool.post("/"))).toMatchObject({ status: 503, unprocessed: false })
    })
  )

  it.scoped("stays true on the errors that follow a 429", () =>
    Effect.gen(function* () {
      const middleware = [(request, next) => Effect.map(next(request), (response) => response)]
      const refused = yield* limited(() => ({ status: 429, body: "no" }), { ...options, middleware })
      expect(yield* Effect.flip(refused.pool.post("/"))).toMatchObject({ status: 429, unprocessed: true })

      const paused = yield* limited(() => ({ status: 429, headers: spent(30) }), { ...options, middleware })
      const late = yield* begin(Effect.flip(paused.pool.post("/", { deadline: 500 })))
      yield* advance(500)
      expect(yield* late).toMatchObject({ reason: "Deadline", unprocessed: true })
    })
  )

  it.scoped("does not repeat a POST whose redirect got the 429", () =>
    Effect.gen(function* () {
      const respond = ({ path }) =>
        path === "/pay" ? { status: 303, headers: { location: "/receipt" } } : { status: 429 }
      const { pool, seen } = yield* limited(respond, options)
      expect(yield* Effect.flip(pool.post("/pay"))).toMatchObject({ status: 429, unprocessed: false })
      expect(seen).toEqual(["/pay 0", "/receipt 0"])
    })
  )

  it.scoped("retries a POST that was refused a token first", () =>
    Effect.gen(function* () {
      const statuses = [401, 429, 200]
      const middleware = [Middleware.bearer(Effect.sync(() => `token${statuses.length}`))]
      const { pool } = yield* limited(() => ({ status: statuses.shift() }), { ...options, middleware })
      expect((yield* pool.post("/")).status).toBe(200)
    })
  )
})
