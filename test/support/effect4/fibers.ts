/** Effect 3's ways to watch and schedule fibers, on Effect 4. */
import { Effect, Option, Scheduler, Supervisor } from "effect4"

const nothing = () => {}

/** The running fibers that have no parent. Effect 4 keeps no such list. */
export const roots = new Set()

export const rootWatcher = {
  onStart: (fiber, parent) => void (parent === undefined && roots.add(fiber)),
  onEnd: (fiber) => void roots.delete(fiber),
  onBlock: nothing,
  onUnblock: nothing
}

export const supervised = (effect, supervisor) =>
  Effect.provideService(effect, Supervisor.Supervisor, {
    onStart: (fiber, parent) => supervisor.onStart(fiber.context, undefined, Option.fromNullishOr(parent), fiber),
    onEnd: (fiber, exit) => supervisor.onEnd(exit, fiber),
    onBlock: nothing,
    onUnblock: nothing
  })

export const schedulerOf = ({ scheduleTask, shouldYield }) => ({
  executionMode: "async",
  shouldYield: (fiber) => shouldYield(fiber) !== false,
  makeDispatcher: () => ({ scheduleTask, flush: nothing })
})

export const withScheduler = (effect, scheduler) =>
  Effect.provideService(effect, Scheduler.Scheduler, schedulerOf(scheduler))
