/** `Middleware.bearer`. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Redacted, Stream } from "effect"
import { Middleware } from "effect-gun"
import { advance, begin, bodyOf, settle } from "../../../test/support/mock.js"
import { served } from "./served.js"

describe.each(["middleware", "attemptMiddleware"])("as %s", (place) => {
  /** The nth run of the token gives "tn", and the server takes only `state.valid`. */
  const authorised = ({ before = (_pool, _run) => Effect.void, routes = {}, options = {} } = {}) =>
    Effect.gen(function* () {
      const state = { runs: 0, valid: "t1" }
      const token = Effect.suspend(() => {
        const run = ++state.runs
        return Effect.as(before(made.pool, run), Redacted.make(`t${run}`))
      })
      const guarded = (answer) => (request) =>
        request.headers.get("authorization") === `Bearer ${state.valid}`
          ? answer(request)
          : { status: 401, delay: Number(request.query.get("delay")) }
      const made = yield* served(
        { "/": guarded((request) => `ok${request.text}`), ...routes },
        { [place]: [Middleware.bearer(token)], maxRedirects: 2, ...options }
      )
      return { ...made, state }
    })
  const many = (request) => Effect.all(Array(5).fill(request), { concurrency: 5 })

  it.scoped("one token serves until a 401, and then one refresh serves all, POSTs too", () =>
    Effect.gen(function* () {
      const { pool, state, server } = yield* authorised({ options: { failOnStatus: true } })
      yield* many(pool.get("/"))
      state.valid = "t2"
      expect(yield* many(bodyOf(pool.post("/", { body: "!" })))).toEqual(Array(5).fill("ok!"))
      expect([state.runs, (yield* server.requests).length]).toEqual([2, 15])
    })
  )

  it.scoped("a request is sent again only once", () =>
    Effect.gen(function* () {
      const { pool, state, sent } = yield* authorised()
      state.valid = "none"
      expect((yield* pool.get("/")).status).toBe(401)
      expect(yield* sent("authorization")).toEqual(["Bearer t1", "Bearer t2"])
    })
  )

  it.scoped("a late 401 for the old token keeps the new one", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* authorised()
      state.valid = "t2"
      const late = yield* begin(bodyOf(pool.get("/?delay=100")))
      yield* pool.get("/")
      yield* advance(100)
      expect([yield* late, state.runs]).toEqual(["ok", 2])
    })
  )

  it.scoped("a failed refresh fails all who wait with its own error, and is not kept", () =>
    Effect.gen(function* () {
      const error = { _tag: "NoToken" }
      const before = (_, run) => (run === 1 ? Effect.delay(Effect.fail(error), 10) : Effect.void)
      const { pool, state } = yield* authorised({ before })
      const failures = yield* begin(many(Effect.flip(pool.get("/"))))
      yield* advance(10)
      for (const failure of yield* failures) expect(failure).toBe(error)
      state.valid = "t2"
      expect(yield* bodyOf(pool.get("/"))).toBe("ok")
    })
  )

  it.scoped("interrupting the first waiter fails no other, and the refresh goes on when the last has left", () =>
    Effect.gen(function* () {
      const interrupted = []
      const before = (_, run) => Effect.onInterrupt(Effect.sleep(100), () => Effect.sync(() => interrupted.push(run)))
      const { pool, state } = yield* authorised({ before })
      const waiter = Effect.zipLeft(Effect.fork(bodyOf(pool.get("/"))), settle)
      yield* Fiber.interrupt(yield* waiter)
      const [first, second] = [yield* waiter, yield* waiter]
      yield* Fiber.interrupt(first)
      yield* advance(100)
      expect([yield* Fiber.join(second), state.runs, interrupted]).toEqual(["ok", 1, []])
    })
  )

  it.scoped("a refresh that hangs times its waiters out, and a later request starts another", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* authorised({ before: (_, run) => (run === 1 ? Effect.never : Effect.void) })
      state.valid = "t2"
      const first = yield* begin(Effect.flip(pool.get("/")))
      yield* advance("299 seconds")
      yield* begin(Effect.flip(pool.get("/")))
      yield* advance("1 second")
      expect(yield* first).toMatchObject({ _tag: "TimeoutError", unprocessed: true })
      expect(yield* bodyOf(pool.get("/"))).toBe("ok")
    })
  )

  it.scoped.each([200, 401])("a refresh through the same pool goes without a token, and may get a %i", (status) =>
    Effect.gen(function* () {
      const before = (pool) => pool.post("/token", { failOnStatus: true })
      const { pool, state, sent } = yield* authorised({
        before,
        routes: { "/token": { status } },
        options: { maxConnections: 1 }
      })
      state.valid = "t2"
      const outcome = yield* Effect.catchAll(bodyOf(pool.get("/")), (error) => Effect.succeed(error.cause.path))
      expect(outcome).toBe(status === 200 ? "ok" : "/token")
      expect(yield* sent("authorization")).toEqual(
        status === 200 ? [undefined, "Bearer t1", undefined, "Bearer t2"] : [undefined]
      )
    })
  )

  it.scopedLive("a refresh by an SDK on pool.fetch goes without a token, while other calls of fetch wait for it", () =>
    Effect.gen(function* () {
      const sdk = async (fetch) => {
        await new Promise(setImmediate)
        await fetch("http://a.test/token")
      }
      const before = (pool) => Effect.promise(() => sdk(pool.fetch))
      const { pool, sent } = yield* authorised({ before, routes: { "/token": "" } })
      const statuses = yield* many(Effect.promise(() => pool.fetch("http://a.test/").then(({ status }) => status)))
      expect(statuses).toEqual(Array(5).fill(200))
      expect(yield* sent("authorization")).toEqual([undefined, ...Array(5).fill("Bearer t1")])
    })
  )

  it.scoped("a fiber that the refresh leaves running gets the token afterwards", () =>
    Effect.gen(function* () {
      const before = (pool) => Effect.forkDaemon(Effect.delay(pool.get("/"), 10))
      const { pool, sent } = yield* authorised({ before })
      yield* pool.get("/")
      yield* advance(10)
      expect(yield* sent("authorization")).toEqual(["Bearer t1", "Bearer t1"])
    })
  )

  it.scoped("a Stream is not sent again, but its 401 ends the token", () =>
    Effect.gen(function* () {
      const { pool, state, sent } = yield* authorised()
      state.valid = "t2"
      expect((yield* pool.post("/", { body: Stream.make("a") })).status).toBe(401)
      yield* pool.get("/")
      expect(yield* sent("authorization")).toEqual(["Bearer t1", "Bearer t2"])
    })
  )

  it.scoped("a POST that led to a 303 is not sent again", () =>
    Effect.gen(function* () {
      const { pool, state, server } = yield* authorised({
        routes: { "/pay": { status: 303, headers: { location: "/" } } }
      })
      state.valid = "t2"
      yield* pool.post("/pay")
      expect((yield* server.requests).filter(({ method }) => method === "POST")).toHaveLength(1)
    })
  )

  it.scoped.each([undefined, "http://a.test"])(
    "with the baseUrl %s, no other origin gets the token or ends it",
    (baseUrl) =>
      Effect.gen(function* () {
        const routes = {
          "/away": { status: 302, headers: { location: "http://b.test/other" } },
          "/other": { status: 401 }
        }
        const { pool, state, sent } = yield* authorised({ routes, options: { baseUrl } })
        expect((yield* pool.get("http://a.test/away")).status).toBe(401)
        yield* pool.get("http://b.test/")
        yield* pool.get("http://a.test/", { headers: { authorization: "Basic mine" } })
        expect(yield* sent("authorization")).toEqual([
          "Bearer t1",
          undefined,
          baseUrl ? undefined : "Bearer t1",
          "Basic mine"
        ])
        expect(state.runs).toBe(1)
      })
  )
})

it.scoped.each([undefined, "", "a\nb"])("the token %j is refused, and not quoted", (token) =>
  Effect.gen(function* () {
    const { pool } = yield* served({}, { middleware: [Middleware.bearer(Effect.succeed(token))] })
    const error = yield* Effect.flip(pool.get("/"))
    expect(error).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
    expect(error.message).not.toContain("a\nb")
  })
)
