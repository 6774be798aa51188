/** A runtime for the test kit, on Effect 3. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import { currentServices } from "effect/DefaultServices"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as HashSet from "effect/HashSet"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import * as Runtimes from "effect/Runtime"
import { defaultScheduler, type Scheduler } from "effect/Scheduler"
import { AbstractSupervisor } from "effect/Supervisor"
import type * as Portable from "../portable.js"
import type { Fiber, Runtime } from "./index.js"

type AnyFiber = Fiber<unknown, unknown>

export type Sandbox = Portable.Sandbox<AnyFiber>

const clockOf = (sandbox: Sandbox): Clock.Clock => {
  const millis = (): number => sandbox.now()
  const nanos = (): bigint => BigInt(sandbox.now()) * 1_000_000n
  return {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: millis,
    unsafeCurrentTimeNanos: nanos,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) => sandbox.sleep(Duration.toMillis(duration))
  }
}

const supervisorOf = (sandbox: Sandbox): AbstractSupervisor<void> =>
  new (class extends AbstractSupervisor<void> {
    readonly value = Effect.void

    override onStart(_context: unknown, _effect: unknown, parent: Option.Option<AnyFiber>, fiber: AnyFiber): void {
      sandbox.onStart(fiber, Option.getOrUndefined(parent))
    }

    override onEnd(_exit: unknown, fiber: AnyFiber): void {
      sandbox.onEnd(fiber)
    }
  })()

/** Its fibers, and all that they fork, belong to the sandbox. Its `Random` gives the same numbers every time. */
export const sandboxed = <R>(runtime: Runtime<R>, sandbox: Sandbox): Runtime<R> => {
  let { native } = runtime
  const update = <A>(ref: FiberRef.FiberRef<A>, change: (value: A) => A): void => {
    native = Runtimes.setFiberRef(native, ref, change(FiberRefs.getOrDefault(native.fiberRefs, ref)))
  }
  const scheduler: Scheduler = {
    shouldYield: (fiber) => (sandbox.onStep() ? 0 : defaultScheduler.shouldYield(fiber)),
    scheduleTask: (task) => sandbox.schedule(task)
  }
  update(currentServices, Context.add(Clock.Clock, clockOf(sandbox)))
  update(currentServices, Context.add(Random.Random, Random.make(0)))
  update(FiberRef.currentScheduler, () => scheduler)
  update(FiberRef.currentSupervisor, (outer) => outer.zip(supervisorOf(sandbox)))
  if (!sandbox.logs) update(FiberRef.currentLoggers, () => HashSet.empty())
  return { ...runtime, native }
}
