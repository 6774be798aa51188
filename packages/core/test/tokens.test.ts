/** Whose token a request gets from `Middleware.bearer`, and when that is renewed. */
import { AsyncResource } from "node:async_hooks"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Schedule } from "effect"
import { Middleware } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, settle } from "../../../test/support/mock.js"
import { Code } from "../../http2/src/internal/frames.js"
import { greet } from "../../http2/test/peer.js"
import { ok, reset } from "../../http2/test/wire.js"
import { limited, limitedOnPeers } from "./rateLimited.js"
import { served } from "./served.js"

const echo = (request) => request.headers.get("authorization") ?? "none"

/** The nth run gives "tn", after `before`. */
const counting = (more = {}, before = (_run) => Effect.void) => {
  const state = { runs: 0 }
  const token = Effect.suspend(() => {
    const run = ++state.runs
    return Effect.as(before(run), { token: `t${run}`, ...more })
  })
  return { state, bearer: Middleware.bearer(token) }
}

const all = (count, request) => Effect.all(Array(count).fill(request), { concurrency: "unbounded" })
const steps = (count, millis) => Effect.replicateEffect(advance(millis), count)

describe("tenants", () => {
  const Tenant = Context.GenericTag("Tenant")

  it.scoped("a shared token is made with its pool's services, and never a caller's", () =>
    Effect.gen(function* () {
      const middleware = [Middleware.bearer(Effect.map(Tenant, (name) => name))]
      const poolOf = (name) => Effect.provideService(served({ "/": echo }, { middleware }), Tenant, name)
      for (const name of ["one", "other"]) {
        const { pool } = yield* poolOf(name)
        expect(yield* Effect.provideService(bodyOf(pool.get("/")), Tenant, "caller")).toBe(`Bearer ${name}`)
      }
    })
  )

  const keyed = Effect.gen(function* () {
    const runs = []
    const tokenOf = (key) => (key === "hung" ? Effect.never : Effect.sync(() => `${key}-${runs.push(key)}`))
    const bearer = Middleware.bearer(tokenOf, { key: (request) => request.headers.get("x-tenant") })
    const routes = { "/": (request) => (echo(request) === "Bearer refused-2" ? { status: 401 } : echo(request)) }
    const { pool } = yield* served(routes, { middleware: [bearer] })
    return { runs, get: (tenant) => bodyOf(pool.get("/", { headers: { "x-tenant": tenant } })) }
  })

  it.scoped("each key has its own, and one key's 401 or wait touches no other", () =>
    Effect.gen(function* () {
      const { get } = yield* keyed
      yield* begin(get("hung"))
      const tokens = yield* Effect.forEach(["a", "refused", "a"], get)
      expect(tokens).toEqual(["Bearer a-1", "Bearer refused-3", "Bearer a-1"])
    })
  )

  it.scoped("a request without a key gets nobody's", () =>
    Effect.gen(function* () {
      const { get, runs } = yield* keyed
      expect(yield* Effect.flip(get(undefined))).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
      expect(runs).toEqual([])
    })
  )

  it.scoped("only those in recent use are kept", () =>
    Effect.gen(function* () {
      const runs = []
      const bearer = Middleware.bearer((key) => Effect.sync(() => `t${runs.push(key)}`), {
        key: ({ url }) => url.split("?")[1]
      })
      const { pool } = yield* served({}, { middleware: [bearer, () => Effect.succeed(Middleware.respond())] })
      for (let at = 0; at <= 10_100; at++) yield* pool.get(`/?${at % 1000 === 1 ? "busy" : at}`)
      yield* pool.get("/?0")
      expect(["0", "busy"].map((key) => runs.filter((each) => each === key).length)).toEqual([2, 1])
    })
  )
})

describe("expiresIn", () => {
  it.scoped("a token is renewed only while requests come, and holds none up", () =>
    Effect.gen(function* () {
      const { state, bearer } = counting({ expiresIn: "100 seconds" }, (run) => Effect.sleep(run === 2 ? 5000 : 0))
      const { pool } = yield* served({ "/": echo }, { middleware: [bearer] })
      const after = (duration) => Effect.andThen(advance(duration), bodyOf(pool.get("/")))
      expect([yield* after(0), yield* after("79 seconds"), state.runs]).toEqual(["Bearer t1", "Bearer t1", 1])
      expect([yield* after("2 seconds"), yield* after("1 second"), state.runs]).toEqual(["Bearer t1", "Bearer t1", 2])
      expect(yield* after("4 seconds")).toBe("Bearer t2")
      yield* advance("1 hour")
      expect([state.runs, yield* after(0)]).toEqual([2, "Bearer t3"])
    })
  )

  it.scoped("a renewal that fails costs no request, and is not tried by each", () =>
    Effect.gen(function* () {
      const { state, bearer } = counting({ expiresIn: "100 seconds" }, (run) =>
        run === 2 ? Effect.fail("down") : Effect.void
      )
      const { pool } = yield* served({ "/": echo }, { middleware: [bearer] })
      yield* pool.get("/")
      yield* advance("81 seconds")
      expect(yield* Effect.replicateEffect(bodyOf(pool.get("/")), 3)).toEqual(Array(3).fill("Bearer t1"))
      yield* advance("10 seconds")
      yield* pool.get("/")
      expect([yield* bodyOf(pool.get("/")), state.runs]).toEqual(["Bearer t3", 3])
    })
  )

  it.scoped.each([
    [0, "Bearer t1"],
    ["undefined seconds", "InvalidRequest"],
    [Number.NaN, "InvalidRequest"]
  ])("one of %s gives %s", ([expiresIn, outcome]) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/": echo }, { middleware: [counting({ expiresIn }).bearer] })
      expect(yield* Effect.catchAll(bodyOf(pool.get("/")), (error) => Effect.succeed(error.reason))).toBe(outcome)
    })
  )
})

describe("a request that has waited", () => {
  /** The server takes a token for 350 ms, and needs 100 ms for each request. */
  const expiring = (options, more = {}) =>
    Effect.gen(function* () {
      const clock = yield* Effect.clock
      const issued = {}
      const note = (run) => Effect.map(clock.currentTimeMillis, (now) => (issued[`Bearer t${run}`] = now))
      const { bearer, state } = counting(more, note)
      const answer = (request) =>
        Effect.map(clock.currentTimeMillis, (now) => ({
          status: request.path === "/never" || now >= issued[echo(request)] + 350 ? 401 : 200,
          delay: 100
        }))
      return { state, ...(yield* served({ "/": answer, "/never": answer }, options(bearer))) }
    })
  const statuses = (responses) => responses.map(({ status }) => status)

  it.scoped.each(["middleware", "attemptMiddleware"])("in the queue leaves with the current token, as %s", (place) =>
    Effect.gen(function* () {
      const { pool, server } = yield* expiring((bearer) => ({ [place]: [bearer], maxConnections: 2 }))
      const batch = yield* begin(all(20, pool.post("/")))
      yield* steps(14, 100)
      expect(statuses(yield* batch)).toEqual(Array(20).fill(200))
      expect((yield* server.requests).length).toBeLessThanOrEqual(26)
    })
  )

  it.scoped("is signed with the token that it leaves with", () =>
    Effect.gen(function* () {
      const sign = (request, next) => next(request.with({ headers: { "x-signed": echo(request) } }))
      const { pool, sent } = yield* expiring((bearer) => ({
        middleware: [bearer],
        attemptMiddleware: [sign],
        maxConnections: 2
      }))
      const batch = yield* begin(all(20, pool.post("/")))
      yield* steps(14, 100)
      expect(statuses(yield* batch)).toEqual(Array(20).fill(200))
      expect(yield* sent("x-signed")).toEqual(yield* sent("authorization"))
    })
  )

  it.scoped("is not sent twice by an attemptMiddleware that has sent something already", () =>
    Effect.gen(function* () {
      const twice = (request, next) => Effect.andThen(bodyOf(next(request.with({ url: "/first" }))), next(request))
      const { bearer } = counting({ expiresIn: 1000 })
      const routes = { "/first": { delay: 600 }, "/": "" }
      const { pool, server } = yield* served(routes, {
        middleware: [bearer],
        attemptMiddleware: [twice],
        maxConnections: 1
      })
      const batch = yield* begin(all(2, pool.post("/")))
      yield* steps(4, 600)
      yield* batch
      expect((yield* server.requests).map(({ path }) => path)).toEqual(["/first", "/first", "/", "/"])
    })
  )

  it.scoped("behind an earlier send of its attemptMiddleware leaves with the current token", () =>
    Effect.gen(function* () {
      const twice = (request, next) => Effect.andThen(bodyOf(next(request.with({ url: "/first" }))), next(request))
      const options = { middleware: [counting({ expiresIn: 1000 }).bearer], attemptMiddleware: [twice] }
      const { pool, sent } = yield* served({ "/first": { delay: 2000 }, "/": "" }, options)
      const response = yield* begin(pool.post("/"))
      yield* advance(2000)
      yield* response
      expect(yield* sent("authorization")).toEqual(["Bearer t1", "Bearer t2"])
    })
  )

  it.scoped.each([
    ["", {}],
    [" under a rate limit", { rateLimit: { limit: 10, per: 100 } }]
  ])("for an answer, and is replayed%s, leaves with the current token", ([, more]) =>
    Effect.gen(function* () {
      const { network, pool } = yield* limitedOnPeers({ middleware: [counting({ expiresIn: 1000 }).bearer], ...more })
      const first = yield* begin(bodyOf(pool.get("/")))
      const peer = yield* network.accept
      yield* Effect.zipRight(answer(peer, {}), first)
      const response = yield* begin(pool.get("/"))
      yield* MockSocket.readRequest(peer)
      yield* advance(2000)
      yield* peer.end
      const replay = yield* answer(yield* network.accept, {})
      expect([replay.headers.get("authorization"), (yield* response).status]).toEqual(["Bearer t2", 200])
    })
  )

  it.scoped("for a stream that is then refused gets a new token, though its replay need not queue", () =>
    Effect.gen(function* () {
      const seen = []
      const note = (request, next) => Effect.suspend(() => seen.push(echo(request)) && next(request))
      const options = { middleware: [counting({ expiresIn: 1000 }).bearer], attemptMiddleware: [note] }
      const { network, pool } = yield* limitedOnPeers({ ...options, protocols: ["http2"] })
      const body = yield* begin(bodyOf(pool.post("/")))
      const server = yield* greet(yield* network.accept)
      yield* server.until("HEADERS")
      yield* advance(2000)
      yield* server.send(reset(1, Code.REFUSED_STREAM))
      yield* server.until("HEADERS")
      yield* server.send(ok(3))
      expect([yield* body, seen]).toEqual(["ok", ["Bearer t1", "Bearer t2"]])
    })
  )

  it.scoped("in an attemptMiddleware, for longer than a token lasts, still gets a good one", () =>
    Effect.gen(function* () {
      const slow = (request, next) => Effect.andThen(Effect.sleep(2000), next(request))
      const { pool } = yield* served(
        { "/": echo },
        { middleware: [counting({ expiresIn: 1000 }).bearer], attemptMiddleware: [slow] }
      )
      const body = yield* begin(bodyOf(pool.get("/")))
      yield* steps(2, 2000)
      expect(yield* body).toBe("Bearer t3")
    })
  )

  it.scoped("for a retry leaves with the current token", () =>
    Effect.gen(function* () {
      const options = {
        middleware: [counting({ expiresIn: 1000 }).bearer],
        retryRequests: Schedule.intersect(Schedule.recurs(1), Schedule.spaced(2000))
      }
      const { pool, sent } = yield* served({ "/": { status: 503 } }, options)
      const response = yield* begin(pool.get("/"))
      yield* advance(2000)
      yield* response
      expect(yield* sent("authorization")).toEqual(["Bearer t1", "Bearer t2"])
    })
  )

  it.scoped("is not sent round again for each 401 that no token cures", () =>
    Effect.gen(function* () {
      let runs = 0
      const count = (request, next) =>
        Effect.andThen(
          Effect.sync(() => runs++),
          next(request)
        )
      const { pool } = yield* expiring((bearer) => ({
        middleware: [bearer],
        attemptMiddleware: [count],
        maxConnections: 1
      }))
      const batch = yield* begin(all(30, pool.get("/never")))
      yield* steps(61, 100)
      expect(statuses(yield* batch)).toEqual(Array(30).fill(401))
      expect(runs).toBeLessThan(4 * 30)
    })
  )
})

describe("a refresh", () => {
  it.scoped(
    "that hangs is not waited for once a request has given up on it, and its token still counts if it is first",
    () =>
      Effect.gen(function* () {
        const { state, bearer } = counting({}, () => Effect.sleep(8000))
        const { pool } = yield* served({ "/": echo }, { middleware: [bearer] })
        yield* Fiber.interrupt(yield* Effect.zipLeft(Effect.fork(pool.get("/")), settle))
        yield* advance(5000)
        const body = yield* begin(bodyOf(pool.get("/")))
        yield* advance(3000)
        expect([yield* body, state.runs]).toEqual(["Bearer t1", 2])
        yield* advance(5000)
        expect(yield* bodyOf(pool.get("/"))).toBe("Bearer t1")
      })
  )

  it.scoped("whose own request fails gives each waiter a Dependency of its own, with no status", () =>
    Effect.gen(function* () {
      const token = Effect.suspend(() => bodyOf(pool.post("/token", { failOnStatus: true })))
      const { pool } = yield* served({ "/token": { status: 404 } }, { middleware: [Middleware.bearer(token)] })
      const errors = yield* Effect.forEach(["/a", "/b"], (path) => Effect.flip(pool.post(path)), { concurrency: 2 })
      const each = { reason: "Dependency", unprocessed: true, cause: { status: 404, path: "/token" } }
      expect(errors).toMatchObject([
        { ...each, path: "/a" },
        { ...each, path: "/b" }
      ])
      expect(errors[0].status).toBeUndefined()
    })
  )

  /** The token's server refuses for 500 ms, and the pool's one retry comes after 10 s. */
  const backingOff = (refusal) =>
    Effect.gen(function* () {
      const token = Effect.suspend(() => bodyOf(made.pool.get("/token", { failOnStatus: true })))
      const retryRequests = Schedule.intersect(Schedule.recurs(1), Schedule.spaced(10_000))
      const respond = ({ path }, _, now) => (path === "/token" && now < 500 ? refusal : { body: "t" })
      const made = yield* limited(respond, { middleware: [Middleware.bearer(token)], retryRequests })
      const arrive = Effect.zipLeft(begin(bodyOf(made.pool.get("/"))), advance(100))
      return { arrive, asked: () => made.seen.filter((each) => each.startsWith("/token")) }
    })

  it.scoped("whose own request backs off tries early for those who come, and spends no retry on that", () =>
    Effect.gen(function* () {
      const { arrive, asked } = yield* backingOff({ status: 503 })
      const callers = yield* Effect.replicateEffect(arrive, 7)
      expect(asked()).toEqual(["/token 0", "/token 200", "/token 400", "/token 600"])
      expect(yield* Effect.all(callers)).toEqual(Array(7).fill("t"))
    })
  )

  it.scoped("keeps to its Schedule once nobody else comes", () =>
    Effect.gen(function* () {
      const { arrive, asked } = yield* backingOff({ status: 503 })
      yield* Effect.replicateEffect(arrive, 2)
      yield* steps(49, 200)
      expect(asked()).toEqual(["/token 0", "/token 200", "/token 10000"])
    })
  )

  it.scoped("waits out a Retry-After, whoever comes", () =>
    Effect.gen(function* () {
      const { arrive, asked } = yield* backingOff({ status: 503, headers: { "retry-after": "1" } })
      yield* Effect.replicateEffect(arrive, 11)
      expect(asked()).toEqual(["/token 0", "/token 1000"])
    })
  )

  it.scoped("passes a limit whose permits all wait for it, and no other middleware", () =>
    Effect.gen(function* () {
      const permits = yield* Effect.makeSemaphore(1)
      const limit = (request, next) => permits.withPermits(1)(next(request))
      const tenant = (request, next) => next(request.with({ headers: { "x-tenant": "acme" } }))
      const token = Effect.suspend(() => bodyOf(pool.post("/token")))
      const routes = { "/token": (request) => request.headers.get("x-tenant"), "/": echo }
      const { pool } = yield* served(routes, { middleware: [limit, tenant, Middleware.bearer(token)] })
      const body = yield* begin(bodyOf(pool.get("/")))
      yield* advance(1000)
      expect(yield* body).toBe("Bearer acme")
    })
  )

  it.scopedLive("that asks its own pool through a promise does not wait for itself", () =>
    Effect.gen(function* () {
      const token = Effect.promise(async () => Effect.runPromise(bodyOf(pool.post(await "/token"))))
      const { pool } = yield* served(
        { "/token": "t", "/": echo },
        { middleware: [Middleware.bearer(token)], timeout: 400 }
      )
      expect(yield* bodyOf(pool.get("/"))).toBe("Bearer t")
    })
  )
})

describe("a request that has a refresh's async context by chance", () => {
  const key = (request) => request.headers.get("x-tenant") ?? ""
  const WAYS = {
    get: (pool, headers) => Effect.runPromise(bodyOf(pool.get("/", { headers }))),
    fetch: async (pool, headers) => (await pool.fetch("/", { headers })).text()
  }

  /** A pool on which the refresh for "a" takes `millis`. `ask` runs in its async context, as a fiber that it woke does. */
  const duringRefresh = (millis, route = echo, before = []) =>
    Effect.gen(function* () {
      let context: AsyncResource
      const slow = Effect.suspend(() => {
        context = new AsyncResource("test")
        return Effect.sleep(millis)
      })
      const tokenOf = (tenant) =>
        Effect.as(tenant === "a" ? slow : Effect.void, { token: `for-${tenant}`, expiresIn: 5000 })
      const { pool, server } = yield* served(
        { "/": route },
        { middleware: [...before, Middleware.bearer(tokenOf, { key })] }
      )
      yield* begin(bodyOf(pool.get("/", { headers: { "x-tenant": "a" } })))
      const ask = (way, tenant) =>
        begin(Effect.promise(() => context.runInAsyncScope(async () => WAYS[await way](pool, { "x-tenant": tenant }))))
      return { ask, pool, server }
    })

  for (const way of Object.keys(WAYS)) {
    it.scoped.each(["a", "b"])(`is sent once, with the token of %s, by ${way}`, (tenant) =>
      Effect.gen(function* () {
        const { ask, server } = yield* duringRefresh(500)
        const body = yield* ask(way, tenant)
        yield* steps(3, 500)
        expect(yield* body).toBe(`Bearer for-${tenant}`)
        expect(yield* server.requests).toHaveLength(2)
      })
    )

    it.scoped(`gets its own token though that refresh hangs, by ${way}`, () =>
      Effect.gen(function* () {
        const { ask } = yield* duringRefresh(
          60_000,
          (request) => request.headers.get("authorization") ?? { status: 401 }
        )
        const body = yield* ask(way, "b")
        yield* steps(3, 1000)
        expect(yield* body).toBe("Bearer for-b")
      })
    )
  }

  it.scoped("is never sent without a token if its tenant has had one, though that has expired", () =>
    Effect.gen(function* () {
      const { ask, pool } = yield* duringRefresh(60_000)
      yield* bodyOf(pool.get("/", { headers: { "x-tenant": "b" } }))
      yield* advance(10_000)
      const body = yield* ask("fetch", "b")
      yield* steps(2, 1000)
      expect(yield* body).toBe("Bearer for-b")
    })
  )

  it.scoped.each([500, 60_000])("does not skip a slow middleware, while the refresh takes %i ms", (millis) =>
    Effect.gen(function* () {
      const check = (request, next) =>
        key(request) === "a"
          ? next(request)
          : Effect.delay(Effect.succeed(Middleware.respond({ body: "denied" })), 2000)
      const { ask } = yield* duringRefresh(millis, echo, [check])
      const body = yield* ask("fetch", "b")
      yield* steps(5, 500)
      expect(yield* body).toBe("denied")
    })
  )

  it.scoped("is not sent without a token because an earlier one was served so", () =>
    Effect.gen(function* () {
      const { ask } = yield* duringRefresh(1500)
      yield* ask("fetch", "a")
      yield* advance(1000)
      const body = yield* ask("fetch", "a")
      yield* advance(500)
      expect(yield* body).toBe("Bearer for-a")
    })
  )

  it.scoped("waits for a refresh that has a slow request of its own", () =>
    Effect.gen(function* () {
      let context: AsyncResource
      const token = Effect.suspend(() => {
        context = new AsyncResource("test")
        return bodyOf(pool.post("/token"))
      })
      const routes = { "/token": () => Effect.delay(Effect.succeed("t"), 5000), "/": echo }
      const { pool } = yield* served(routes, { middleware: [Middleware.bearer(token)] })
      yield* begin(bodyOf(pool.get("/")))
      const ask = () => context.runInAsyncScope(async () => WAYS[await "fetch"](pool, {}))
      const body = yield* begin(Effect.promise(ask))
      yield* steps(6, 1000)
      expect(yield* body).toBe("Bearer t")
    })
  )

  it.scoped("goes on if the refresh made it beside a slow request of its own", () =>
    Effect.gen(function* () {
      const sdk = Effect.promise(async () => WAYS[await "fetch"](pool, {}))
      const both = Effect.suspend(() => Effect.all([bodyOf(pool.post("/token")), sdk], { concurrency: 2 }))
      const token = Effect.map(both, (parts) => parts.join("-"))
      const routes = { "/token": () => Effect.delay(Effect.succeed("t"), 2500), "/": echo }
      const { pool } = yield* served(routes, { middleware: [Middleware.bearer(token)], timeout: 8000 })
      const body = yield* begin(bodyOf(pool.get("/")))
      yield* steps(9, 1000)
      expect(yield* body).toBe("Bearer t-none")
    })
  )

  it.scoped("times out behind a middleware that waits for the refresh", () =>
    Effect.gen(function* () {
      let context: AsyncResource
      const token = Effect.suspend(() => {
        context = new AsyncResource("test")
        return Effect.never
      })
      const held = (request, next) => (request.url.endsWith("/held") ? Effect.never : next(request))
      const { pool, server } = yield* served({}, { middleware: [held, Middleware.bearer(token)], timeout: 5000 })
      yield* begin(Effect.ignore(pool.get("/")))
      const ask = () => Effect.runPromise(Effect.flip(pool.get("/held")))
      const error = yield* begin(Effect.promise(() => context.runInAsyncScope(() => Promise.resolve().then(ask))))
      yield* steps(6, 1000)
      expect(yield* error).toMatchObject({ _tag: "TimeoutError", reason: "Queue", unprocessed: true })
      expect(yield* server.requests).toEqual([])
    })
  )

  it.scopedLive("has its own token when tenants share a semaphore with their token Effects", () =>
    Effect.gen(function* () {
      const query = (yield* Effect.makeSemaphore(2)).withPermits(1)(Effect.sleep(1))
      const tokenOf = (tenant) => Effect.as(Effect.andThen(query, Effect.sleep(10)), tenant)
      const { pool } = yield* served({ "/": echo }, { middleware: [Middleware.bearer(tokenOf, { key })] })
      const tenants = Array.from({ length: 30 }, (_, at) => `t${at}`)
      const ask = (tenant) =>
        Effect.andThen(
          query,
          Effect.promise(() => WAYS.fetch(pool, { "x-tenant": tenant }))
        )
      expect(yield* Effect.forEach(tenants, ask, { concurrency: 10 })).toEqual(tenants.map((each) => `Bearer ${each}`))
    })
  )
})

describe("a refresh on its own pool's fetch", () => {
  const onFetch = (call, options = {}) =>
    Effect.gen(function* () {
      const token = Effect.promise(async () => ({ token: await (await call(pool.fetch)).text(), expiresIn: 10_000 }))
      const routes = { "/token": (request) => request.headers.get("authorization") ?? "t", "/": echo }
      const { pool, server } = yield* served(routes, { middleware: [Middleware.bearer(token)], ...options })
      const asked = Effect.map(server.requests, (seen) => seen.filter(({ path }) => path === "/token").map(echo))
      return { pool, asked }
    })
  const afterAwait = async (fetch) => fetch(await "/token")

  it.scoped("does not wait if its own fiber makes the call", () =>
    Effect.gen(function* () {
      const { pool } = yield* onFetch((fetch) => fetch("/token"))
      expect(yield* bodyOf(pool.get("/"))).toBe("Bearer t")
    })
  )

  it.scoped("otherwise waits a second, and is never given the old token", () =>
    Effect.gen(function* () {
      const { pool, asked } = yield* onFetch(afterAwait)
      const body = yield* begin(bodyOf(pool.get("/")))
      yield* advance(1000)
      expect(yield* body).toBe("Bearer t")
      yield* advance(8500)
      yield* bodyOf(pool.get("/"))
      yield* settle
      yield* advance(1000)
      expect(yield* asked).toEqual(["none", "none"])
    })
  )

  it.scoped("gets a token under a deadline of less than a second", () =>
    Effect.gen(function* () {
      const { pool } = yield* onFetch(afterAwait, { deadline: 400 })
      const body = yield* begin(bodyOf(pool.get("/")))
      yield* steps(2, 200)
      expect(yield* body).toBe("Bearer t")
    })
  )
})
