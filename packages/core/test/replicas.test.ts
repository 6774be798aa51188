/** How a pool with `balance` spreads requests, and what it does when replicas fail or change. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Metric, Schedule, Stream } from "effect"
import { Metrics, Pool } from "effect-gun"
import { advance, begin, bodyOf, settle } from "../../../test/support/mock.js"
import { httpsServer } from "../../../test/support/servers.js"
import { A, B, C, D, finish, fleet, HUNG, load, SLOW, timed } from "./fleet.js"
import { livePool, mockPool } from "./pools.js"

const V6 = "2001:db8::1"
const UNAVAILABLE = { status: 503, body: "ill" }
const distinct = (items) => [...new Set(items)].sort()

/** A fleet in which A has been ejected for its 503s. */
const withEjected = (options?) =>
  Effect.gen(function* () {
    const made = yield* fleet(options)
    made.state.answers[A] = UNAVAILABLE
    yield* load(90, () => made.pool.get("/"))
    expect(yield* made.ejected).toEqual([A])
    made.state.seen = []
    return made
  })

describe("the choice of a replica", () => {
  it.scoped.each(["http1", "http2"])("is made for each request on %s", (protocol) =>
    Effect.gen(function* () {
      const { pool, hits } = yield* fleet({ protocols: [protocol] })
      yield* load(90, () => pool.get("/"))
      for (const host of [A, B, C]) expect(hits(host)).toBeGreaterThan(15)
    })
  )

  it.scoped("keeps a client that sends one request at a time on one connection, through redirects too", () =>
    Effect.gen(function* () {
      const { pool, server, state } = yield* fleet({ maxRedirects: 1 })
      const moved = ({ path }) => (path === "/old" ? { status: 302, headers: { location: "/" } } : {})
      state.answers = { [A]: moved, [B]: moved, [C]: moved }
      expect(distinct(yield* load(20, () => pool.get("/old"), 1))).toHaveLength(1)
      expect(yield* server.attempts).toHaveLength(1)
    })
  )

  it.scoped.each([
    ["slow", SLOW],
    ["hung", HUNG]
  ])("avoids one that is %s", ([, answer]) =>
    Effect.gen(function* () {
      const { pool, state, hits } = yield* fleet({ timeout: "1 second" })
      yield* load(30, () => pool.post("/"))
      state.answers[A] = answer
      state.seen = []
      yield* load(200, () => pool.post("/"))
      expect(hits(A)).toBeLessThan(6)
    })
  )

  it.scoped("sends a retry to one that has not been tried", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({ retryRequests: Schedule.recurs(3) }, [A, B, C, D])
      for (const host of state.addresses) state.answers[host] = UNAVAILABLE
      for (let round = 0; round < 3; round++) {
        state.seen = []
        expect((yield* finish(pool.get("/"))).status).toBe(503)
        expect(state.seen.map(({ host }) => host).sort()).toEqual([A, B, C, D])
      }
    })
  )

  it.scoped("is made for start and fetch too", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet()
      state.connects = { [A]: "refuse", [B]: "refuse" }
      const exchange = yield* pool.start({ method: "POST", url: "/now" })
      yield* Effect.zipRight(exchange.write("piece"), exchange.end())
      expect(yield* bodyOf(exchange.response)).toBe(C)
      expect(yield* Effect.promise(async () => (await pool.fetch("/now")).text())).toBe(C)
    })
  )

  it.scoped.each(["stall", "unreachable"])("costs only the first request a delay when IPv6 gives %s", (outcome) =>
    Effect.gen(function* () {
      for (let round = 0; round < 4; round++) {
        const { pool, state } = yield* fleet({}, [V6, A])
        state.connects[V6] = outcome
        expect((yield* timed(bodyOf(pool.get("/now")))).millis).toBeLessThanOrEqual(250)
        for (const pause of ["0 seconds", "5 seconds", "40 seconds", "5 minutes"]) {
          yield* advance(pause)
          const burst = Effect.all(Array(4).fill(bodyOf(pool.get("/now"))), { concurrency: 4 })
          expect(yield* timed(burst)).toEqual({ result: [A, A, A, A], millis: 0 })
        }
      }
    })
  )

  it.scoped("uses both families where both work", () =>
    Effect.gen(function* () {
      const { pool } = yield* fleet({}, [V6, A])
      yield* bodyOf(pool.get("/now"))
      expect(distinct(yield* load(30, () => pool.get("/")))).toEqual([A, V6])
    })
  )
})

describe("an unprocessed request", () => {
  it.scoped.each(["refuse", "stall", "certificate"])("goes on from a replica that gives %s", (outcome) =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({ timeout: "1 second" })
      state.connects = { [A]: outcome, [B]: outcome }
      const results = yield* load(12, () => pool.post("/", { body: Stream.make("once") }), 12)
      expect(distinct(results)).toEqual([C])
      expect(state.seen).toHaveLength(12)
      expect(yield* timed(Effect.all(Array(6).fill(bodyOf(pool.post("/now"))), { concurrency: 6 }))).toEqual({
        result: Array(6).fill(C),
        millis: 0
      })
    })
  )

  it.scoped("leaves the queue of a replica whose connections all hang", () =>
    Effect.gen(function* () {
      const { pool, state, hits } = yield* fleet({ maxConnections: 1, timeout: "1 second" }, [A, B])
      state.answers[A] = HUNG
      const results = yield* load(10, () => pool.post("/"), 10)
      expect(hits(A)).toBe(1)
      expect(results.filter((result) => result === B)).toHaveLength(9)
    })
  )

  it.scoped("fails with the cause when no replica can be reached, and the next one tries afresh", () =>
    Effect.gen(function* () {
      const { pool, server, state, ejected } = yield* fleet()
      state.connects = { [A]: "refuse", [B]: "refuse", [C]: "refuse" }
      const error = yield* Effect.flip(pool.post("/now"))
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Refused", unprocessed: true })
      expect(error.message).toMatch(/^api\.test:80 \(192\.0\.2\.\d:80\): the connection was refused/)
      expect(yield* server.attempts).toHaveLength(3)
      const [back] = yield* ejected
      expect(yield* ejected).toHaveLength(1)
      delete state.connects[back]
      expect(yield* bodyOf(pool.post("/now"))).toBe(back)
    })
  )
})

describe("ejection", () => {
  it.scoped.each([500, 502, 503, 504])("follows five answers of %i, and is counted", (status) =>
    Effect.gen(function* () {
      const before = (yield* Metric.value(Metrics.ejections)).count
      const { pool, state, hits, ejected } = yield* fleet()
      state.answers[A] = { status }
      yield* load(120, () => pool.get("/"))
      expect(yield* ejected).toEqual([A])
      expect(hits(A)).toBeLessThanOrEqual(6)
      expect((yield* Metric.value(Metrics.ejections)).count - before).toBe(1)
    })
  )

  it.scoped.each([
    ["timeouts", HUNG],
    ["bodies that break off", { headers: { "content-length": "99", connection: "close" } }]
  ])("follows %s", ([, answer]) =>
    Effect.gen(function* () {
      const { pool, state, ejected } = yield* fleet({ timeout: "50 millis" })
      state.answers[A] = answer
      yield* load(200, () => pool.get("/"))
      expect(yield* ejected).toEqual([A])
    })
  )

  it.scoped("ends early if the replicas that are left turn every request away", () =>
    Effect.gen(function* () {
      const { pool, state, ejected } = yield* withEjected()
      state.answers = { [B]: { status: 429 }, [C]: { status: 429 } }
      const bodies = yield* load(20, () => pool.get("/"), 1)
      expect([yield* ejected, distinct(bodies.slice(10))]).toEqual([[], [A]])
    })
  )

  it.scoped("never follows a 4xx, an interruption or a body that fails", () =>
    Effect.gen(function* () {
      const { pool, state, ejected } = yield* fleet({}, [A, B])
      for (const status of [404, 429]) {
        state.answers[A] = { status }
        yield* load(30, () => pool.get("/"))
      }
      yield* load(30, () => pool.post("/", { body: Stream.concat(Stream.make("a"), Stream.fail({ reason: "mine" })) }))
      state.answers = { [A]: HUNG, [B]: HUNG }
      const fibers = yield* Effect.all(Array(30).fill(Effect.fork(pool.get("/"))))
      yield* Effect.zipRight(advance("10 millis"), Fiber.interruptAll(fibers))
      expect(yield* ejected).toEqual([])
      expect((yield* Pool.endpoints(pool)).map(({ active }) => active)).toEqual([0, 0])
    })
  )

  it.scoped("costs one safe request for each trial, which comes later each time", () =>
    Effect.gen(function* () {
      const { pool, state, hits, ejected } = yield* withEjected()
      const mixed = load(24, (at) => (at % 8 < 7 ? pool.post("/") : pool.get("/")))
      for (const [pause, trials] of [
        ["29 seconds", 0],
        ["1 second", 1],
        ["59 seconds", 1],
        ["1 second", 2]
      ]) {
        yield* Effect.zipRight(advance(pause), mixed)
        expect(hits(A)).toBe(trials)
      }
      expect(state.seen.filter(({ host }) => host === A).map(({ method }) => method)).toEqual(["GET", "GET"])
      delete state.answers[A]
      yield* Effect.zipRight(advance("90 seconds"), mixed)
      expect(yield* ejected).toEqual([])
    })
  )

  it.scoped("ends by an unsafe trial when no safe request comes", () =>
    Effect.gen(function* () {
      const { pool, state, ejected } = yield* withEjected()
      delete state.answers[A]
      yield* advance("30 seconds")
      yield* load(30, () => pool.post("/"))
      expect(yield* ejected).toEqual([])
    })
  )

  it.scoped("is not prolonged by a trial that is interrupted", () =>
    Effect.gen(function* () {
      const { pool, state, hits, ejected } = yield* withEjected()
      delete state.answers[A]
      yield* advance("30 seconds")
      yield* Effect.flatMap(Effect.zipLeft(Effect.fork(pool.get("/")), advance(1)), Fiber.interrupt)
      expect([hits(A), yield* ejected]).toEqual([1, [A]])
      expect(yield* bodyOf(pool.get("/now"))).toBe(A)
      expect(yield* ejected).toEqual([])
    })
  )

  it.scoped("of a dead replica ends once it can be connected to", () =>
    Effect.gen(function* () {
      const { pool, state, ejected } = yield* fleet()
      state.connects[A] = "refuse"
      yield* load(30, () => pool.get("/"))
      expect(yield* ejected).toEqual([A])
      state.connects = {}
      yield* advance("30 seconds")
      expect(yield* load(30, () => pool.get("/"))).toContain(A)
      expect(yield* ejected).toEqual([])
    })
  )

  it.scoped("leaves half in when all are ill, sends to all, and ends soon after they recover", () =>
    Effect.gen(function* () {
      const { pool, state, ejected } = yield* fleet()
      state.answers = { [A]: { status: 503 }, [B]: { status: 503 }, [C]: { status: 503 } }
      yield* load(60, () => pool.get("/"))
      expect(yield* ejected).toHaveLength(1)
      expect(distinct(yield* load(30, () => pool.get("/")))).toEqual([A, B, C])
      state.answers = {}
      yield* load(30, () => pool.get("/"))
      expect(yield* ejected).toEqual([])
    })
  )
})

describe("the list of replicas", () => {
  it.scoped("is read every refresh while the origin is in use, and otherwise before its next request", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({ balance: { refresh: "3 seconds" } }, [A])
      for (let second = 0; second < 7; second++) yield* Effect.zipRight(bodyOf(pool.get("/now")), advance("1 second"))
      expect(state.lookups).toBe(3)
      yield* advance("1 hour")
      expect(state.lookups).toBe(4)
      state.addresses = [B]
      expect(yield* bodyOf(pool.get("/now"))).toBe(B)
    })
  )

  it.scoped.each([[new Error("SERVFAIL")], [[]], ["hang"]])("is kept when a refresh gives %s", ([addresses]) =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({}, [A])
      yield* bodyOf(pool.get("/now"))
      state.addresses = addresses
      yield* advance("1 minute")
      expect(yield* finish(bodyOf(pool.get("/now")))).toBe(A)
      expect(state.lookups).toBe(2)
    })
  )

  it.scoped("is read at once when all have failed, and the request goes to a new one", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({}, [A, B])
      yield* Effect.zipRight(bodyOf(pool.get("/now")), advance("5 seconds"))
      state.connects = { [A]: "refuse", [B]: "refuse" }
      state.addresses = [C]
      expect(yield* bodyOf(pool.post("/now"))).toBe(C)
    })
  )

  it.scoped.each(["http1", "http2"])("lets a removed replica finish on %s, and then closes its links", (protocol) =>
    Effect.gen(function* () {
      const { pool, server, state } = yield* fleet({ balance: { refresh: 100 }, protocols: [protocol] }, [A])
      state.answers[A] = SLOW
      const old = yield* begin(bodyOf(pool.post("/")))
      yield* advance(10)
      state.addresses = [B]
      yield* advance(100)
      expect(yield* bodyOf(pool.get("/now"))).toBe(B)
      expect(yield* server.openSockets).toBe(2)
      yield* advance(200)
      expect(yield* old).toBe(A)
      yield* advance(0)
      expect(yield* server.openSockets).toBe(1)
      expect(yield* Pool.endpoints(pool)).toEqual([
        { origin: "http://api.test", address: B, port: 80, active: 0, ejected: false }
      ])
    })
  )

  it.scoped("comes from endpoints for baseUrl's origin alone, whose name is still the host", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* fleet({ balance: { endpoints: [`${D}:8001`, `[${V6}]:8002`] } }, [A])
      expect(distinct(yield* load(30, () => pool.get("/")))).toEqual([D, V6])
      const requests = yield* server.requests
      expect(distinct(requests.map(({ headers }) => headers.get("host")))).toEqual(["api.test"])
      expect(distinct(requests.map(({ remoteAddress }) => remoteAddress.port))).toEqual([8001, 8002])
      expect(yield* bodyOf(pool.get("http://other.test/now"))).toBe(A)
    })
  )

  it.scoped.each([
    [Effect.fail("down"), "Dns"],
    [Effect.die("bug"), "Dns"],
    [Effect.succeed([]), "Dns"],
    [Effect.succeed(["no port"]), "InvalidOptions"],
    [Effect.never, "Connect"]
  ])("fails the first request if its Effect gives none (case %#), and is asked for again", ([first, reason]) =>
    Effect.gen(function* () {
      const answers = [first, Effect.succeed([`${B}:80`])]
      const endpoints = Effect.suspend(() => answers.shift())
      const { pool } = yield* fleet({ balance: { endpoints }, connectTimeout: 50 })
      expect(yield* finish(Effect.flip(pool.get("/now")))).toMatchObject({ reason, unprocessed: true })
      expect(yield* bodyOf(pool.get("/now"))).toBe(B)
    })
  )
})

describe("a balanced pool", () => {
  it.scoped("counts maxQueued over all the replicas of an origin", () =>
    Effect.gen(function* () {
      const { pool } = yield* fleet({ maxConnections: 1, maxQueued: 3 }, [A, B])
      yield* load(20, () => pool.get("/"), 2)
      const results = yield* load(10, () => pool.get("/"), 10)
      expect(results.filter((result) => result === "Limit")).toHaveLength(5)
    })
  )

  it.scoped("keeps to maxTotalConnections without a handshake for each request", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* fleet({ maxTotalConnections: 2 }, [A, B, C, D])
      expect((yield* load(80, () => pool.get("/"))).every((result) => result.startsWith("192"))).toBe(true)
      expect(yield* server.openSockets).toBe(2)
      expect((yield* server.attempts).length).toBeLessThan(12)
    })
  )

  it.scoped("lets a request finish during a shutdown, though it has yet to find a replica", () =>
    Effect.gen(function* () {
      const { pool, server, state } = yield* fleet()
      state.connects = { [A]: "stall", [B]: "refuse" }
      const results = yield* begin(Effect.all(Array(6).fill(bodyOf(pool.post("/"))), { concurrency: 6 }))
      yield* finish(pool.shutdown)
      expect(distinct(yield* results)).toEqual([C])
      yield* settle
      expect(yield* server.openSockets).toBe(0)
    })
  )

  it.scopedLive("checks a replica's certificate against the name in the URL", () =>
    Effect.gen(function* () {
      const { port } = yield* httpsServer((request, response) => response.end(request.socket.servername))
      const balance = { endpoints: [`127.0.0.1:${port}`] }
      const get = (baseUrl) => Effect.flatMap(livePool({ baseUrl, balance }), (pool) => bodyOf(pool.get("/")))
      expect(yield* get("https://localhost")).toBe("localhost")
      expect((yield* Effect.flip(get("https://other.test"))).reason).toBe("Certificate")
    })
  )

  it.scoped("dials only the replicas that allowAddress lets through", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* fleet({ allowAddress: (address) => address === B })
      expect(distinct(yield* load(12, () => pool.post("/")))).toEqual([B])
      expect(distinct((yield* server.attempts).map(({ remoteAddress }) => remoteAddress.host))).toEqual([B])
      const none = yield* fleet({ allowAddress: () => false })
      expect(yield* Effect.flip(none.pool.get("/now"))).toMatchObject({ reason: "Unreachable", blocked: true })
    })
  )

  it.scoped("traces each ejection and hedge", () =>
    Effect.gen(function* () {
      const lines = []
      const logger = Logger.replace(
        Logger.defaultLogger,
        Logger.make(({ message }) => lines.push(String(message)))
      )
      const { pool, state } = yield* Effect.provide(fleet({ trace: true, hedge: { after: 5 } }), logger)
      state.connects[A] = "refuse"
      yield* load(12, () => pool.get("/orders?token=secret"))
      expect(lines).toContain(`api.test:80 (${A}:80): ejected for 30 s (the connection was refused)`)
      expect(lines).toContain("api.test:80: hedging GET /orders after 5 ms")
    })
  )

  it.scoped("counts an origin in its stats only while it has a connection or a request", () =>
    Effect.gen(function* () {
      const { pool } = yield* fleet()
      yield* load(6, () => pool.get("/"))
      expect(yield* pool.stats).toMatchObject({ origins: 1, connections: 6, idle: 6 })
      yield* advance("5 seconds")
      expect(yield* pool.stats).toMatchObject({ origins: 0, connections: 0 })
    })
  )

  it.scoped.each([
    [{ balance: "yes" }, "balance must be"],
    [{ balance: { endpoints: ["a.test:80"] } }, "needs the option baseUrl"],
    [{ baseUrl: "http://a.test", balance: { endpoints: [] } }, "not empty"],
    [{ baseUrl: "http://a.test", balance: { endpoints: ["a.test"] } }, '"host:port"'],
    [{ baseUrl: "http://a.test", balance: { endpoints: ["http://a.test:80"] } }, '"host:port"'],
    [{ balance: { refresh: 0 } }, "balance.refresh"],
    [{ balance: true, socketPath: "/run/a.sock" }, "socketPath"],
    [{ balance: true, proxy: "http://proxy.test" }, "proxy"]
  ])("is refused with %j", ([options, words]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(mockPool(options))
      expect(error.reason).toBe("InvalidOptions")
      expect(error.message).toContain(words)
    })
  )
})
