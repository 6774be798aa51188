/** Where `balance` meets `allowAddress`, the limits and telemetry. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Tracer } from "effect"
import { bodyOf } from "../../../test/support/mock.js"
import { A, B, C, finish, fleet, load } from "./fleet.js"

it.scoped.each([A, B, C])("refused addresses do not hide the failure of %s, or stop its retry", (allowed) =>
  Effect.gen(function* () {
    const { pool, state } = yield* fleet({ allowAddress: (address) => address === allowed })
    state.connects[allowed] = "refuse"
    const error = yield* finish(Effect.flip(pool.get("/")))
    expect([error.reason, error.blocked]).toEqual(["Refused", undefined])

    const recovery = Effect.delay(
      Effect.sync(() => delete state.connects[allowed]),
      "50 millis"
    )
    const retried = bodyOf(pool.get("/", { retryRequests: Schedule.spaced("100 millis") }))
    expect(yield* finish(Effect.all([retried, recovery], { concurrency: 2 }))).toEqual([allowed, true])
  })
)

it.scoped("requests still go to the one allowed replica when it is ill", () =>
  Effect.gen(function* () {
    const { pool, state } = yield* fleet({ allowAddress: (address) => address === B })
    state.answers[B] = { status: 503 }
    expect(new Set(yield* load(60, () => pool.get("/")))).toEqual(new Set([B]))
  })
)

it.scoped("the refusal is the error once only refused addresses are listed", () =>
  Effect.gen(function* () {
    const { pool, state, server } = yield* fleet({ allowAddress: (address) => address === A }, [A])
    state.connects[A] = "refuse"
    yield* finish(Effect.flip(pool.get("/")))
    state.addresses = [B, C]
    const error = yield* finish(Effect.delay(Effect.flip(pool.get("/")), "2 seconds"))
    expect(error).toMatchObject({ reason: "Unreachable", blocked: true })
    for (const { remoteAddress } of yield* server.attempts) expect(remoteAddress.host).toBe(A)
  })
)

it.scoped("spans name the URL's server and port, and the replica as the peer", () =>
  Effect.gen(function* () {
    const spans = []
    const base = yield* Effect.tracer
    const span = (...parts) => spans[spans.push(base.span(...parts)) - 1]
    const telemetry = { requestSpans: true, connectSpans: true }
    const request = Effect.flatMap(fleet({ balance: { endpoints: [`${A}:8001`] }, telemetry }), ({ pool }) =>
      finish(pool.get("/"))
    )
    const response = yield* Effect.provide(request, Layer.setTracer(Tracer.make({ context: (run) => run(), span })))
    expect(response.remoteAddress).toEqual({ host: A, port: 8001 })
    const names = ["server.address", "server.port", "network.peer.address", "network.peer.port"]
    expect(spans.map(({ attributes }) => names.map((name) => attributes.get(name)))).toEqual(
      Array(2).fill(["api.test", 80, A, 8001])
    )
  })
)
