/** The part of @effect/vitest that the tests use. Its release for Effect 4 needs a later vitest than Node 20 can run. */
import { Effect, Supervisor } from "effect4"
import { TestClock } from "effect4/testing"
import { it as plain } from "vitest"
import { rootWatcher } from "./fibers.js"

export * from "vitest"

const tester = (prepare) => {
  const run = (body, input, { signal }) =>
    Effect.suspend(() => body(input)).pipe(
      Effect.scoped,
      prepare,
      Effect.provideService(Supervisor.Supervisor, rootWatcher),
      (test) => Effect.runPromise(test, { signal })
    )
  const optionsOf = (given) => (typeof given === "number" ? { timeout: given } : (given ?? {}))
  const test = (name, body, options) => plain(name, optionsOf(options), (context) => run(body, context, context))
  test.each = (cases) => (name, body, options) =>
    plain.for(cases)(name, optionsOf(options), (input, context) => run(body, input, context))
  test.skipIf = (condition) => (condition ? plain.skip : test)
  return test
}

const onTestClock = tester((test) => Effect.provide(test, TestClock.layer()))
const live = tester((test) => test)
const testers = { effect: onTestClock, scoped: onTestClock, live, scopedLive: live }

export const it = new Proxy(plain, { get: (target, name) => testers[name] ?? target[name] })
