/** A shutdown lets a request finish, wherever in the chain it is. */
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Schedule, Stream } from "effect"
import { Middleware } from "effect-gun"
import { advance, answer, begin, bodyOf, connected } from "../../../test/support/mock.js"
import { served } from "./served.js"

const answering = (body) => ({ middleware: [() => Effect.succeed(Middleware.respond({ body }))] })

it.scoped("redirects that are answered at once are all followed", () =>
  Effect.gen(function* () {
    let left = 5
    const routes = { "/": () => (left-- > 0 ? { status: 307, headers: { location: "/" } } : "done") }
    const { pool } = yield* served(routes, { maxRedirects: 5 })
    const body = yield* Effect.fork(bodyOf(pool.get("/")))
    yield* Effect.yieldNow()
    yield* pool.shutdown
    expect(yield* Fiber.join(body)).toBe("done")
  })
)

it.scoped("a request that times out is retried", () =>
  Effect.gen(function* () {
    let tries = 0
    const routes = { "/": () => (tries++ === 0 ? Effect.never : "done") }
    const { pool } = yield* served(routes, { timeout: 1000, retryRequests: Schedule.recurs(1) })
    const body = yield* begin(bodyOf(pool.get("/")))
    const closed = yield* begin(pool.shutdown)
    yield* advance(1000)
    expect(yield* body).toBe("done")
    yield* closed
  })
)

it.scoped("a made response's Stream is waited for", () =>
  Effect.gen(function* () {
    const order = []
    const late = Stream.fromEffect(Effect.as(Effect.sleep(1000), "late"))
    const { pool } = yield* served({}, answering(late))
    const body = yield* begin(Effect.map(bodyOf(pool.get("/")), (text) => order.push(text)))
    const closed = yield* begin(Effect.map(pool.shutdown, () => order.push("closed")))
    expect(order).toEqual([])
    yield* advance(1000)
    yield* Effect.all([body, closed])
    expect(order.sort()).toEqual(["closed", "late"])
  })
)

it.scoped("a made response's Stream that stalls fails at shutdownTimeout", () =>
  Effect.gen(function* () {
    const { pool } = yield* served({}, { ...answering(Stream.never), shutdownTimeout: 1000 })
    const error = yield* begin(Effect.flip(bodyOf(pool.get("/"))))
    const closed = yield* begin(pool.shutdown)
    yield* advance(1000)
    yield* closed
    expect(yield* error).toMatchObject({ _tag: "DownError", reason: "Closed", unprocessed: false })
  })
)

it.scoped("a connection lets a request finish that still waits for its headers", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected({ headers: Effect.delay(Effect.succeed({}), 100) })
    const body = yield* begin(bodyOf(connection.get("/")))
    const closed = yield* begin(connection.shutdown)
    yield* advance(100)
    yield* answer(peer, "done")
    expect(yield* body).toBe("done")
    yield* closed
  })
)
