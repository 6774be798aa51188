/** `deadline` bounds a whole call, and its error says whether the server may have acted. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { HttpCache, Middleware } from "effect-gun"
import { advance, begin, bodyOf, connected, readHead, settle } from "../../../test/support/mock.js"
import { served } from "./served.js"

const ticking = { stream: Stream.forever(Stream.fromEffect(Effect.as(Effect.sleep(100), "."))) }
const never = () => Effect.never

/** Gives the failure, having seen that it comes at 1 s and no sooner. */
const failureAtDeadline = (request) =>
  Effect.gen(function* () {
    let hasEnded = false
    const failure = yield* begin(Effect.tap(Effect.flip(request), () => Effect.sync(() => (hasEnded = true))))
    yield* advance(999)
    expect(hasEnded).toBe(false)
    yield* advance(1)
    expect(hasEnded).toBe(true)
    expect(yield* failure).toMatchObject({ _tag: "TimeoutError", reason: "Deadline" })
    return yield* failure
  })

describe("before the request is sent, it fails as unprocessed", () => {
  const phases = {
    "a middleware did not answer": [{ middleware: [never] }],
    "the token Effect": [{ middleware: [Middleware.bearer(Effect.never)] }],
    "the option headers": [{ headers: Effect.never }],
    "no connection": [{}, { onConnect: () => "stall" }]
  }
  for (const [phase, [options, serverOptions]] of Object.entries(phases)) {
    it.scoped(phase, () =>
      Effect.gen(function* () {
        const { pool } = yield* served({}, { deadline: 1000, ...options }, serverOptions)
        const error = yield* failureAtDeadline(pool.post("/"))
        expect(error.unprocessed).toBe(true)
        expect(error.message).toMatch(new RegExp(`${phase}.* deadline \\(1000 ms\\)`))
      })
    )
  }

  it.scoped("in the queue, and it is never sent", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served({ "/": { delay: 2000 } }, { maxConnections: 1 })
      const first = yield* begin(pool.get("/"))
      expect((yield* failureAtDeadline(pool.post("/", { deadline: 1000 }))).unprocessed).toBe(true)
      yield* advance(5000)
      yield* first
      expect(yield* server.requests).toHaveLength(1)
    })
  )

  it.scoped("behind another caller's request for the same entry of a cache", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/": never }, { cache: yield* HttpCache.make() })
      yield* begin(pool.get("/"))
      // The first waiter sends a second request when half of its time has passed.
      yield* begin(Effect.ignore(pool.get("/", { deadline: 1000 })))
      expect((yield* failureAtDeadline(pool.get("/", { deadline: 1000 }))).unprocessed).toBe(true)
    })
  )
})

describe("once the request is sent, it may have run", () => {
  const readers = {
    text: (response) => response.text,
    stream: (response) => Stream.runDrain(response.stream),
    forEach: (response) => response.forEach(() => Effect.void),
    trailers: (response) => response.trailers
  }
  for (const [name, read] of Object.entries(readers)) {
    it.scoped(`a body that never ends, read by ${name}`, () =>
      Effect.gen(function* () {
        const { pool, server } = yield* served({ "/": ticking }, { deadline: 1000 })
        expect((yield* failureAtDeadline(Effect.flatMap(pool.get("/"), read))).unprocessed).toBe(false)
        expect(yield* server.openSockets).toBe(0)
      })
    )
  }

  it.scoped("redirects share one deadline", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/": { status: 307, headers: { location: "/" }, delay: 300 } })
      expect((yield* failureAtDeadline(pool.post("/", { deadline: 1000 }))).unprocessed).toBe(false)
    })
  )

  it.scoped("a middleware that waits after its next", () =>
    Effect.gen(function* () {
      const middleware = [(request, next) => Effect.andThen(next(request), Effect.never)]
      const { pool } = yield* served({ "/": "paid" }, { middleware, deadline: 1000 })
      expect((yield* failureAtDeadline(pool.post("/"))).unprocessed).toBe(false)
    })
  )

  it.scoped("a Stream that a middleware answers with", () =>
    Effect.gen(function* () {
      const middleware = [() => Effect.succeed(Middleware.respond({ body: ticking.stream }))]
      const { pool } = yield* served({}, { middleware, deadline: 1000 })
      yield* failureAtDeadline(bodyOf(pool.get("/")))
    })
  )

  it.scoped("on a connection", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected({ deadline: 1000 })
      expect((yield* failureAtDeadline(connection.post("/"))).unprocessed).toBe(false)
      expect(yield* readHead(peer)).toMatch(/^POST/)
    })
  )

  it.scoped("through fetch", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({ "/": never }, { deadline: 1000 })
      const failure = pool.fetch("/").catch((error) => error)
      yield* Effect.promise(() => new Promise(setImmediate))
      yield* advance(1000)
      expect((yield* Effect.promise(() => failure)).cause).toMatchObject({ reason: "Deadline", unprocessed: false })
    })
  )
})

it.scoped("a retry that would come too late is not waited for", () =>
  Effect.gen(function* () {
    const routes = { "/asks": { status: 429, headers: { "retry-after": "20" } }, "/busy": { status: 503 } }
    const { pool, server } = yield* served(routes, { deadline: 2000, retryRequests: Schedule.spaced(1500) })
    expect((yield* pool.get("/asks")).status).toBe(429)
    const busy = yield* begin(pool.get("/busy"))
    yield* advance(1500)
    expect((yield* busy).status).toBe(503)
    expect(yield* server.requests).toHaveLength(3)
  })
)

it.scoped("a body that has arrived stays readable", () =>
  Effect.gen(function* () {
    const { pool } = yield* served({ "/": "whole" }, { deadline: 1000 })
    const response = yield* pool.get("/")
    yield* settle
    yield* advance(5000)
    expect(yield* response.text).toBe("whole")
  })
)

it.scoped("a request can lift its pool's", () =>
  Effect.gen(function* () {
    const { pool } = yield* served({ "/": { body: "late", delay: 5000 } }, { deadline: 1000 })
    const body = yield* begin(bodyOf(pool.get("/", { deadline: false })))
    yield* advance(5000)
    expect(yield* body).toBe("late")
  })
)

it.scoped("a fiber that a middleware forks outlives it, and ends with the caller", () =>
  Effect.gen(function* () {
    const log = []
    const note = (what) => Effect.sync(() => log.push(what))
    const child = Effect.onInterrupt(Effect.andThen(Effect.delay(note("ran"), 2000), Effect.never), () => note("ended"))
    const middleware = [(request, next) => Effect.zipLeft(next(request), Effect.fork(child))]
    const { pool } = yield* served({ "/": "ok" }, { middleware, deadline: 1000 })
    const caller = yield* begin(Effect.andThen(pool.get("/"), Effect.sleep(3000)))
    yield* advance(3000)
    yield* caller
    expect(log).toEqual(["ran", "ended"])
  })
)
