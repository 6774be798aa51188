/** A fill is the pool's work: what becomes of it, and of those who wait for it, when callers leave or the server hangs. */
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope, Stream } from "effect"
import { Middleware } from "effect-gun"
import { advance, begin, settle } from "../../../test/support/mock.js"
import { withLog } from "../../ws/test/warnings.js"
import { cachedPool, control, FRESH, mapStore, outcome, paced, pass, together } from "./caches.js"

const SLOW = { ...FRESH, body: "ab", delay: 1000 }

const started = (request) => Effect.zipLeft(Effect.fork(request), settle)

/** A request whose caller leaves after 100 ms, in each of the ways that it can. */
const LEAVING = {
  "is interrupted": (get) => Effect.timeout(get(), 100),
  "reaches its deadline": (get) => get({ deadline: 100 })
}

const BODIES = [
  ["the head", SLOW],
  ["the end of the body", paced("a", "b")]
]

const STARTERS = Object.keys(LEAVING).flatMap((how) => BODIES.map(([what, answer]) => [how, what, answer]))

const watching = Middleware.make((request, next) => Effect.tap(next(request), () => Effect.void))

const activeIn = (pool) => Effect.map(pool.stats, (stats) => stats.active)

describe.each(["http/1.1", "h2"])("over %s", (alpn) => {
  const setUp = (answers, options?) => cachedPool(answers, { server: { alpn }, ...options })

  it.scoped.each(STARTERS)("when the first caller %s before %s, the waiters lose no time", ([how, , answer]) =>
    Effect.gen(function* () {
      const { get, seen } = yield* setUp(answer)
      const first = yield* begin(Effect.isFailure(LEAVING[how](get)))
      const waiters = yield* together([get(), get()])
      yield* advance(100)
      expect(yield* first).toBe(true)
      yield* advance(900)
      expect([yield* waiters, seen.length]).toEqual([["ab hit", "ab hit"], 1])
    })
  )

  it.scoped.each(STARTERS)("when the only caller %s before %s, the answer is stored all the same", ([how, , answer]) =>
    Effect.gen(function* () {
      const { get, pool } = yield* setUp(answer)
      yield* begin(Effect.ignore(LEAVING[how](get)))
      yield* pass(1000, 100)
      expect([yield* get(), yield* activeIn(pool)]).toEqual(["ab hit", 0])
    })
  )

  it.scoped("a waiter loses no time to a first caller with a short timeout", () =>
    Effect.gen(function* () {
      const { get } = yield* setUp(SLOW)
      const [first, waiter] = [yield* begin(Effect.flip(get({ timeout: 100 }))), yield* begin(get())]
      yield* pass(1000, 100)
      expect([(yield* first).reason, yield* waiter]).toEqual(["Response", "ab hit"])
    })
  )

  it.scoped("a body that its caller cancels still comes for a waiter, and not for that caller", () =>
    Effect.gen(function* () {
      const big = "x".repeat(3_000_000)
      const packed = gzipSync(big)
      const coded = control("max-age=60", { "content-encoding": "gzip" })
      const { get, pool } = yield* setUp({ ...paced(packed.subarray(0, 900), packed.subarray(900)), ...coded })
      const response = yield* pool.get("/")
      const waiter = yield* begin(get())
      yield* response.cancel
      yield* advance(1000)
      expect((yield* waiter) === `${big} hit`).toBe(true)
      expect((yield* Effect.flip(response.text)).reason).toBe("Cancelled")
      expect((yield* Effect.flip(Stream.runDrain(response.stream))).reason).toBe("Cancelled")
    })
  )

  it.scoped("a 304 that comes after its caller has left renews the entry", () =>
    Effect.gen(function* () {
      const { get, seen } = yield* setUp([control("max-age=60", { etag: '"a"' }), { status: 304, delay: 1000 }])
      yield* Effect.all([get(), advance("60 seconds"), Effect.flatMap(started(get()), Fiber.interrupt), advance(1000)])
      expect([yield* get(), seen.length]).toEqual(["1 hit", 2])
    })
  )

  it.scoped.each([
    ["Effect.timeout", {}, (get) => Effect.timeout(get(), 500)],
    ["a deadline", {}, (get) => get({ deadline: 500 })],
    ["hedging", { hedge: { after: 200 } }, (get) => Effect.timeout(get(), 500)],
    ["an attemptMiddleware", { attemptMiddleware: [watching] }, (get) => Effect.timeout(get(), 500)],
    ["few connections", { maxConnections: 2 }, (get) => Effect.timeout(get(), 500)]
  ])("with %s, all who ask after a server has stopped hanging are answered", ([, options, ask]) =>
    Effect.gen(function* () {
      let isWell = false
      const { get } = yield* setUp(() => (isWell ? { ...FRESH, delay: 100 } : Effect.never), options)
      const late = []
      for (let now = 0; now < 1500; now += 50) {
        isWell = now >= 700
        const result = yield* begin(Effect.isSuccess(ask(get)))
        if (now >= 1000) late.push(result)
        yield* advance(50)
      }
      yield* pass(500, 50)
      expect(yield* Effect.all(late)).toEqual(Array(10).fill(true))
    })
  )

  it.scoped("a request that nobody waits for ends after 10 s", () =>
    Effect.gen(function* () {
      const { get, pool } = yield* setUp(Effect.never)
      yield* Effect.flatMap(started(get()), Fiber.interrupt)
      yield* advance(9999)
      expect(yield* activeIn(pool)).toBe(1)
      yield* advance(1)
      expect(yield* activeIn(pool)).toBe(0)
    })
  )

  it.scoped("a request that nobody waits for does not hold up a shutdown", () =>
    Effect.gen(function* () {
      const { get, pool } = yield* setUp(Effect.never)
      yield* Effect.flatMap(started(get()), Fiber.interrupt)
      const shutdown = yield* started(pool.shutdown)
      expect(yield* Fiber.poll(shutdown)).toHaveProperty("_tag", "Some")
    })
  )
})

it.scoped.each([
  ["was there first", false],
  ["comes later", true]
])("a request that nobody waits for gives its connection to one that %s", ([, comesLater]) =>
  Effect.gen(function* () {
    const { get, pool } = yield* cachedPool([Effect.never, FRESH], { maxConnections: 1 })
    const first = yield* started(get())
    if (comesLater) yield* Fiber.interrupt(first)
    const other = yield* begin(outcome(pool.put("/other")))
    yield* Fiber.interrupt(first)
    expect(yield* other).toBe("2")
  })
)

it.scoped("no more than 32 requests of a pool go on for nobody", () =>
  Effect.gen(function* () {
    const { get, pool } = yield* cachedPool(Effect.never)
    const all = Array.from({ length: 50 }, (_, at) => get({}, `/${at}`))
    yield* Effect.flatMap(started(Effect.all(all, { concurrency: "unbounded" })), Fiber.interrupt)
    yield* settle
    expect(yield* activeIn(pool)).toBe(32)
  })
)

it.scoped.each([
  ["whose last answer could not be stored", control("no-store"), {}],
  ["of events", FRESH, { accept: "text/event-stream", "cache-control": "no-cache" }]
])("the server learns at once that a caller has left a URL %s", ([, answer, headers]) =>
  Effect.gen(function* () {
    const { get, pool } = yield* cachedPool([answer, Effect.never])
    yield* get()
    yield* Effect.flatMap(started(get({ headers })), Fiber.interrupt)
    yield* settle
    expect(yield* activeIn(pool)).toBe(0)
  })
)

it.scoped("a request that was never written ends with its caller, and one waiter takes its place", () =>
  Effect.gen(function* () {
    const { get, pool, seen } = yield* cachedPool([SLOW, FRESH], { maxConnections: 1 })
    yield* begin(outcome(pool.put("/other")))
    const first = yield* begin(Effect.flip(get({ deadline: 100 })))
    const waiters = yield* together([get(), get(), get()])
    yield* pass(1000, 100)
    expect([(yield* first).unprocessed, yield* waiters, seen.length]).toEqual([true, ["2", "2 hit", "2 hit"], 2])
  })
)

it.scoped("a deadline says that the first caller's request may have run, and that a waiter's has not", () =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool(Effect.never)
    const all = yield* together(Array(3).fill(Effect.flip(get({ deadline: 200 }))))
    yield* pass(200, 100)
    expect((yield* all).map(({ reason, unprocessed }) => [reason, unprocessed])).toEqual([
      ["Deadline", false],
      // This one asked for itself when half of its time had passed.
      ["Deadline", false],
      ["Deadline", true]
    ])
  })
)

it.scoped.each([
  ["2 s", {}, 2000],
  ["half of their deadline", { deadline: 600 }, 300]
])("when one request hangs, its waiters send one more after %s", ([, options, patience]) =>
  Effect.gen(function* () {
    const { get, seen } = yield* cachedPool([Effect.never, { ...FRESH, delay: 100 }])
    yield* begin(get())
    const waiters = yield* together(Array(3).fill(get(options)))
    yield* advance(patience - 1)
    expect(seen).toHaveLength(1)
    yield* Effect.all([advance(1), advance(100)])
    expect([(yield* waiters).sort(), seen.length]).toEqual([["2", "2 hit", "2 hit"], 2])
  })
)

it.scoped("whoever sent the second request takes the answer to the first, if that comes sooner", () =>
  Effect.gen(function* () {
    const { get, pool, seen } = yield* cachedPool(SLOW)
    const all = yield* together([get(), get({ deadline: 1200 })])
    yield* pass(1000, 100)
    expect([yield* all, seen.length, yield* activeIn(pool)]).toEqual([["ab", "ab hit"], 2, 0])
  })
)

it.scoped("a server that is slower than every caller's limit still fills the cache", () =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool(SLOW)
    const results = []
    for (let turn = 0; turn < 3; turn++) {
      results.push(yield* begin(Effect.orElseSucceed(get({ deadline: 400 }), () => "late")))
      yield* pass(400, 100)
    }
    expect(yield* Effect.all(results)).toEqual(["late", "late", "ab hit"])
  })
)

it.scoped.each([
  ["a head", Effect.never, 50],
  ["a body", paced("a", Effect.never), 300]
])("a later caller does not rely on %s that hangs after its only caller has left", ([, answer, limit]) =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool([answer, FRESH])
    yield* begin(Effect.flip(get({ deadline: limit })))
    yield* pass(limit < 250 ? 1000 : limit, 50)
    expect(yield* get()).toBe("2")
  })
)

it.scoped("after a failure all the waiters go at once", () =>
  Effect.gen(function* () {
    const { get, seen } = yield* cachedPool({ status: 503, delay: 1000 })
    yield* together(Array(5).fill(get()))
    yield* advance(1000)
    expect(seen).toHaveLength(5)
  })
)

it.scoped("waiters who leave one by one cause no request each", () =>
  Effect.gen(function* () {
    const { get, seen } = yield* cachedPool(Effect.never)
    const fibers = yield* Effect.forEach(Array(500).fill(get()), Effect.fork)
    yield* advance(300)
    yield* Effect.forEach(fibers, (fiber) => Effect.zipRight(Fiber.interrupt(fiber), Effect.yieldNow()))
    expect(seen.length).toBeLessThan(5)
  })
)

it.scoped("a waiter goes on when the pool that kept a request for it closes", () =>
  Effect.gen(function* () {
    const { get, poolWith } = yield* cachedPool([Effect.never, FRESH])
    const scope = yield* Scope.make()
    const first = yield* started((yield* Scope.extend(poolWith(), scope)).get("/"))
    const waiter = yield* begin(get())
    yield* Effect.zipRight(Fiber.interrupt(first), Scope.close(scope, Exit.void))
    expect(yield* waiter).toBe("2")
  })
)

it.scoped("a shutdown lets a request go on while a waiter needs it", () =>
  Effect.gen(function* () {
    const { get, pool } = yield* cachedPool(SLOW)
    const first = yield* started(get())
    const waiter = yield* begin(get())
    const shutdown = yield* Effect.zipRight(Fiber.interrupt(first), begin(pool.shutdown))
    yield* advance(1000)
    expect(yield* waiter).toBe("ab hit")
    yield* shutdown
  })
)

it.scoped("a response that an attemptMiddleware would have refused is not stored when its caller leaves", () =>
  Effect.gen(function* () {
    const refusing = Middleware.make((request, next) => Effect.zipRight(next(request), Effect.fail("forged")))
    const { get } = yield* cachedPool([SLOW, FRESH], { attemptMiddleware: [refusing] })
    yield* Effect.flatMap(started(get()), Fiber.interrupt)
    yield* advance(1000)
    expect(yield* Effect.flip(get())).toBe("forged")
  })
)

it.scoped("a token that is renewed below the cache is not taken for an attemptMiddleware's doing", () =>
  withLog(function* (lines) {
    let tokens = 0
    const bearer = Middleware.bearer(Effect.sync(() => ({ token: `t${++tokens}`, expiresIn: 500 })))
    const options = { middleware: [bearer], attemptMiddleware: [watching], maxConnections: 1 }
    const { get, pool, seen } = yield* cachedPool([SLOW, FRESH], options)
    const all = yield* together([outcome(pool.put("/other")), get(), get()])
    yield* pass(1000, 100)
    expect([yield* all, seen[1].headers.get("authorization"), lines]).toEqual([["ab", "2", "2 hit"], "Bearer t2", []])
  })
)

describe.each([
  ["memory", () => undefined],
  ["a store", mapStore]
])("in %s", (_, makeStore) => {
  const OLD = control("max-age=60, stale-if-error=600", { etag: '"old"' })
  const NEW = { etag: '"new"' }
  const setUp = (answers) => cachedPool([OLD, ...answers], { timeout: 2000, cache: { store: makeStore() } })
  const asking = (headers, method = "GET") => ({ method, url: "/", headers })

  it.scoped.each([
    ["a GET with no-store", asking({ "cache-control": "no-store" }), { headers: NEW }],
    ["a range", asking({ range: "bytes=0-0,2-2" }), { status: 206, headers: NEW }],
    [
      "a range of another size",
      asking({ range: "bytes=5-" }),
      { status: 416, headers: { "content-range": "bytes */4" } }
    ],
    ["a range that is answered whole", asking({ range: "bytes=5-" }), control("no-store")],
    ["a HEAD", asking({ "cache-control": "no-store" }, "HEAD"), { headers: NEW }],
    [
      "a caller's own condition",
      asking({ "cache-control": "no-cache", "if-none-match": '"new"' }),
      { status: 304, headers: NEW }
    ],
    ["a GET whose if-match fails", asking({ "if-match": '"old"' }), { status: 412 }],
    ["a PUT whose if-match fails", asking({ "if-match": '"old"' }, "PUT"), { status: 412 }],
    ["a DELETE of what is gone", asking({}, "DELETE"), { status: 404 }],
    ["a new body that is cancelled", asking({ "cache-control": "no-cache" }), paced("a", "b")]
  ])("an entry that %s shows to be out of date is not served again", ([, request, answer]) =>
    Effect.gen(function* () {
      const { get, pool } = yield* setUp([answer, { status: 503 }])
      yield* get()
      yield* (yield* pool.request(request)).cancel
      expect(yield* get()).toBe("3")
    })
  )

  it.scoped.each([
    ["a GET with no-store", asking({ "cache-control": "no-store" }), OLD],
    ["a range", asking({ range: "bytes=0-0,2-2" }), { ...OLD, status: 206 }],
    ["a failure", asking({ "cache-control": "no-store" }), { status: 500 }]
  ])("an entry that %s does not contradict stays", ([, request, answer]) =>
    Effect.gen(function* () {
      const { get, pool } = yield* setUp([answer])
      yield* Effect.all([get(), outcome(pool.request(request))])
      expect(yield* get()).toBe("1 hit")
    })
  )

  it.scoped.each([
    ["is answered", { status: 204, body: "" }, (exchange) => exchange.response],
    ["gets no answer", Effect.never, (exchange) => Effect.zipRight(settle, exchange.cancel)]
  ])("a change from `start` that %s drops the entry", ([, answer, finish]) =>
    Effect.gen(function* () {
      const { get, pool } = yield* setUp([answer, FRESH])
      yield* get()
      yield* Effect.flatMap(pool.start({ method: "DELETE", url: "/" }), finish)
      expect(yield* get()).toBe("3")
    })
  )

  it.scoped("a waiter is not given a stale entry once a new body has begun, though that body fails", () =>
    Effect.gen(function* () {
      const { get } = yield* setUp([{ ...paced("a", Effect.never), delay: 100 }, { status: 503 }])
      yield* Effect.all([get(), advance("60 seconds")])
      const all = yield* together([Effect.isFailure(get()), get({ timeout: 9000 })])
      yield* pass(2100, 100)
      expect(yield* all).toEqual([true, "3"])
    })
  )

  const OVERLAPPING = [
    ["a HEAD", asking({}, "HEAD"), { headers: NEW }],
    ["a GET with no-store", asking({ "cache-control": "no-store" }), { headers: NEW }],
    ["a range", asking({ range: "bytes=0-0" }), { status: 206, headers: NEW }],
    ["a new body that is cancelled", asking({ "cache-control": "no-cache" }), paced("a", "b")]
  ].flatMap(([what, ...rest]) => [
    [what, "before", 200, ...rest],
    [what, "after", 50, ...rest]
  ])

  it.scoped.each(OVERLAPPING)("nor is one that %s did not find, and which arrives %s its answer", (row) =>
    Effect.gen(function* () {
      const [, , delay, request, answer] = row
      const answers = [{ ...OLD, delay: 200 }, { ...answer, delay }, { status: 503 }]
      const { get, pool } = yield* cachedPool(answers, { cache: { store: makeStore() } })
      const first = yield* begin(get())
      yield* advance(100)
      const second = yield* begin(Effect.flatMap(pool.request(request), (response) => response.cancel))
      yield* pass(200, 50)
      yield* second
      expect([yield* first, yield* get()]).toEqual(["1", "3"])
    })
  )

  it.scoped.each([50, 200])("an entry stays if a HEAD beside its fill, answered in %d ms, agrees with it", (delay) =>
    Effect.gen(function* () {
      const answers = [
        { ...OLD, delay: 200 },
        { ...OLD, delay }
      ]
      const { get, pool } = yield* cachedPool(answers, { cache: { store: makeStore() } })
      yield* begin(get())
      yield* advance(100)
      yield* begin(pool.head("/"))
      yield* pass(200, 50)
      expect(yield* get()).toBe("1 hit")
    })
  )

  it.scoped("a slow answer is not stored over that of a later request, and casts doubt on it", () =>
    Effect.gen(function* () {
      const { get } = yield* setUp([{ ...OLD, delay: 1000 }, control("max-age=60", NEW)])
      yield* Effect.all([get(), advance("60 seconds")])
      const slow = yield* begin(get())
      yield* advance(100)
      expect(yield* get({ headers: { "cache-control": "no-cache" } })).toBe("3")
      yield* advance(900)
      expect([yield* slow, yield* get()]).toEqual(["2", "4"])
    })
  )

  it.scoped("with no validator to tell them apart, the later request's answer stands", () =>
    Effect.gen(function* () {
      const { get } = yield* cachedPool([{ ...FRESH, delay: 1000 }, FRESH], { cache: { store: makeStore() } })
      const slow = yield* begin(get())
      yield* advance(100)
      yield* get({ headers: { "cache-control": "no-cache" } })
      yield* advance(900)
      expect([yield* slow, yield* get()]).toEqual(["1", "2 hit"])
    })
  )

  it.scoped.each([
    ["in order", 200, 200],
    ["out of order", 200, 50]
  ])("of two answers that overlap, come %s and differ, neither is kept, as either may be older", ([, one, other]) =>
    Effect.gen(function* () {
      const answers = [{ ...OLD, delay: one }, { ...control("max-age=60", NEW), delay: other }, FRESH]
      const { get } = yield* cachedPool(answers, { cache: { store: makeStore() } })
      const first = yield* begin(get())
      yield* advance(100)
      const second = yield* begin(get({ headers: { "cache-control": "no-cache" } }))
      yield* pass(200, 50)
      expect([yield* first, yield* second, yield* get(), yield* get()]).toEqual(["1", "2", "3", "3 hit"])
    })
  )

  it.scoped("an older entry with another Vary does not come to light when the newer one is outdated", () =>
    Effect.gen(function* () {
      const varying = control("max-age=60", { etag: '"older"', vary: "accept-language" })
      const { get, pool } = yield* cachedPool([varying, OLD, { headers: NEW }, FRESH], {
        cache: { store: makeStore() }
      })
      const inLanguage = (language) => ({ headers: { "accept-language": language } })
      yield* Effect.all([get(inLanguage("en")), advance(1000), get(inLanguage("de")), advance(1000)])
      expect(yield* get(inLanguage("en"))).toBe("2 hit")
      yield* pool.request(asking({ "cache-control": "no-store" }, "HEAD"))
      expect(yield* get(inLanguage("en"))).toBe("4")
    })
  )

  it.scoped("two variants that overlap are both kept", () =>
    Effect.gen(function* () {
      const varying = (etag) => ({ ...control("max-age=60", { etag, vary: "Accept-Language" }), delay: 100 })
      const { get } = yield* cachedPool([varying('"en"'), varying('"de"')], { cache: { store: makeStore() } })
      const getIn = (language, more?) => get({ headers: { "accept-language": language, ...more } })
      yield* begin(getIn("en"))
      yield* begin(getIn("de", { "cache-control": "no-cache" }))
      yield* advance(100)
      expect([yield* getIn("en"), yield* getIn("de")]).toEqual(["1 hit", "2 hit"])
    })
  )

  it.scoped("a request whose token is renewed while it waits outdates the entry of the new token", () =>
    Effect.gen(function* () {
      let runs = 0
      const bearer = Middleware.bearer(
        Effect.sync(() => ({ token: `t${++runs}`, expiresIn: runs === 1 ? 1000 : 60_000 }))
      )
      const holding = (request, next) => Effect.delay(next(request), request.method === "HEAD" ? 2000 : 0)
      const options = { middleware: [bearer], attemptMiddleware: [holding], cache: { store: makeStore() } }
      const { get, pool } = yield* cachedPool([OLD, { headers: NEW }, { status: 503 }], options)
      const head = yield* begin(pool.head("/"))
      yield* advance(1500)
      expect([yield* get(), yield* get()]).toEqual(["1", "1 hit"])
      yield* pass(2500, 500)
      yield* head
      expect(yield* get()).toBe("3")
    })
  )
})

it.scoped("the wait for a permit adds nothing to an entry's age", () =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool(() => ({ headers: { "cache-control": "max-age=2" }, body: "kept" }), {
      rateLimit: { limit: 1, per: 5000 }
    })
    yield* get({}, "/first")
    const waiting = yield* begin(get())
    yield* advance(5500)
    yield* waiting
    expect(yield* get({ deadline: 1 })).toBe("kept hit")
  })
)
