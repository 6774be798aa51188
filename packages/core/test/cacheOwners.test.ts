/** One user never gets another's answer. */
import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { CookieJar, HttpCache, Middleware } from "effect-gun"
import { Recording } from "effect-gun/testing"
import { advance, begin, settle, text } from "../../../test/support/mock.js"
import { withLog } from "../../ws/test/warnings.js"
import { cachedPool, control, FRESH, mapStore, outcome } from "./caches.js"

const PUBLIC = control("public, max-age=60")

it.scoped.each([
  ...["authorization", "cookie", "X-Api-Key", "private-token", "host"].map((name) => [
    name,
    (user) => [{ headers: { [name]: user } }]
  ]),
  ["a Redacted header", (user) => [{ headers: { "x-tenant": Redacted.make(user) } }]],
  ["the URL's user", (user) => [{}, `https://${user}:pw@a.test/`]]
])("an entry belongs to %s, even if it is public and has no Vary", ([, as]) =>
  Effect.gen(function* () {
    for (const cache of [{}, { shared: true }, { store: mapStore() }]) {
      const { get } = yield* cachedPool(PUBLIC, { cache })
      const round = Effect.all([get(...as("ada")), get(...as("bob")), get()])
      expect([yield* round, yield* round].flat()).toEqual(["1", "2", "3", "1 hit", "2 hit", "3 hit"])
    }
  })
)

describe.each([
  ["memory", () => ({})],
  ["a store", () => ({ store: mapStore() })]
])("in %s, a header that is not known to be harmless", (_, storage) => {
  const rounds = (answer, cache?) =>
    Effect.gen(function* () {
      const { get } = yield* cachedPool(answer, { cache: { ...storage(), ...cache } })
      const round = Effect.forEach([undefined, "ada", "bob"], (user) => get({ headers: { "x-user-id": user } }))
      return [yield* round, yield* round].flat().join()
    })

  it.scoped.each([
    ["names the user", FRESH, {}, "1,2,3,1 hit,2 hit,3 hit"],
    ["does not if the response is public", PUBLIC, {}, "1,1 hit,1 hit,1 hit,1 hit,1 hit"],
    [
      "does if a public response varies on it",
      control("public, max-age=60", { vary: "x-user-id" }),
      {},
      "1,2,3,1 hit,2 hit,3 hit"
    ],
    ["does not if ignoreHeaders has it", FRESH, { ignoreHeaders: ["X-User-Id"] }, "1,1 hit,1 hit,1 hit,1 hit,1 hit"]
  ])("%s", ([, answer, cache, expected]) => Effect.map(rounds(answer, cache), (got) => expect(got).toBe(expected)))

  it.scoped("keeps requests at the same time apart", () =>
    Effect.gen(function* () {
      const { get } = yield* cachedPool(({ headers }) => ({ ...FRESH, body: headers.get("x-user-id") }), {
        cache: storage()
      })
      const users = ["ada", "bob", "ada"].map((user) => get({ headers: { "x-user-id": user } }))
      expect(yield* Effect.all(users, { concurrency: "unbounded" })).toEqual(["ada", "bob", "ada hit"])
    })
  )

  it.scoped("owns an entry again once a 304 has taken public away", () =>
    Effect.gen(function* () {
      const answers = [
        control("public, no-cache", { etag: '"a"' }),
        { status: 304, ...control("private, max-age=60") },
        FRESH
      ]
      const { get, seen } = yield* cachedPool(answers, { cache: storage() })
      const as = (user) => get({ headers: { "x-user-id": user } })
      expect([yield* as("ada"), yield* as("ada"), yield* as("bob")]).toEqual(["1", "1 revalidated", "3"])
      expect(seen[2].headers.get("if-none-match")).toBeUndefined()
    })
  )
})

it.effect.each([["Authorization"], ["x-api-key"], ["a b"]])("ignoreHeaders refuses %s", ([name]) =>
  Effect.map(Effect.flip(HttpCache.make({ ignoreHeaders: [name] })), (error) =>
    expect(error.reason).toBe("InvalidOptions")
  )
)

it.scoped("requests of two users are not made into one", () =>
  Effect.gen(function* () {
    const { get } = yield* cachedPool(({ headers }) => ({ ...PUBLIC, body: headers.get("authorization") }))
    const users = ["ada", "bob", "ada", "bob"].map((authorization) => get({ headers: { authorization } }))
    expect(yield* Effect.all(users, { concurrency: "unbounded" })).toEqual(["ada", "bob", "ada hit", "bob hit"])
  })
)

it.scoped.each([
  ["a client certificate", (name) => ({ tls: { cert: name, key: Redacted.make("k") } })],
  ["a PKCS#12 file", (name) => ({ tls: { pfx: Redacted.make(Buffer.from(name)) } })],
  ["an authority", (name) => ({ tls: { ca: [name] } })],
  ["a socket", (name) => ({ socketPath: `/${name}.sock` })]
])("pools share entries only if they have %s in common", ([, optionsOf]) =>
  Effect.gen(function* () {
    const { get, poolWith } = yield* cachedPool(FRESH)
    const through = (options) => Effect.flatMap(poolWith(options), (pool) => outcome(pool.get("/")))
    const got = yield* Effect.forEach([optionsOf("a"), optionsOf("b"), optionsOf("a"), { timeout: 900 }], through)
    expect([...got, yield* get()]).toEqual(["1", "2", "1 hit", "3", "3 hit"])
  })
)

it.scoped("a pool that may not reach a server does not get its answers from the cache", () =>
  Effect.gen(function* () {
    const { get, poolWith } = yield* cachedPool(FRESH)
    yield* get()
    const barred = yield* poolWith({ allowAddress: () => false })
    expect(yield* Effect.flip(barred.get("/"))).toMatchObject({ blocked: true })
  })
)

it.scoped("pools whose tls is an Effect share nothing, even if it is the same Effect", () =>
  Effect.gen(function* () {
    const tls = Effect.succeed({ cert: "a", key: "k" })
    const { get, poolWith } = yield* cachedPool(FRESH, { tls })
    expect([yield* get(), yield* get(), yield* outcome((yield* poolWith({ tls })).get("/"))]).toEqual([
      "1",
      "1 hit",
      "2"
    ])
  })
)

describe("cookies", () => {
  it.scoped("only the caller whom the server answered gets a set-cookie", () =>
    Effect.gen(function* () {
      const { pool } = yield* cachedPool([
        control('public, max-age=60, no-cache="x-once"', { etag: '"a"', "set-cookie": "a=1", "x-once": "1" }),
        { status: 304, headers: { "set-cookie": "a=2" } }
      ])
      const once = (options?) =>
        Effect.map(pool.get("/", options), ({ headers }) => [headers.get("set-cookie"), headers.get("x-once")].join())
      expect(yield* Effect.all([once(), once()], { concurrency: 2 })).toEqual(["a=1,1", ","])
      expect([yield* once(control("no-cache")), yield* once()]).toEqual(["a=2,", ","])
    })
  )

  it.scoped.each([
    ["max-age=60", "session=1", "2"],
    ["max-age=60", "session=; Max-Age=0", "1 hit"],
    ["public, max-age=60", "session=1", "1 hit"]
  ])("after an answer with %s has set %s, another jar gets %s", ([directives, cookie, expected]) =>
    Effect.gen(function* () {
      const { get, poolWith } = yield* cachedPool(control(directives, { "set-cookie": cookie }), {
        cookies: yield* CookieJar.make
      })
      const other = yield* poolWith({ cookies: yield* CookieJar.make })
      expect([yield* get(), yield* outcome(other.get("/"))]).toEqual(["1", expected])
    })
  )

  it.scoped.each([[[]], [[Middleware.make((request, next) => next(request))]]])(
    "an answer to cookies that came while its request waited is not filed under the earlier ones (%#)",
    ([attemptMiddleware]) =>
      withLog(function* (lines) {
        const answer = ({ path, headers }) =>
          path === "/login"
            ? { headers: { "set-cookie": "u=ann" } }
            : { ...FRESH, body: headers.get("cookie") ?? "nobody" }
        const options = { cookies: yield* CookieJar.make, rateLimit: { limit: 1, per: 100 }, attemptMiddleware }
        const { get, poolWith } = yield* cachedPool(answer, options)
        const both = yield* begin(Effect.all([get({}, "/login"), get()], { concurrency: 2 }))
        yield* advance(100)
        expect([(yield* both)[1], yield* outcome((yield* poolWith()).get("/")), lines]).toEqual(["u=ann", "nobody", []])
      })
  )

  it.scoped("with no jar, a page that opens a session is stored only for a caller who has a token", () =>
    Effect.gen(function* () {
      const { get } = yield* cachedPool(control("max-age=60", { "set-cookie": "session=1" }))
      const signedIn = get({ headers: { authorization: "Bearer a" } })
      expect(yield* Effect.all([get(), get(), signedIn, signedIn])).toEqual(["1", "2", "3", "3 hit"])
    })
  )

  it.scoped("a page that opens a session reaches no jar from a request that has none", () =>
    Effect.gen(function* () {
      const { get, poolWith } = yield* cachedPool(control("max-age=60", { "set-cookie": "session=1" }))
      const withJar = yield* poolWith({ cookies: yield* CookieJar.make })
      yield* get()
      const omitted = () => withJar.fetch("/", { credentials: "omit" }).then((response) => response.text())
      expect([yield* Effect.promise(omitted), yield* outcome(withJar.get("/"))]).toEqual(["2", "3"])
    })
  )

  it.scoped.each([
    ["an error that an entry stands in for", { status: 503 }, [null, null, "s=2"]],
    ["a 304 about another body", { status: 304, etag: '"b"' }, [null, null, "s=2", "s=2"]]
  ])("the cookie of %s goes with every later request", ([, { status, etag = '"a"' }, expected]) =>
    Effect.gen(function* () {
      const sent = []
      const answer = ({ headers }) =>
        sent.push(headers.get("cookie") ?? null) === 2
          ? { status, headers: { etag, "set-cookie": "s=2" } }
          : control("max-age=0, stale-if-error=60", { etag: '"a"' })
      const { get } = yield* cachedPool(answer, { cookies: yield* CookieJar.make })
      yield* Effect.all([get(), get(), get({}, "/other")])
      expect(sent).toEqual(expected)
    })
  )

  it.scoped("a host header names the site of a 304's cookie, and the url of its response", () =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      const page = control("no-cache", { etag: '"a"' })
      const { pool } = yield* cachedPool([page, { status: 304, headers: { "set-cookie": "s=1" } }], { cookies })
      const get = Effect.tap(pool.get("/", { headers: { host: "site.test" } }), (response) => response.text)
      const [first, second] = [yield* get, yield* get]
      expect([second.cached, second.url]).toEqual(["revalidated", first.url])
      expect(cookies.serializeSync().cookies.map(({ domain }) => domain)).toEqual(["site.test"])
    })
  )

  it.scoped("an entry belongs to the jar's cookies, and a revalidation in the background feeds the jar", () =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      const lasting = (cookie) => control("max-age=60, stale-while-revalidate=60", { "set-cookie": cookie })
      const { get } = yield* cachedPool([lasting("s=1"), lasting("s=1"), lasting("s=2")], { cookies })
      expect([yield* get(), yield* get(), yield* get()]).toEqual(["1", "2", "2 hit"])
      yield* advance("70 seconds")
      expect(yield* get()).toBe("2 stale")
      yield* settle
      expect(cookies.getCookieStringSync("https://a.test/")).toBe("s=2")
    })
  )
})

describe("attemptMiddleware", () => {
  it.scoped.each([
    ["a credential", (user) => ({ headers: { authorization: user } })],
    ["a Redacted header", (user) => ({ headers: { "x-tenant": Redacted.make(user) } })],
    ["a header that Vary names", (user) => ({ headers: { "x-user": user } })],
    ["a query", (user) => ({ url: `https://a.test/?as=${user}` })]
  ])("what is fetched with %s that it added is not stored", ([, changeFor]) =>
    withLog(function* () {
      const users = ["ada", "bob", "eve"]
      const attemptMiddleware = [(request, next) => next(request.with(changeFor(users.shift())))]
      const { get, poolWith } = yield* cachedPool(control("public, max-age=60", { vary: "x-user" }), {
        attemptMiddleware
      })
      const got = [...(yield* Effect.all([get(), get()], { concurrency: 2 })), yield* get()]
      expect([...got.sort(), yield* outcome((yield* poolWith()).get("/"))]).toEqual(["1", "2", "3", "4"])
    })
  )

  it.scoped("a pool that adds a credential is not given what was fetched without one", () =>
    withLog(function* (lines) {
      const { get, poolWith } = yield* cachedPool(FRESH)
      const signing = yield* poolWith({ attemptMiddleware: [Middleware.bearer(Effect.succeed("t"))] })
      const signed = outcome(signing.get("/"))
      expect([yield* get(), yield* signed, yield* signed, yield* get()]).toEqual(["1", "2", "3", "1 hit"])
      expect(lines).toEqual([
        expect.stringMatching(/^a.test:443: a response is not stored, because an attemptMiddleware/)
      ])
    })
  )

  it.scoped("one that adds no credential leaves the cache at work, and does not run for a hit", () =>
    Effect.gen(function* () {
      let attempts = 0
      const attemptMiddleware = [(request, next) => next(request.with({ headers: { "x-request-id": ++attempts } }))]
      const { get } = yield* cachedPool(FRESH, { attemptMiddleware })
      expect([yield* get(), yield* get(), attempts]).toEqual(["1", "1 hit", 1])
    })
  )

  it.scoped.each([
    ["varies on authorization", control("max-age=60", { vary: "authorization" })],
    ["varies on a header that is not listed", control("max-age=60", { vary: "x-user" })],
    ["is private", control("private, max-age=60")]
  ])("one that signs only sometimes is not given an anonymous entry that %s", ([, answer]) =>
    withLog(function* () {
      let headers = {}
      const attemptMiddleware = [(request, next) => next(request.with({ headers }))]
      const { get } = yield* cachedPool(answer, { attemptMiddleware })
      expect([yield* get(), yield* get()]).toEqual(["1", "1 hit"])
      headers = { authorization: "ada", "x-user": "ada" }
      expect([yield* get(), yield* get()]).toEqual(["2", "3"])
      headers = {}
      expect(yield* get()).toBe("1 hit")
    })
  )

  it.scoped("one that changes nothing costs no hit in a new pool, and a recording has only what was sent", () =>
    Effect.gen(function* () {
      const { get, poolWith } = yield* cachedPool(FRESH, { cache: { store: mapStore() } })
      yield* get()
      const recording = yield* Recording.make()
      const pool = yield* poolWith({ attemptMiddleware: [recording.middleware] })
      expect([yield* outcome(pool.get("/")), (yield* recording.har).log.entries]).toEqual(["1 hit", []])
    })
  )

  it.scoped.each([1000, 100_000])("a body of its own that has begun to flow is stored whole (%i bytes first)", (size) =>
    Effect.gen(function* () {
      const scope = yield* Effect.scope
      const watch = (request, next) =>
        Effect.tap(next(request), (response) =>
          Effect.zipRight(Effect.forkIn(Effect.ignore(Middleware.finished(response)), scope), Effect.sleep(10))
        )
      const restream = (request, next) =>
        Effect.map(next(request), ({ headers, stream }) => Middleware.respond({ headers, body: stream }))
      const stream = Stream.concat(
        Stream.make("a".repeat(size)),
        Stream.fromEffect(Effect.delay(Effect.succeed("b"), 50))
      )
      const { get } = yield* cachedPool({ ...FRESH, stream }, { attemptMiddleware: [watch, restream] })
      const both = yield* begin(Effect.all([get(), get()]))
      for (let step = 0; step < 12; step++) yield* advance(10)
      expect((yield* both).map((body) => body.replace("a".repeat(size), ""))).toEqual(["b", "b hit"])
    })
  )

  it.scoped("an answer that it made up without sending is not stored", () =>
    Effect.gen(function* () {
      const users = ["ada", "bob"]
      const attemptMiddleware = [() => Effect.succeed(Middleware.respond({ ...FRESH, body: users.shift() }))]
      const { get } = yield* cachedPool(FRESH, { attemptMiddleware })
      expect([yield* get(), yield* get()]).toEqual(["ada", "bob"])
    })
  )

  it.scoped("a credential from `middleware` is seen, so its answers are cached", () =>
    Effect.gen(function* () {
      const { get } = yield* cachedPool(FRESH, { middleware: [Middleware.bearer(Effect.succeed("t"))] })
      expect([yield* get(), yield* get()]).toEqual(["1", "1 hit"])
    })
  )
})

it.scoped("no credential reaches a store, or a printed hit", () =>
  Effect.gen(function* () {
    const store = mapStore()
    const answer = control("max-age=60", { vary: "authorization, x-plain", "set-cookie": "s=hunter2" })
    const headers = { authorization: "hunter2", cookie: "s=hunter2", "x-plain": "hunter2" }
    const { pool, get } = yield* cachedPool(answer, { cache: { store }, headers })
    yield* get({}, "/?key=hunter2")
    yield* settle
    const hit = yield* pool.get("/?key=hunter2")
    expect([hit.cached, store.values.size]).toEqual(["hit", 2])
    expect([...store.values].map(([key, value]) => key + text(value)).join()).not.toContain("hunter2")
    expect(inspect(hit, { depth: 9 })).not.toContain("hunter2")
  })
)
