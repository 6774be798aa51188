/** `rateLimit` with a limit of the user's: who waits, for how long, and what counts. */
import { describe, expect, it } from "@effect/vitest"
import { Clock, Context, Effect, Exit, Fiber, Schedule, Scope, Stream } from "effect"
import { HttpCache, Middleware } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, settle } from "../../../test/support/mock.js"
import { all, limited, limitedOnPeers, pass } from "./rateLimited.js"

const ONE = { limit: 1, per: 1000 }
const TWO = { limit: 2, per: 1000 }
const ok = () => ({})

describe("at most limit attempts start in any span of per", () => {
  for (const protocols of [["http1"], ["http2"]]) {
    it.scoped(`in order of arrival, on ${protocols}`, () =>
      Effect.gen(function* () {
        const { pool, seen } = yield* limited(ok, { rateLimit: TWO, protocols })
        const done = yield* all(5, (n) => pool.get(`/${n}`))
        yield* pass(2000)
        yield* done
        expect(seen).toEqual(["/0 0", "/1 0", "/2 1000", "/3 1000", "/4 2000"])
      })
    )
  }

  it.scoped("the span slides", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(ok, { rateLimit: TWO })
      yield* pool.get("/a")
      yield* pass(900)
      yield* all(3, (n) => pool.get(`/${n}`))
      yield* pass(1000)
      expect(seen).toEqual(["/a 0", "/0 900", "/1 1000", "/2 1900"])
    })
  )

  it.scoped("attempts that waited for a connection do not leave in a bunch with later ones", () =>
    Effect.gen(function* () {
      const respond = ({ path }) => (path === "/0" ? { delay: 5000 } : {})
      const { pool, seen } = yield* limited(respond, { rateLimit: TWO, maxConnections: 1 })
      yield* all(5, (n) => pool.get(`/${n}`))
      yield* pass(7000)
      expect(seen).toEqual(["/0 0", "/1 5000", "/2 5000", "/3 6000", "/4 6000"])
    })
  )

  it.scoped("a slow answer holds its permit a little longer, and more so on a new connection", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(() => ({ delay: 500 }), { rateLimit: ONE })
      yield* all(3, (n) => pool.get(`/${n}`))
      yield* pass(2300, 50)
      expect(seen).toEqual(["/0 0", "/1 1250", "/2 2300"])
    })
  )

  it.scoped("each origin has its own, and a key can join or part them", () =>
    Effect.gen(function* () {
      const urls = ["http://a.test/1", "http://b.test/2", "http://A.test:80/3"]
      const byOrigin = yield* limited(ok, { rateLimit: ONE })
      const byTenant = yield* limited(ok, { rateLimit: { ...ONE, key: (request) => request.headers.get("tenant") } })
      yield* all(3, (n) => byOrigin.pool.get(urls[n]))
      yield* all(3, (n) => byTenant.pool.get(urls[n], { headers: { tenant: n < 2 ? "x" : "y" } }))
      yield* pass(1000)
      expect(byOrigin.seen).toEqual(["/1 0", "/2 0", "/3 1000"])
      expect(byTenant.seen).toEqual(["/1 0", "/3 0", "/2 1000"])
    })
  )
})

describe("what counts", () => {
  it.scoped("a retry does", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(() => ({ status: 502 }), { rateLimit: ONE })
      yield* begin(pool.get("/", { retryRequests: Schedule.recurs(2) }))
      yield* pass(3000)
      expect(seen).toEqual(["/ 0", "/ 1000", "/ 2000"])
    })
  )

  it.scoped("a redirect does, and it goes before those who came later", () =>
    Effect.gen(function* () {
      const respond = ({ path }) => (path === "/0" ? { status: 302, headers: { location: "/moved" } } : {})
      const { pool, seen } = yield* limited(respond, { rateLimit: ONE })
      yield* all(2, (n) => pool.get(`/${n}`))
      yield* pass(2000)
      expect(seen).toEqual(["/0 0", "/moved 1000", "/1 2000"])
    })
  )

  it.scoped("a cache hit does not", () =>
    Effect.gen(function* () {
      const respond = () => ({ headers: { "cache-control": "max-age=60" }, body: "x" })
      const { pool, seen } = yield* limited(respond, { rateLimit: TWO, cache: yield* HttpCache.make() })
      for (const path of ["/a", "/a", "/a", "/b"]) yield* Effect.flatMap(pool.get(path), (response) => response.text)
      expect(seen).toEqual(["/a 0", "/b 0"])
    })
  )

  it.scoped("start does", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(ok, { rateLimit: ONE })
      yield* all(2, (n) => Effect.flatMap(pool.start({ method: "GET", url: `/${n}` }), (each) => each.response))
      yield* pass(1000)
      expect(seen).toEqual(["/0 0", "/1 1000"])
    })
  )

  it.scoped("each call of an attemptMiddleware does", () =>
    Effect.gen(function* () {
      const twice = (request, next) => Effect.andThen(next(request), next(request))
      const { pool, seen } = yield* limited(ok, { rateLimit: ONE, attemptMiddleware: [twice] })
      yield* all(2, (n) => pool.get(`/${n}`))
      yield* pass(3000)
      expect(seen).toEqual(["/0 0", "/0 1000", "/1 2000", "/1 3000"])
    })
  )

  it.scoped("an attempt that is never sent does not", () =>
    Effect.gen(function* () {
      let refusals = 1
      const answering = (request, next) =>
        request.url.endsWith("/made") ? Effect.succeed(Middleware.respond()) : next(request)
      const options = { rateLimit: ONE, attemptMiddleware: [answering] }
      const { pool, seen } = yield* limited(ok, options, { onConnect: () => (refusals-- > 0 ? "refuse" : undefined) })
      expect((yield* Effect.flip(pool.get("/refused"))).reason).toBe("Refused")
      expect((yield* Effect.flip(pool.get("/", { headers: { "a b": "c" } }))).reason).toBe("InvalidRequest")
      yield* pool.get("/made")
      yield* pool.get("/")
      expect(seen).toEqual(["/ 0"])
    })
  )

  it.scoped("a replay does, and waits if there is no room", () =>
    Effect.gen(function* () {
      const { pool, network } = yield* limitedOnPeers({ rateLimit: TWO })
      const first = yield* begin(pool.get("/a"))
      const peer = yield* network.accept
      yield* answer(peer, {})
      yield* first
      const second = yield* begin(pool.get("/b"))
      yield* MockSocket.readRequest(peer)
      yield* peer.end
      yield* pass(900)
      expect(yield* pool.stats).toMatchObject({ queued: 1, connections: 0, connecting: 0 })
      yield* pass(100)
      expect((yield* answer(yield* network.accept, {})).path).toBe("/b")
      expect((yield* second).status).toBe(200)
    })
  )

  it.scoped("a hedge does, and is not sent if it would have to wait", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(() => Effect.never, {
        rateLimit: { limit: 3, per: 1000 },
        hedge: { after: 100 }
      })
      yield* all(2, (n) => pool.get(`/${n}`))
      yield* pass(3000)
      expect(seen).toEqual(["/0 0", "/1 0", expect.stringMatching(/ 100$/)])
    })
  )

  it.scoped("the wait for a permit is not lateness to hedging", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(() => ({ delay: 50 }), { rateLimit: TWO, hedge: { after: 100 } })
      yield* all(3, (n) => pool.get(`/${n}`))
      yield* pass(3000, 50)
      expect(seen).toEqual(["/0 0", "/1 0", "/2 1050"])
    })
  )
})

describe("the wait", () => {
  it.scoped("is not silence for timeout, and attemptMiddleware runs after it", () =>
    Effect.gen(function* () {
      const stamp = (request, next) =>
        Effect.flatMap(Clock.currentTimeMillis, (now) => next(request.with({ url: `/signed-${now}` })))
      const { pool, seen } = yield* limited(ok, { rateLimit: ONE, timeout: 100, attemptMiddleware: [stamp] })
      const done = yield* all(2, () => pool.get("/"))
      yield* pass(1000)
      yield* done
      expect(seen).toEqual(["/signed-0 0", "/signed-1000 1000"])
    })
  )

  it.scoped("ends at the deadline, as unprocessed, and whoever leaves uses no permit", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(ok, { rateLimit: ONE })
      yield* pool.get("/a")
      const late = yield* begin(Effect.flip(pool.post("/late", { deadline: 500 })))
      const left = yield* Effect.fork(pool.get("/left"))
      yield* begin(pool.get("/b"))
      expect((yield* pool.stats).queued).toBe(3)
      yield* Fiber.interrupt(left)
      yield* pass(2000)
      expect(yield* late).toMatchObject({ reason: "Deadline", unprocessed: true })
      expect((yield* late).message).toBe("a.test:80: rateLimit gave no permit within deadline (500 ms) [POST /late]")
      expect(seen).toEqual(["/a 0", "/b 1000"])
    })
  )

  const limits = {
    deadline: (get) => get({ deadline: 1000 }),
    "Effect.timeout": (get) => Effect.timeout(get({}), 1000)
  }
  for (const [name, within] of Object.entries(limits)) {
    it.scoped(`does not spend the permits on callers who are about to give up, by ${name}`, () =>
      Effect.gen(function* () {
        const { pool } = yield* limited(() => ({ delay: 400 }), { rateLimit: { limit: 1, per: 200 } })
        const served = []
        for (let now = 0; now < 8000; now += 100) {
          const request = within((options) => pool.get("/", options))
          yield* Effect.fork(Effect.ignore(Effect.map(request, () => served.push(now))))
          yield* advance(100)
        }
        // The limit allows nearly 20 in these four seconds.
        expect(served.filter((began) => began >= 3000 && began < 7000).length).toBeGreaterThanOrEqual(16)
      })
    )
  }

  it.scoped("ends when the pool closes", () =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const { pool } = yield* Effect.provideService(limited(ok, { rateLimit: ONE }), Scope.Scope, scope)
      yield* pool.get("/")
      const waiting = yield* begin(Effect.flip(pool.get("/")))
      yield* Scope.close(scope, Exit.void)
      expect(yield* waiting).toMatchObject({ reason: "Closed", unprocessed: true })
    })
  )

  it.scoped("is waited out by a shutdown", () =>
    Effect.gen(function* () {
      const { pool } = yield* limited(ok, { rateLimit: ONE })
      const done = yield* all(3, () => pool.get("/"))
      const shut = yield* begin(pool.shutdown)
      yield* pass(2100)
      expect((yield* done).map(({ status }) => status)).toEqual([200, 200, 200])
      yield* shut
    })
  )

  it.scoped("is bounded by maxQueued", () =>
    Effect.gen(function* () {
      const { pool } = yield* limited(ok, { rateLimit: ONE, maxQueued: 2 })
      yield* all(3, () => pool.get("/"))
      expect(yield* Effect.flip(pool.get("/"))).toMatchObject({
        reason: "Limit",
        option: "maxQueued",
        unprocessed: true
      })
    })
  )

  it.scoped("leaves a Stream body untouched", () =>
    Effect.gen(function* () {
      const { pool } = yield* limited((request) => ({ body: request.body }), { rateLimit: ONE })
      const done = yield* all(2, () => Effect.flatMap(pool.post("/", { body: Stream.make("a", "b") }), (r) => r.text))
      yield* pass(1000)
      expect(yield* done).toEqual(["ab", "ab"])
    })
  )

  it.scoped("does not lock up an attemptMiddleware that makes a request of its own", () =>
    Effect.gen(function* () {
      const nested = (request, next) =>
        request.url.endsWith("/nonce") ? next(request) : Effect.andThen(pool.get("/nonce"), next(request))
      const { pool, seen } = yield* limited(ok, { rateLimit: ONE, attemptMiddleware: [nested] })
      yield* begin(pool.get("/"))
      yield* pass(2000)
      expect(seen).toEqual(["/nonce 1000", "/ 2000"])
    })
  )
})

describe("with bearer", () => {
  it.scoped("a request that finds its token expired gives its permit to the request for a new one", () =>
    Effect.gen(function* () {
      const token = Effect.suspend(() => Effect.as(pool.post("/token"), { token: "t", expiresIn: 1900 }))
      const { pool, seen } = yield* limited(ok, { rateLimit: ONE, middleware: [Middleware.bearer(token)] })
      yield* all(2, (n) => pool.get(`/${n}`))
      yield* pass(3000, 500)
      expect(seen).toEqual(["/token 0", "/0 1000", "/token 2000", "/1 3000"])
    })
  )

  it.scoped("a request leaves with the token that is current then, and one for a token goes first", () =>
    Effect.gen(function* () {
      const respond = ({ path, headers }, _count, now) =>
        path === "/token"
          ? { body: `${now + 2500}` }
          : { status: now < Number(headers.get("authorization").slice(7)) ? 200 : 401 }
      const token = Effect.suspend(() => bodyOf(pool.post("/token")))
      const { pool, seen } = yield* limited(respond, { rateLimit: ONE, middleware: [Middleware.bearer(token)] })
      const done = yield* all(4, (n) => Effect.map(pool.get(`/${n}`), ({ status }) => status))
      yield* pass(7000, 500)
      expect(yield* done).toEqual([200, 200, 200, 200])
      expect(seen).toEqual(["/token 0", "/0 1000", "/1 2000", "/2 3000", "/token 4000", "/2 5000", "/3 6000"])
    })
  )
})

describe("with a cache", () => {
  it.scoped("requests that wait behind one that waits for a permit do not time out", () =>
    Effect.gen(function* () {
      const respond = () => ({ headers: { "cache-control": "max-age=60" }, body: "x" })
      const { pool } = yield* limited(respond, { rateLimit: ONE, timeout: 200, cache: yield* HttpCache.make() })
      yield* bodyOf(pool.get("/a"))
      const done = yield* all(3, () => bodyOf(pool.get("/b")))
      yield* pass(3000)
      expect(yield* done).toEqual(["x", "x", "x"])
    })
  )
})

describe("take", () => {
  it.scoped("runs for each permit with its key and the pool's services, one at a time", () =>
    Effect.gen(function* () {
      const Delay = Context.GenericTag<number>("Delay")
      const keys = []
      const take = (key) => Effect.flatMap(Delay, (delay) => Effect.sleep(keys.push(key) && delay))
      const { pool, seen } = yield* Effect.provideService(
        limited(ok, { rateLimit: { take }, timeout: 100 }),
        Delay,
        300
      )
      yield* all(3, (n) => pool.get(`/${n}`))
      yield* pass(900)
      expect(seen).toEqual(["/0 300", "/1 600", "/2 900"])
      expect(keys).toEqual(Array(3).fill("http://a.test"))
    })
  )

  const spaced = { take: () => Effect.sleep(500) }
  const slowFirst = ({ path }) => (path === "/0" ? { delay: 5000 } : {})

  it.scoped("does not run ahead of a busy connection, so attempts do not leave in a bunch", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(slowFirst, { rateLimit: spaced, maxConnections: 1 })
      yield* all(6, (n) => pool.get(`/${n}`))
      yield* pass(7000)
      expect(seen).toEqual(["/0 500", "/1 5500", "/2 5500", "/3 6000", "/4 6500", "/5 7000"])
    })
  )

  it.scoped("goes on for a key's other origins while one is busy", () =>
    Effect.gen(function* () {
      const rateLimit = { ...spaced, key: () => "all" }
      const { pool, seen } = yield* limited(slowFirst, { rateLimit, maxConnections: 1 })
      yield* all(6, (n) => pool.get(n < 5 ? `/${n}` : "http://b.test/b"))
      yield* pass(6500)
      expect(seen).toEqual(["/0 500", "/b 2000", "/1 5500", "/2 5500", "/3 6000", "/4 6500"])
    })
  )

  it.scoped("goes on when the callers behind a busy connection leave", () =>
    Effect.gen(function* () {
      const { pool, seen } = yield* limited(slowFirst, { rateLimit: spaced, maxConnections: 1 })
      yield* all(6, (n) => Effect.exit(pool.get(`/${n}`, n % 5 === 0 ? {} : { deadline: 3000 })))
      yield* pass(6000)
      expect(seen).toEqual(["/0 500", "/5 5500"])
      expect(yield* pool.stats).toMatchObject({ queued: 0, active: 0 })
    })
  )

  const faults = {
    fails: () => Effect.fail(new Error("down")),
    dies: () => Effect.die(new Error("down")),
    throws: () => {
      throw new Error("down")
    },
    "gives no Effect": () => Promise.resolve(),
    "interrupts itself": () => Effect.interrupt
  }
  for (const [name, fault] of Object.entries(faults)) {
    it.scoped(`that ${name} is a Dependency, and uses no permit`, () =>
      Effect.gen(function* () {
        let runs = 0
        const { pool, seen } = yield* limited(ok, {
          rateLimit: { ...ONE, take: () => (runs++ ? Effect.void : fault()) }
        })
        const error = yield* Effect.flip(pool.post("/a"))
        expect(error).toMatchObject({ reason: "Dependency", option: "rateLimit.take", unprocessed: true })
        expect(error.cause).toBeDefined()
        yield* pool.get("/b")
        expect(seen).toEqual(["/b 0"])
      })
    )
  }

  it.scoped("that hangs ends with its request, and the next goes on", () =>
    Effect.gen(function* () {
      let ended = false
      const takes = [
        Effect.ensuring(
          Effect.never,
          Effect.sync(() => (ended = true))
        ),
        Effect.void
      ]
      const { pool, seen } = yield* limited(ok, { rateLimit: { take: () => takes.shift() } })
      const late = yield* begin(Effect.flip(pool.get("/a", { deadline: 500 })))
      yield* begin(pool.get("/b"))
      yield* advance(500)
      yield* settle
      expect([(yield* late).reason, ended, seen]).toEqual(["Deadline", true, ["/b 500"]])
    })
  )

  it.scoped("runs for a hedge too", () =>
    Effect.gen(function* () {
      let runs = 0
      const options = { rateLimit: { take: () => Effect.sync(() => runs++) }, hedge: { after: 100 } }
      const { pool, seen } = yield* limited(() => Effect.never, options)
      yield* begin(pool.get("/"))
      yield* pass(200)
      expect([runs, seen]).toEqual([2, ["/ 0", "/ 100"]])
    })
  )
})

describe("bad input", () => {
  const options = [
    [{ limit: 5 }, "rateLimit.limit and rateLimit.per must be given together"],
    [{ per: 1000 }, "must be given together"],
    [{ limit: 0, per: 1000 }, "rateLimit.limit must be an integer"],
    [{ limit: 1.5, per: 1000 }, "rateLimit.limit must be an integer"],
    [{ limit: 1, per: 0 }, "rateLimit.per must be a positive duration"],
    [{ limit: 1, per: Number.POSITIVE_INFINITY }, "rateLimit.per must be a finite duration"],
    [{ key: "tenant" }, "rateLimit.key must be a function"],
    [{ take: Effect.void }, "rateLimit.take must be a function"],
    [{ window: 1000 }, "rateLimit.window is not known"],
    [50, "rateLimit must be an object"]
  ] as const
  for (const [rateLimit, message] of options) {
    it.scoped(`${JSON.stringify(rateLimit)} is refused`, () =>
      Effect.gen(function* () {
        const error = yield* Effect.flip(limited(ok, { rateLimit }))
        expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining(message) })
      })
    )
  }

  it.scoped("a key that throws or is not a string fails its request", () =>
    Effect.gen(function* () {
      const key = (request) => (request.method === "GET" ? undefined : JSON.parse("{"))
      const { pool } = yield* limited(ok, { rateLimit: { key } })
      const refused = { reason: "InvalidRequest", unprocessed: true, message: expect.stringContaining("rateLimit.key") }
      expect(yield* Effect.flip(pool.get("/"))).toMatchObject(refused)
      expect(yield* Effect.flip(pool.post("/"))).toMatchObject({ ...refused, cause: expect.any(SyntaxError) })
    })
  )
})
