/** A user's store, however it behaves. */
import { expect, it } from "@effect/vitest"
import { Clock, Effect } from "effect"
import { HttpCache } from "effect-gun"
import { advance, begin, settle, text } from "../../../test/support/mock.js"
import { withLog } from "../../ws/test/warnings.js"
import { cachedPool, control, FRESH, mapStore, outcome, pass } from "./caches.js"

/** A store that counts its calls, each of which takes the time that `delay` gives. */
const slowStore = (delay) => {
  const working = mapStore()
  const slow =
    (name) =>
    (...given) => {
      store.calls++
      return delay() === 0 ? working[name](...given) : Effect.delay(working[name](...given), delay())
    }
  const store = { calls: 0, get: slow("get"), set: slow("set"), remove: slow("remove") }
  return store
}

const BEHAVIOURS = {
  fails: () => Effect.fail("down"),
  dies: () => Effect.die("bug"),
  "is interrupted": () => Effect.interrupt,
  throws: () => {
    throw new Error("bug")
  },
  "gives no Effect": () => Promise.resolve(),
  "gives null": () => Effect.succeed(null),
  "gives an object": () => Effect.succeed({ version: 1 }),
  "gives other bytes": () => Effect.succeed(Buffer.from("{}\nrubbish"))
}

it.scoped.each(Object.keys(BEHAVIOURS).flatMap((name) => ["get", "set"].map((method) => [method, name])))(
  "a store whose %s %s is a miss",
  ([method, name]) =>
    withLog(function* () {
      const { pool, get } = yield* cachedPool(FRESH, {
        cache: { store: { ...mapStore(), [method]: BEHAVIOURS[name] } }
      })
      const first = yield* Effect.zipLeft(get(), settle)
      expect([first, yield* get(), yield* outcome(pool.put("/")), yield* get()]).toEqual(["1", "2", "3", "4"])
    })
)

it.scoped("a store's failures are logged once a minute, without its error", () =>
  withLog(function* (lines) {
    const { get } = yield* cachedPool(FRESH, { cache: { store: { ...mapStore(), get: () => Effect.fail("hunter2") } } })
    yield* Effect.all([get(), get(), advance("1 minute"), get()])
    expect(lines).toEqual(Array(2).fill("the HTTP cache's store failed, so requests go to the server"))
  })
)

it.scoped("a store that hangs costs one request a second, and is tried again after ten", () =>
  withLog(function* () {
    const working = mapStore()
    let hangs = true
    const store = { ...working, get: (key) => (hangs ? Effect.uninterruptible(Effect.never) : working.get(key)) }
    const { get } = yield* cachedPool(FRESH, { cache: { store } })
    const first = yield* begin(get())
    yield* advance(1000)
    expect([yield* first, yield* get()]).toEqual(["1", "2"])
    hangs = false
    yield* advance("10 seconds")
    expect([yield* get(), yield* get()]).toEqual(["3", "3 hit"])
  })
)

it.scoped("no request waits for its own write, and the next one sees it", () =>
  withLog(function* () {
    const working = mapStore()
    const store = { ...working, set: (key, value) => Effect.delay(working.set(key, value), 100) }
    const { get } = yield* cachedPool(FRESH, { cache: { store } })
    expect([yield* get(), working.values.size]).toEqual(["1", 0])
    expect([yield* get(), working.values.size]).toEqual(["1 hit", 0])
    yield* pass(200, 100)
    expect([yield* get(), working.values.size]).toEqual(["1 hit", 2])
  })
)

it.scoped("a burst of changes to one URL costs a few calls of the store, and holds up no look-up", () =>
  withLog(function* (lines) {
    const store = slowStore(() => 10)
    const { pool, get } = yield* cachedPool(FRESH, { cache: { store } })
    yield* Effect.zipLeft(begin(Effect.all([get({}, "/config"), get({}, "/orders")])), pass(100))
    store.calls = 0
    yield* Effect.repeatN(outcome(pool.post("/orders")), 199)
    const later = yield* begin(Effect.all([get({}, "/config"), get({}, "/orders")], { concurrency: 2 }))
    yield* pass(20)
    expect(yield* later).toEqual(["1 hit", "203"])
    yield* pass(100)
    expect([store.calls < 12, lines]).toEqual([true, []])
  })
)

it.scoped("a store that is late for one look-up while it answers others stays in use", () =>
  withLog(function* (lines) {
    let delay = 0
    const store = slowStore(() => delay)
    const { get } = yield* cachedPool(FRESH, { cache: { store, storeTimeout: "50 millis" } })
    yield* Effect.zipLeft(get(), settle)
    delay = 60
    const late = yield* begin(get({}, "/late"))
    delay = 0
    expect(yield* get()).toBe("1 hit")
    yield* advance(50)
    expect([yield* late, yield* get()]).toEqual(["2", "1 hit"])
    expect(lines).toEqual([expect.stringContaining("storeTimeout (50 ms)")])
  })
)

const WEEK = 7 * 24 * 3600 * 1000

it.scoped.each([
  ["max-age=60", {}, 60_000],
  ["max-age=60", { age: "20" }, 40_000],
  ["max-age=60", { age: "60" }, 1000],
  ["max-age=60, stale-while-revalidate=5, stale-if-error=30", {}, 90_000],
  ["max-age=60", { etag: '"a"' }, 60_000 + WEEK],
  ["no-cache", { etag: '"a"' }, WEEK]
])("an entry with %s and %o is set with a ttl of %i", ([directives, headers, ttl]) =>
  Effect.gen(function* () {
    const ttls = []
    const store = { ...mapStore(), set: (_key, _value, options) => Effect.sync(() => ttls.push(options.ttl)) }
    const { get } = yield* cachedPool(control(directives, headers), { cache: { store } })
    yield* Effect.zipLeft(get(), settle)
    expect(ttls).toEqual([2 * ttl, ttl])
  })
)

it.scoped("a store that heeds each ttl keeps an index for as long as its entries", () =>
  Effect.gen(function* () {
    const working = mapStore()
    const ends = new Map()
    const now = Clock.currentTimeMillis
    const store = {
      ...working,
      get: (key) => Effect.flatMap(now, (at) => (at < ends.get(key) ? working.get(key) : Effect.succeed(undefined))),
      set: (key, value, { ttl }) => Effect.flatMap(now, (at) => ends.set(key, at + ttl) && working.set(key, value))
    }
    const { get } = yield* cachedPool([FRESH, control("max-age=600"), FRESH], { cache: { store } })
    const as = (cookie) => Effect.zipLeft(get({ headers: { cookie } }), settle)
    yield* Effect.all([as("ada"), as("bob"), as("eve"), advance("599 seconds")])
    expect([yield* as("bob"), yield* as("ada")]).toEqual(["2 hit", "4"])
  })
)

it.scoped.each([
  ["a function", () => ({ allowAddress: () => true })],
  ["an Effect", () => ({ tls: Effect.sync(() => ({})) })]
])("with a namespace, a pool whose options hold %s finds its entries after a restart", ([, options]) =>
  Effect.gen(function* () {
    const store = mapStore()
    const run = (namespace?) =>
      Effect.scoped(Effect.flatMap(cachedPool(FRESH, { cache: { store, namespace }, ...options() }), (it) => it.get()))
    expect(yield* Effect.all([run(), run(), run("a"), run("a"), run("b")])).toEqual(["1", "1", "1", "1 hit", "1"])
  })
)

it.effect.each([{ namespace: "" }, { namespace: 1 }, { storeTimeout: 0 }, { storeTimeout: false }])(
  "%o is refused",
  (options) => Effect.map(Effect.flip(HttpCache.make(options)), (error) => expect(error.reason).toBe("InvalidOptions"))
)

it.scopedLive("a pool that closes lets a write finish, and another cache finds the entry", () =>
  withLog(function* () {
    const working = mapStore()
    const store = { ...working, set: (key, value) => Effect.delay(working.set(key, value), 5) }
    const run = Effect.scoped(Effect.flatMap(cachedPool(FRESH, { cache: { store } }), ({ get }) => get()))
    expect([yield* run, yield* run]).toEqual(["1", "1 hit"])
  })
)

it.scoped.each([0, 1])(
  "an answer that another process's change has overtaken is not stored, after %i before",
  (earlier) =>
    Effect.gen(function* () {
      const store = mapStore()
      const slow = ({ headers }) => ({ ...FRESH, delay: headers.get("priority") ? 1000 : 0 })
      const { pool, poolWith, get } = yield* cachedPool(slow, { cache: { store } })
      const other = yield* poolWith({ cache: yield* HttpCache.make({ store }) })
      const change = Effect.zipRight(outcome(pool.put("/")), settle)
      if (earlier) yield* change
      const old = yield* begin(outcome(other.get("/", { headers: { priority: "u=7" } })))
      yield* Effect.all([change, advance(1000), old, settle])
      const fresh = yield* Effect.zipLeft(outcome(other.get("/")), settle)
      expect([fresh, yield* get()]).toEqual([`${earlier + 3}`, `${earlier + 3} hit`])
    })
)

it.scoped.each([0, 20, 40, 60, 80, 100, 120, 140])(
  "a change that another process makes %i ms into a slow write is not lost",
  (after) =>
    Effect.gen(function* () {
      const store = mapStore()
      const lagging = (millis) => ({
        ...store,
        get: (key) => Effect.delay(store.get(key), 10),
        set: (key, value) => Effect.delay(store.set(key, value), millis)
      })
      let body = "old"
      const route = ({ method }) => {
        if (method === "PUT") body = "new"
        return { ...FRESH, body }
      }
      const { poolWith, get } = yield* cachedPool(route, { cache: { store: lagging(100) } })
      const writer = yield* poolWith({ cache: yield* HttpCache.make({ store: lagging(10) }) })
      const reader = yield* poolWith({ cache: yield* HttpCache.make({ store }) })
      yield* begin(get())
      yield* begin(Effect.delay(outcome(writer.put("/")), after + 11))
      yield* pass(600)
      const read = Effect.zipLeft(outcome(reader.get("/")), settle)
      expect([yield* read, yield* read]).toEqual(["new", "new hit"])
    })
)

it.scoped("a store that is full still drops the entries of a URL that has changed", () =>
  withLog(function* () {
    const store = mapStore()
    const { pool, poolWith, get } = yield* cachedPool(FRESH, { cache: { store } })
    yield* Effect.zipRight(get(), settle)
    store.set = BEHAVIOURS.fails
    yield* Effect.zipRight(outcome(pool.put("/")), settle)
    expect(yield* outcome((yield* poolWith({ cache: yield* HttpCache.make({ store }) })).get("/"))).toBe("3")
  })
)

/** A store that fails every call while it is down, and keeps its values meanwhile. */
const restartingStore = () => {
  const working = mapStore()
  const call =
    (name) =>
    (...given) => {
      store.calls++
      return store.isDown ? Effect.fail("down") : working[name](...given)
    }
  const store = { isDown: false, calls: 0, get: call("get"), set: call("set"), remove: call("remove") }
  return store
}

it.scoped.each([1_000_000, 10_000])(
  "changes that a store missed reach other processes once it is back (maxSize %i)",
  (maxSize) =>
    withLog(function* () {
      const store = restartingStore()
      const { pool, poolWith } = yield* cachedPool(FRESH, { cache: { store, maxSize } })
      const other = yield* poolWith({ cache: yield* HttpCache.make({ store }) })
      const paths = Array.from({ length: 50 }, (_, at) => `/${at}`)
      const hits = Effect.map(
        Effect.forEach(paths, (path) => Effect.zipLeft(outcome(other.get(path)), settle)),
        (all) => all.filter((each) => each.endsWith("hit")).length
      )
      expect([yield* hits, yield* hits]).toEqual([0, 50])
      store.isDown = true
      yield* Effect.forEach(paths, (path) => outcome(pool.put(path)))
      yield* settle
      store.calls = 0
      yield* pass(5000, 1000)
      expect(store.calls).toBeLessThanOrEqual(10)
      store.isDown = false
      yield* pass(2000, 100)
      store.calls = 0
      yield* pass(5000, 1000)
      expect([store.calls, yield* hits, yield* hits]).toEqual([0, 0, 50])
    })
)

it.scoped("a pool that closes tries once more to write a change that the store missed", () =>
  withLog(function* () {
    const store = restartingStore()
    const { poolWith, get } = yield* cachedPool(FRESH, { cache: { store } })
    yield* Effect.zipRight(get(), settle)
    const job = Effect.gen(function* () {
      const writer = yield* poolWith({ cache: yield* HttpCache.make({ store }) })
      store.isDown = true
      yield* Effect.zipRight(outcome(writer.put("/")), settle)
      store.isDown = false
    })
    yield* Effect.scoped(job)
    expect(yield* get()).toBe("3")
  })
)

it.scoped("an entry that the store failed to remove is not used", () =>
  withLog(function* () {
    const store = { ...mapStore(), remove: BEHAVIOURS.fails }
    const { pool, get } = yield* cachedPool(FRESH, { cache: { store } })
    const theirs = get({ headers: { cookie: "u=1" } })
    const { set } = store
    yield* Effect.all([get(), theirs, settle])
    store.set = BEHAVIOURS.fails
    yield* Effect.zipRight(outcome(pool.put("/")), settle)
    store.set = set
    expect([yield* get(), yield* get(), yield* theirs]).toEqual(["4", "4 hit", "5"])
  })
)

it.scoped("one user's value under another's key is a miss", () =>
  withLog(function* () {
    const store = mapStore()
    const { get } = yield* cachedPool(FRESH, { cache: { store } })
    const as = (cookie) => get({ headers: { cookie } })
    yield* Effect.all([as("ada"), as("bob"), settle])
    const [adas, bobs] = [...store.values].filter(([, value]) => text(value).includes('"status"'))
    store.values.set(bobs[0], adas[1])
    expect([yield* as("ada"), yield* as("bob")]).toEqual(["1 hit", "3"])
  })
)

const VERSION_1 = [
  [
    "5565c528e14306296946fe28a909590474445f99047f9c089068ebbd071e2a1f",
    '{"version":1,"key":"5565c528e14306296946fe28a909590474445f99047f9c089068ebbd071e2a1f","generation":"9b0ea19034404fff314f9d57","status":200,"protocol":"http1","headers":["cache-control","max-age=60","vary","x-v","content-length","4","date","Thu, 01 Jan 1970 00:00:00 GMT","age","0"],"requestTime":0,"responseTime":0}\nkept\xe1\x43\x9d\x96'
  ],
  [
    "72745e75dfc5db5e0ba5b2c2e00a1aab8e6bae2dd8142303c2ae005769b41664",
    '{"version":1,"key":"72745e75dfc5db5e0ba5b2c2e00a1aab8e6bae2dd8142303c2ae005769b41664","generation":"9b0ea19034404fff314f9d57","varies":[["x-v"]]}\n\x81\xe0\xb5\x30'
  ]
]

// Users keep these. If this fails, give the format a new version, or go on reading this one.
it.scoped("the keys and values of version 1 are still read", () =>
  Effect.gen(function* () {
    const values = new Map(VERSION_1.map(([key, value]) => [key, Buffer.from(value, "latin1")]))
    const { get } = yield* cachedPool(control("no-store"), { cache: { store: mapStore(values) } })
    expect(yield* get({ headers: { authorization: "Bearer t", "x-v": "1" } })).toBe("kept hit")
  })
)
