/** Effect makes a busy fiber yield between any two of its steps. These tests put that yield at each place in turn. */
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, FiberRef } from "effect"
import { answer, bodyOf, settle } from "../../../test/support/mock.js"
import { mockPool, URL_A } from "./pools.js"

const yieldAfter = (steps) =>
  Effect.withFiberRuntime((fiber) => {
    fiber.currentOpCount = fiber.getFiberRef(FiberRef.currentMaxOpsBeforeYield) - steps
    return Effect.void
  })

it.scoped.each([...Array(16).keys()])("first requests that yield after %d steps share one origin's limit", (steps) =>
  Effect.gen(function* () {
    const { network, pool } = yield* mockPool({ maxConnections: 1 })
    const request = Effect.andThen(yieldAfter(steps), bodyOf(pool.get(URL_A)))
    const fibers = yield* Effect.forEach([1, 2], () => Effect.fork(request))
    const peer = yield* network.accept
    yield* settle
    expect((yield* network.attempts).length).toBe(1)
    yield* Effect.replicateEffect(answer(peer, "ok"), 2)
    expect(yield* Fiber.joinAll(fibers)).toEqual(["ok", "ok"])
  })
)
