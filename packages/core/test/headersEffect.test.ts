/** The `headers` Effect belongs to the request that it runs for. */
import { expect, it } from "@effect/vitest"
import { Context, Effect, Fiber } from "effect"
import { advance, begin, connected, settle } from "../../../test/support/mock.js"
import { served } from "./served.js"

const stuck = () => {
  const state = { interrupted: false }
  const headers = Effect.onInterrupt(Effect.never, () => Effect.sync(() => Object.assign(state, { interrupted: true })))
  return { state, headers }
}

it.scoped("it has the caller's span and services, and else the pool's services", () =>
  Effect.gen(function* () {
    const Tenant = Context.GenericTag("Tenant")
    const span = Effect.match(Effect.currentSpan, { onFailure: () => "none", onSuccess: ({ name }) => name })
    const headers = Effect.map(Effect.all([Tenant, span]), (both) => ({ "x-who": both.join() }))
    const made = Effect.withSpan(
      Effect.provideService(
        served(() => "", { headers }),
        Tenant,
        "default"
      ),
      "start-up"
    )
    const { pool, sent } = yield* made
    yield* Effect.withSpan(Effect.provideService(pool.get("/"), Tenant, "ada"), "checkout")
    yield* pool.get("/")
    expect(yield* sent("x-who")).toEqual(["ada,checkout", "default,none"])
  })
)

it.scoped.each([
  ["timeout", () => advance(200), { _tag: "TimeoutError", reason: "Queue" }, { timeout: 200 }],
  [
    "shutdown",
    (pool) => Effect.zipRight(begin(pool.shutdown), advance(200)),
    { reason: "Closed" },
    { shutdownTimeout: 200 }
  ]
])("%s ends it, and its request", ([, end, expected, options]) =>
  Effect.gen(function* () {
    const { state, headers } = stuck()
    const { pool } = yield* served({}, { headers, ...options })
    const failure = yield* begin(Effect.flip(pool.get("/a")))
    yield* end(pool)
    expect(yield* failure).toMatchObject({ ...expected, unprocessed: true, path: "/a" })
    expect(state.interrupted).toBe(true)
  })
)

it.scoped("interrupting the request ends it", () =>
  Effect.gen(function* () {
    const { state, headers } = stuck()
    const fiber = yield* Effect.zipLeft(Effect.fork((yield* served({}, { headers })).pool.get("/")), settle)
    yield* Effect.zipRight(Fiber.interrupt(fiber), settle)
    expect(state.interrupted).toBe(true)
  })
)

it.scoped("closing a connection ends it, for start too", () =>
  Effect.gen(function* () {
    const { state, headers } = stuck()
    const { connection } = yield* connected({ headers })
    const failure = yield* begin(Effect.flip(connection.start({ method: "GET", path: "/" })))
    yield* Effect.zipRight(connection.close, settle)
    expect([(yield* failure).reason, state.interrupted]).toEqual(["Closed", true])
  })
)
