/** A runtime for the test kit, on Effect 4. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import { CurrentLoggers } from "effect/References"
import { MixedScheduler, Scheduler } from "effect/Scheduler"
import { combine, Supervisor } from "effect/Supervisor"
import type * as Portable from "../portable.js"
import type { Fiber, Runtime } from "./index.js"

export type Sandbox = Portable.Sandbox<Fiber<unknown, unknown>>

const clockOf = (sandbox: Sandbox): Clock.Clock => {
  const millis = (): number => sandbox.now()
  const nanos = (): bigint => BigInt(sandbox.now()) * 1_000_000n
  return {
    currentTimeMillisUnsafe: millis,
    currentTimeNanosUnsafe: nanos,
    monotonicTimeNanosUnsafe: nanos,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanos: Effect.sync(nanos),
    monotonicTimeNanos: Effect.sync(nanos),
    sleep: (duration) => sandbox.sleep(Duration.toMillis(duration))
  }
}

const schedulerOf = (sandbox: Sandbox): Scheduler => {
  const usual = new MixedScheduler("async", (task) => {
    let cancelled = false
    sandbox.schedule(() => cancelled || task())
    return () => {
      cancelled = true
    }
  })
  return {
    executionMode: "async",
    shouldYield: (fiber) => sandbox.onStep() || usual.shouldYield(fiber),
    makeDispatcher: () => usual.makeDispatcher()
  }
}

const ignore = (): void => {}

export const sandboxed = <R>(runtime: Runtime<R>, sandbox: Sandbox): Runtime<R> => {
  const outer = Context.get(runtime.native, Supervisor)
  const supervisor: Supervisor = {
    onStart: (fiber, parent) => sandbox.onStart(fiber, parent),
    onEnd: (fiber) => sandbox.onEnd(fiber),
    onBlock: ignore,
    onUnblock: ignore
  }
  const native = runtime.native.pipe(
    Context.add(Clock.Clock, clockOf(sandbox)),
    Context.add(Random.Random, Effect.runSync(Random.withSeed(Effect.service(Random.Random), 0))),
    Context.add(Scheduler, schedulerOf(sandbox)),
    Context.add(Supervisor, outer === undefined ? supervisor : combine(outer, supervisor))
  )
  return { ...runtime, native: sandbox.logs ? native : Context.add(native, CurrentLoggers, new Set()) }
}
