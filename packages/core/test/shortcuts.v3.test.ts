/** The values that are made without Effect's constructors behave as the constructors' own do. */
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, RuntimeFlags } from "effect"
import { settle } from "../../../test/support/mock.js"
import { isFamiliar, parking, uninterruptibleMask } from "../src/internal/base/effect3/shortcuts.js"

it("the installed Effect has the shapes that they rely on", () => expect(isFamiliar).toBe(true))

it.effect.each([Effect.interruptible, Effect.uninterruptible])("a mask restores what was around it", (around) =>
  Effect.gen(function* () {
    const look = Effect.map(Effect.getRuntimeFlags, RuntimeFlags.interruption)
    const looks = (mask) => around(Effect.all([mask((restore) => Effect.all([look, restore(look), look])), look]))
    expect(yield* looks(uninterruptibleMask)).toEqual(yield* looks(Effect.uninterruptibleMask))
  })
)

it.effect("one parking step can be resumed, run again and interrupted", () =>
  Effect.gen(function* () {
    const [resumes, results] = [[], []]
    const parked = parking((resume) => void resumes.push(resume))
    const fiber = yield* Effect.fork(Effect.forever(Effect.map(parked, (value) => results.push(value))))
    for (const at of [0, 0, 1]) {
      yield* settle
      resumes[at](Effect.succeed(at))
    }
    yield* settle
    expect([results, resumes.length, Exit.isInterrupted(yield* Fiber.interrupt(fiber))]).toEqual([[0, 1], 3, true])
  })
)
