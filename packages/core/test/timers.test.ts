import { expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { vi } from "vitest"
import * as Compat from "#effect"
import { advance, settle } from "../../../test/support/mock.js"
import { Fibers } from "../src/internal/base/runtime/fibers.js"
import { Timers } from "../src/internal/base/runtime/timers.js"

const makeTimers = Effect.acquireRelease(
  Effect.gen(function* () {
    return new Timers(yield* Effect.clock, new Fibers(yield* Compat.runtime()))
  }),
  (timers) => Effect.sync(() => timers.close())
)

for (const start of [0, Date.UTC(2030, 0)]) {
  it.scoped(`deadlines at fractions of a millisecond after ${start} pass in order, at their times`, () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(start)
      const timers = yield* makeTimers
      const waits = [7, 9, 11, 13].flatMap((parts) => [1, 2, 3, 4, 5, 6].map((k) => (1000 * k) / parts))
      const passed = []
      for (const wait of waits) timers.timer(() => passed.push([wait, timers.now() - start])).set(wait)
      yield* advance("1 second")
      expect(passed.map(([wait]) => wait)).toEqual(waits.toSorted((one, other) => one - other))
      for (const [wait, at] of passed) expect(at).toBeCloseTo(wait, 2)
    })
  )
}

it.scoped("a deadline that is set at a fraction of a millisecond passes when the clock moves by its length", () =>
  Effect.gen(function* () {
    const timers = yield* makeTimers
    for (let parts = 3; parts < 40; parts++) {
      yield* advance(1000 / parts)
      const expire = vi.fn()
      // This one makes the timer start again from another fraction.
      timers.timer(() => {}).set(100 / parts)
      timers.timer(expire).set(5000)
      yield* advance(5000)
      expect(expire).toHaveBeenCalledOnce()
    }
  })
)

it.scoped("a wait that is too short for the clock to tell does not pass until it moves", () =>
  Effect.gen(function* () {
    yield* TestClock.setTime(1000)
    const expire = vi.fn()
    ;(yield* makeTimers).timer(expire).set(1e-14)
    yield* settle
    expect(expire).not.toHaveBeenCalled()
    yield* advance(1)
    expect(expire).toHaveBeenCalledOnce()
  })
)

it.scopedLive("a deadline that has already passed sets no negative timer, which Node warns of", () =>
  Effect.gen(function* () {
    const timers = yield* makeTimers
    const spy = vi.spyOn(globalThis, "setTimeout")
    const passed = new Promise((resolve) => timers.timer(resolve).set(-20))
    const delays = spy.mock.calls.map(([, delay]) => delay)
    spy.mockRestore()
    expect(delays).toEqual([1])
    yield* Effect.promise(() => passed)
  })
)
