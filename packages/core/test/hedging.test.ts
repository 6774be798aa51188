/** Second copies of late requests. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Metric, Schedule, Stream } from "effect"
import { Metrics } from "effect-gun"
import { advance, begin, bodyOf } from "../../../test/support/mock.js"
import { A, B, C, finish, fleet, HUNG, load, SLOW, timed } from "./fleet.js"
import { served } from "./served.js"

/** A fleet whose next requests get these answers, in turn, at whichever replica. */
const scripted = (options, answers, addresses?) =>
  Effect.map(fleet({ hedge: { after: 50 }, ...options }, addresses), (made) => {
    for (const host of made.state.addresses) made.state.answers[host] = () => answers.shift()
    return made
  })

describe("a hedge", () => {
  it.scoped("goes to another replica, wins, and has the first copy cancelled", () =>
    Effect.gen(function* () {
      const before = (yield* Metric.value(Metrics.hedges)).count
      const { pool, state } = yield* scripted({}, [HUNG])
      const { result, millis } = yield* timed(bodyOf(pool.put("/", { body: "whole", idempotent: true })))
      expect([result, millis]).toEqual([state.seen[1].host, 60])
      expect(state.seen[1].host).not.toBe(state.seen[0].host)
      expect(yield* pool.stats).toMatchObject({ active: 0, queued: 0 })
      expect((yield* Metric.value(Metrics.hedges)).count - before).toBe(1)
    })
  )

  it.scoped.each(["http1", "http2"])("goes over another connection on %s without balance", (protocol) =>
    Effect.gen(function* () {
      const { pool, server } = yield* scripted({ balance: false, protocols: [protocol] }, [HUNG], [A])
      expect(yield* timed(bodyOf(pool.get("/")))).toEqual({ result: A, millis: 60 })
      expect(yield* server.attempts).toHaveLength(2)
    })
  )

  it.scoped("holds no other request up while its HTTP/2 connection opens", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* scripted({ balance: false, protocols: ["http2"] }, [SLOW], [A])
      const late = yield* Effect.fork(bodyOf(pool.get("/")))
      yield* advance(10)
      state.connects[A] = "stall"
      yield* advance(50)
      expect(yield* pool.stats).toMatchObject({ connecting: 1, queued: 1 })
      expect(yield* bodyOf(pool.get("/now"))).toBe(A)
      expect(yield* finish(Fiber.join(late))).toBe(A)
      expect(yield* pool.stats).toMatchObject({ connecting: 0, queued: 0 })
    })
  )

  it.scoped.each([
    ["a POST", { method: "POST" }, 1],
    ["a Stream", { method: "PUT", body: Stream.make("once"), idempotent: true }, 1],
    ["a GET with an effect", { method: "GET", idempotent: false }, 1],
    ["a request that declines", { method: "GET", hedge: false }, 1],
    ["a search by POST", { method: "POST", json: {}, idempotent: true }, 2],
    ["a Blob", { method: "PUT", body: new Blob(["again"]), idempotent: true }, 2],
    ["a PUT", { method: "PUT", body: "1" }, 1],
    ["a DELETE", { method: "DELETE" }, 1],
    ["a PUT with a key", { method: "PUT", headers: { "idempotency-key": "k" } }, 2]
  ])("of %s is sent only if that is safe", ([, options, copies]) =>
    Effect.gen(function* () {
      const { pool, state } = yield* scripted({}, [SLOW])
      yield* finish(bodyOf(pool.request({ url: "/", ...options })))
      expect(state.seen).toHaveLength(copies)
    })
  )

  it.scoped("leaves no slow copy of a write behind to undo the next write", () =>
    Effect.gen(function* () {
      const delays = [300]
      let value = ""
      const write = ({ text }) =>
        Effect.map(Effect.sleep(delays.shift() ?? 0), () => {
          value = text
          return "done"
        })
      // A server finishes its work though the client has gone.
      const route = (request) => Effect.flatMap(Effect.forkDaemon(write(request)), Fiber.join)
      const { pool } = yield* served(route, { hedge: { after: 50 } })
      yield* finish(Effect.forEach(["first", "second"], (body) => bodyOf(pool.put("/", { body }))))
      yield* advance(300)
      expect(value).toBe("second")
    })
  )

  it.scoped("can be asked for by one request", () =>
    Effect.gen(function* () {
      const { pool } = yield* scripted({ hedge: undefined }, [HUNG])
      expect((yield* timed(pool.get("/", { hedge: { after: "20 millis" } }))).millis).toBe(30)
      expect((yield* Effect.flip(pool.get("/", { hedge: { after: -1 } }))).message).toContain("hedge.after")
    })
  )

  it.scoped("that gets a bad answer leaves the first copy to finish", () =>
    Effect.gen(function* () {
      const { pool } = yield* scripted({}, [SLOW, { status: 503 }])
      expect((yield* finish(pool.get("/"))).status).toBe(200)
    })
  )

  it.scoped("gives a response before an error when both copies go badly", () =>
    Effect.gen(function* () {
      const { pool } = yield* scripted({ timeout: 100 }, [HUNG, { status: 503, body: "busy" }])
      expect(yield* finish(bodyOf(pool.get("/")))).toBe("busy")
    })
  )

  it.scoped("that is refused does not make a request that was sent unprocessed", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* scripted({ balance: false, timeout: 100 }, [HUNG], [A])
      const error = yield* Effect.fork(Effect.flip(pool.get("/")))
      yield* advance(10)
      state.connects[A] = "refuse"
      expect(yield* finish(Fiber.join(error))).toMatchObject({ reason: "Response", unprocessed: false })
    })
  )

  it.scoped("is not sent for a request that has failed already, which is the retries' business", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* scripted({ retryRequests: Schedule.recurs(1) }, [{ status: 503 }])
      expect((yield* finish(pool.get("/"))).status).toBe(200)
      yield* advance(100)
      expect(state.seen).toHaveLength(2)
    })
  )

  it.scoped("is interrupted with its request", () =>
    Effect.gen(function* () {
      const { pool } = yield* scripted({}, [HUNG, HUNG])
      const fiber = yield* Effect.fork(pool.get("/"))
      yield* Effect.zipRight(advance(10), advance(50))
      expect((yield* pool.stats).active).toBe(2)
      yield* Fiber.interrupt(fiber)
      expect((yield* pool.stats).active).toBe(0)
    })
  )

  it.scoped("comes at the 95th percentile of recent answers", () =>
    Effect.gen(function* () {
      const answers = []
      const { pool, state } = yield* scripted({ hedge: true }, answers)
      yield* load(40, () => pool.get("/"))
      expect(state.seen).toHaveLength(40)
      answers.push(HUNG)
      expect((yield* timed(pool.get("/"), 1)).millis).toBe(21)
    })
  )

  it.scoped("waits at least 10 ms, however quick the answers have been", () =>
    Effect.gen(function* () {
      const answers = Array(40).fill({ delay: 1 })
      const { pool } = yield* scripted({ hedge: true }, answers)
      yield* load(40, () => pool.get("/"))
      answers.push(HUNG, { delay: 1 })
      expect((yield* timed(pool.get("/"), 1)).millis).toBe(11)
    })
  )

  it.scoped("is sent for about a tenth of the requests at most", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({ hedge: { after: 5 } })
      state.answers = { [A]: SLOW, [B]: SLOW, [C]: SLOW }
      yield* load(200, () => pool.get("/"), 20)
      expect(state.seen.length).toBeGreaterThan(215)
      expect(state.seen.length).toBeLessThanOrEqual(223)
    })
  )

  it.scoped("is charged to the retryBudget", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({ hedge: { after: 5 }, retryBudget: { ratio: 0, minPerSecond: 0.2 } })
      state.answers = { [A]: SLOW, [B]: SLOW, [C]: SLOW }
      yield* load(50, () => pool.get("/"), 50)
      expect(state.seen).toHaveLength(52)
    })
  )

  it.scoped("that wins never gets the other replica ejected", () =>
    Effect.gen(function* () {
      const { pool, state, hits, ejected } = yield* fleet({ hedge: { after: 20 } }, [A, B, C])
      state.answers[A] = HUNG
      for (let round = 0; round < 8; round++) {
        expect(yield* load(6, () => pool.get("/"))).not.toContain("Response")
        yield* advance("20 seconds")
      }
      expect(hits(A)).toBeGreaterThan(5)
      expect(yield* ejected).toEqual([])
    })
  )
})

it.scoped("a replica comes back though its trial takes longer than a hedge would wait", () =>
  Effect.gen(function* () {
    const { pool, state, ejected } = yield* fleet({ hedge: { after: 20 } })
    state.answers[A] = { status: 503 }
    yield* load(90, () => pool.get("/"))
    expect(yield* ejected).toEqual([A])
    state.answers[A] = { delay: "100 millis" }
    yield* advance("31 seconds")
    expect(yield* load(1, () => pool.get("/"))).toEqual([A])
    expect(yield* ejected).toEqual([])
  })
)

it.scoped("a request that was hedged while the addresses were read is no replica's trial", () =>
  Effect.gen(function* () {
    const endpoints = Effect.as(
      Effect.sleep(30),
      [A, B, C].map((host) => `${host}:80`)
    )
    const { pool, state, ejected } = yield* fleet({ hedge: { after: 20 }, balance: { endpoints } })
    state.answers[A] = { status: 503 }
    yield* load(90, () => pool.get("/"))
    expect(yield* ejected).toEqual([A])
    state.answers[A] = { delay: "100 millis" }
    yield* advance("2 minutes")
    expect(yield* load(2, () => pool.get("/"), 1)).toEqual([expect.not.stringMatching(A), A])
    expect(yield* ejected).toEqual([])
  })
)

describe("the copy of a write that the server refuses as a duplicate", () => {
  const hedged = (method, answers) =>
    Effect.gen(function* () {
      const { pool } = yield* served(() => answers.shift(), { hedge: { after: 50 }, timeout: 500 })
      const request = pool.request({ method, url: "/", headers: { "idempotency-key": "k" } })
      const outcome = yield* begin(
        Effect.match(request, { onSuccess: (it) => it.status, onFailure: (it) => [it._tag, it.unprocessed] })
      )
      for (let step = 0; step < 14; step++) yield* advance(50)
      return yield* outcome
    })
  const late = (status) => ({ status, delay: 300 })

  it.scoped.each([
    ["loses to the one that did the work", "POST", [late(201), { status: 409 }], 201],
    ["loses if it was sent first", "DELETE", [{ status: 404, delay: 100 }, late(204)], 204],
    ["loses whatever its status", "PUT", [late(200), { status: 400 }], 200],
    ["loses to a refusal of the work itself", "POST", [late(402), { status: 409 }], 402],
    ["does not hide that the other may have run", "POST", [Effect.never, { status: 409 }], ["TimeoutError", false]],
    ["stands if the other was not taken", "DELETE", [late(404), { status: 503 }], 404],
    ["is an answer like any other for a read", "GET", [late(200), { status: 404 }], 404]
  ])("%s", ([, method, answers, expected]) =>
    Effect.map(hedged(method, answers), (got) => expect(got).toEqual(expected))
  )
})
