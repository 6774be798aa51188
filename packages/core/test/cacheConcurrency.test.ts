/** Bodies on their way into a cache, and the requests that wait for them. */
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Scope, Stream } from "effect"
import { advance, begin, settle, text } from "../../../test/support/mock.js"
import { cachedPool, control, FRESH, outcome, paced, together } from "./caches.js"

const SLOW = { ...FRESH, delay: 1000 }

const seconds = (count) => Effect.repeatN(advance(1000), count - 1)

describe.each(["http/1.1", "h2"])("over %s", (alpn) => {
  const setUp = (answers, options?) => cachedPool(answers, { server: { alpn }, ...options })

  it.scoped("misses at once make one request, also across pools, and so do revalidations", () =>
    Effect.gen(function* () {
      const first = { ...control("max-age=60", { etag: '"a"' }), delay: 1000 }
      const { get, poolWith, seen } = yield* setUp([first, { status: 304, delay: 1000 }])
      const other = outcome((yield* poolWith()).get("/"))
      for (const leader of ["1", "1 revalidated"]) {
        const all = yield* together([get(), get(), other])
        yield* advance(1000)
        expect(yield* all).toEqual([leader, "1 hit", "1 hit"])
        yield* advance("60 seconds")
      }
      expect(seen).toHaveLength(2)
    })
  )

  it.scoped("the first caller streams, and waiters do not depend on its reading", () =>
    Effect.gen(function* () {
      const big = "x".repeat(3_000_000)
      const { pool, get } = yield* setUp({ ...paced("a", big), trailers: { sum: "1" } })
      const response = yield* pool.get("/")
      const waiter = yield* begin(get())
      const pieces = []
      const take = (piece) =>
        Effect.zipRight(
          Effect.sync(() => pieces.push(text(piece)) && piece.fill(0)),
          pieces.length === 0 ? Effect.sleep(4000) : Effect.void
        )
      const reading = yield* begin(response.forEach(take))
      expect(pieces).toEqual(["a"])
      yield* advance(1000)
      expect((yield* waiter) === `a${big} hit`).toBe(true)
      expect(pieces).toEqual(["a"])
      yield* advance(3000)
      yield* reading
      expect([pieces.join("") === `a${big}`, (yield* response.trailers).get("sum")]).toEqual([true, "1"])
      expect((yield* get()) === `a${big} hit`).toBe(true)
    })
  )

  it.scoped.each([
    ["no head", Effect.never],
    ["a body that stalls", paced("a", Effect.never)]
  ])("waiters outlive a first caller who gets %s", ([, answer]) =>
    Effect.gen(function* () {
      const { get } = yield* setUp([answer, FRESH])
      const first = yield* begin(Effect.flip(get({ timeout: 1000 })))
      const waiters = yield* together([get(), get()])
      yield* advance(1000)
      expect([(yield* first)._tag, (yield* waiters).sort()]).toEqual(["TimeoutError", ["2", "2 hit"]])
    })
  )

  it.scoped.each([
    ["no-store", { ...control("no-store"), delay: 1000 }],
    ["no-cache", { ...control("no-cache", { etag: '"a"' }), delay: 1000 }],
    ["a declared length over maxEntrySize", { ...SLOW, body: "0123456789a" }],
    ["a body that grows over maxEntrySize", paced("012345", "6789a")]
  ])("after %s the waiters go on all at once, and later ones do not wait", ([, answer]) =>
    Effect.gen(function* () {
      const { get, seen } = yield* setUp(answer, { cache: { maxEntrySize: 10 } })
      const all = yield* together([get(), get(), get(), get()])
      expect(seen).toHaveLength(1)
      yield* advance(1000)
      expect(seen).toHaveLength(4)
      yield* advance(1000)
      expect((yield* all).join()).not.toContain("hit")
      yield* together([get(), get()])
      expect(seen).toHaveLength(6)
    })
  )

  it.scoped("a body over maxEntrySize arrives whole, and the server waits for its reader", () =>
    Effect.gen(function* () {
      let sent = 0
      const piece = new Uint8Array(1 << 20)
      const stream = Stream.take(Stream.repeatEffect(Effect.sync(() => ++sent && piece)), 100)
      const { pool } = yield* setUp({ ...FRESH, stream }, { cache: { maxEntrySize: 1 << 20 } })
      const response = yield* pool.get("/")
      yield* Effect.repeatN(settle, 20)
      expect(sent).toBeLessThan(50)
      expect((yield* response.bytes).length).toBe(100 << 20)
    })
  )

  it.scoped("a body that is cancelled is not stored", () =>
    Effect.gen(function* () {
      const { pool, get } = yield* setUp([paced("a", "b"), FRESH])
      yield* (yield* pool.get("/")).cancel
      yield* advance(1000)
      expect(yield* get()).toBe("2")
    })
  )

  it.scoped("a compressed body that comes in pieces is decoded for the first caller and for a hit", () =>
    Effect.gen(function* () {
      const packed = gzipSync("packed")
      const answer = {
        ...paced(packed.subarray(0, 12), packed.subarray(12)),
        ...control("max-age=60", { "content-encoding": "gzip" })
      }
      const { get } = yield* setUp(answer, { decompress: true })
      const all = yield* together([get(), get()])
      yield* advance(1000)
      expect(yield* all).toEqual(["packed", "packed hit"])
    })
  )
})

it.scoped("waiters for other variants make one request for each", () =>
  Effect.gen(function* () {
    const { get, seen } = yield* cachedPool(({ headers }) => ({
      ...control("max-age=60", { vary: "x-v" }),
      body: headers.get("x-v"),
      delay: 1000
    }))
    const all = yield* together([..."abcabc"].map((v) => get({ headers: { "x-v": v } })))
    yield* seconds(2)
    expect([(yield* all).map((got) => got[0]).join(""), seen.length]).toEqual(["abcabc", 3])
  })
)

it.scoped("waiters do not queue up behind one failure after another", () =>
  Effect.gen(function* () {
    const { get, seen } = yield* cachedPool(Effect.never, { timeout: 1000 })
    const all = yield* together(Array(6).fill(Effect.flip(get())))
    yield* seconds(3)
    expect([(yield* all).map((error) => error._tag), seen.length]).toEqual([Array(6).fill("TimeoutError"), 6])
  })
)

it.scoped.each([
  ["its own timeout for a head", Effect.never, { timeout: 2000 }, 2],
  ["5 s for a body that trickles", paced(..."abcdefgh"), {}, 5]
])("a waiter waits %s, and then asks for itself", ([, answer, options, wait]) =>
  Effect.gen(function* () {
    const { get, seen } = yield* cachedPool([answer, FRESH], { timeout: false })
    yield* begin(get())
    const waiter = yield* begin(get(options))
    yield* seconds(wait - 1)
    expect(seen).toHaveLength(1)
    yield* advance(1000)
    expect(yield* waiter).toBe("2")
  })
)

it.scoped("a pool that closes fails its own waiter, and lets those of another pool go on", () =>
  Effect.gen(function* () {
    const { get, poolWith } = yield* cachedPool(({ path }, number) =>
      number < 3 ? Effect.never : { ...FRESH, body: path }
    )
    const scope = yield* Scope.make()
    const closing = yield* Scope.extend(poolWith(), scope)
    yield* begin(get({}, "/ours"))
    const failures = yield* together([Effect.flip(closing.get("/ours")), Effect.flip(closing.get("/theirs"))])
    const waiter = yield* begin(get({}, "/theirs"))
    yield* Scope.close(scope, Exit.void)
    expect([(yield* failures).map(({ reason }) => reason), yield* waiter]).toEqual([["Closed", "Closed"], "/theirs"])
  })
)

it.scoped("shutdown lets a waiter finish, even if it has to ask for itself", () =>
  Effect.gen(function* () {
    const { pool, get, poolWith } = yield* cachedPool([{ ...control("no-store"), delay: 1000 }, FRESH])
    const all = yield* together([outcome((yield* poolWith()).get("/")), get({ maxRedirects: 1 })])
    const shutdown = yield* begin(pool.shutdown)
    yield* advance(1000)
    expect(yield* all).toEqual(["1", "2"])
    yield* shutdown
  })
)

it.scoped("the least recently used entry makes room", () =>
  Effect.gen(function* () {
    const { pool } = yield* cachedPool({ ...FRESH, body: "x".repeat(10_000) }, { cache: { maxSize: 25_000 } })
    const cached = (path) =>
      Effect.map(
        Effect.tap(pool.get(`/${path}`), (it) => it.text),
        (it) => it.cached ?? "miss"
      )
    expect((yield* Effect.forEach([..."abacab"], cached)).join()).toBe("miss,miss,hit,miss,hit,miss")
  })
)

it.scoped("bodies that are on their way hold no more than maxSize between them", () =>
  Effect.gen(function* () {
    const store = {
      get: () => Effect.succeed(undefined),
      set: (_, value) => Effect.sync(() => sizes.push(value.length)),
      remove: () => Effect.void
    }
    const sizes = []
    const { get } = yield* cachedPool(paced("x".repeat(10_000), "y"), { cache: { maxSize: 35_000, store } })
    const all = yield* together([..."abcdef"].map((path) => get({}, `/${path}`)))
    yield* advance(1000)
    expect((yield* all).map((body) => body.length)).toEqual(Array(6).fill(10_001))
    expect(sizes.filter((size) => size > 10_000)).toHaveLength(3)
  })
)
