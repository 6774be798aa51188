/**
 * Every wait of a request that is not a wait on a call. Each ends at the request's deadline, and when its pool or
 * connection closes. `phase` says what has not happened, as in "the retry was not due", for the message.
 */

import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Compat from "#effect"
import type { RequestError } from "../../../Errors.js"
import { ConnectionError, TimeoutError } from "../../../Errors.js"
import { mayHaveRun, requestErrorIn, stackless } from "../../base/errors.js"
import { Job } from "../../base/runtime/job.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Request } from "../request/request.js"
import type { Part } from "./life.js"

export const closedError = (request: Request): ConnectionError =>
  request.explain(
    new ConnectionError({ reason: "Closed", detail: "the connection is closed", unprocessed: true, forGood: true })
  )

const interruption = (request: Request, phase: string): Effect.Effect<never, RequestError> | undefined => {
  const { life } = request.context
  let error: RequestError
  if (life.timeLeft === 0) {
    error = request.explain(
      stackless(
        () => new TimeoutError({ reason: "Deadline", detail: `${phase} within ${life.limit}`, unprocessed: true })
      )
    )
  } else if (life.lifetime.router.closed) error = closedError(request)
  else return undefined
  return Effect.fail(life.mayHaveRun ? mayHaveRun(error) : error)
}

type Poll<A, E> = () => Effect.Effect<A, E> | undefined

/** A limit on one wait. `late` gives what the wait then ends with. */
export interface WaitLimit<A, E> {
  readonly millis: number
  late(): Effect.Effect<A, E>
}

/** Runs `poll`, now and after each change, until it gives a result. */
export const waitFor = <A, E = never>(
  request: Request,
  phase: string,
  changed: Signal | undefined,
  poll: Poll<A, E>,
  limit?: WaitLimit<A, E>,
  afterInterruption: Effect.Effect<void> = Effect.void
): Effect.Effect<A, E | RequestError> => {
  const { life } = request.context
  let stop: (() => void) | undefined
  const wait = (): Effect.Effect<A, E | RequestError> => {
    // It has a Signal of its own, so that its deadline wakes nobody else who waits on `changed`.
    const woken = new Signal()
    const wake = (): void => woken.notify()
    let isLate = false
    const timer = request.env.timers.timer(() => {
      isLate = true
      wake()
    })
    const part: Part = { onDeadline: wake }
    const watches = [changed?.watch(wake), life.lifetime.when("closed", wake)]
    stop = () => {
      for (const unwatch of watches) unwatch?.()
      timer.clear()
      life.leave(part)
    }
    life.join(part)
    if (limit !== undefined && limit.millis < life.timeLeft) timer.set(limit.millis)
    return woken.until((): Effect.Effect<A, E | RequestError> | undefined => {
      const result = poll() ?? (isLate ? limit?.late() : undefined)
      if (result !== undefined || interruption(request, phase) === undefined) return result
      return Effect.flatMap(
        afterInterruption,
        (): Effect.Effect<A, E | RequestError> =>
          poll() ?? (interruption(request, phase) as Effect.Effect<never, RequestError>)
      )
    })
  }
  return Effect.suspend(() => poll() ?? Compat.onEnd(Effect.suspend(wait), () => stop?.()))
}

export const delay = (request: Request, phase: string, millis: number): Effect.Effect<void, RequestError> =>
  millis > 0
    ? waitFor<void>(request, phase, undefined, () => undefined, { millis, late: () => Effect.void })
    : Effect.void

/** The request's `timeout` as the limit on a user's Effect. */
export const timeoutOf = (request: Request, phase: string, option: string): WaitLimit<never, RequestError> => {
  const millis = request.settings.timeout
  const detail = `${phase} within timeout (${millis} ms)`
  return {
    millis,
    late: () => Effect.fail(request.explain(new TimeoutError({ reason: "Queue", option, detail, unprocessed: true })))
  }
}

/** Starts a job, and waits for it. It is interrupted when the wait ends. */
export const awaitOwn = <A, E>(
  request: Request,
  phase: string,
  start: () => Job<A, E>,
  limit?: WaitLimit<never, RequestError>
): Effect.Effect<A, E | RequestError> => {
  let job: Job<A, E> | undefined
  const run = Effect.suspend(() => {
    job = start()
    return waitFor<A, E | RequestError>(request, phase, job.changed, () => job?.exit, limit)
  })
  return Compat.onEnd(run, () => job?.interrupt())
}

/** Runs a user's Effect in a fiber of its own, with the caller's services. */
export const runFor = <A, E>(
  request: Request,
  phase: string,
  effect: Effect.Effect<A, E>,
  limit: WaitLimit<never, RequestError>
): Effect.Effect<A, E | RequestError> =>
  Effect.flatMap(Compat.runtime<never>(), (runtime) =>
    awaitOwn(request, phase, () => new Job(Compat.runFork(runtime, effect)), limit)
  )

/** An attempt that fails at the deadline says more than the wait around it, so it is given time to come out. */
const SETTLING: Effect.Effect<void> = Effect.andThen(Compat.yieldNow, Compat.yieldNow)

/**
 * Runs a user's Effect in the caller's own fiber, unless there is a deadline, which can cut it short only in another.
 * `discard` is called when nobody waits for the result any more, and again when the Effect has ended.
 */
export const untilDeadline = <A, E>(
  request: Request,
  phase: string,
  effect: Effect.Effect<A, E>,
  discard?: () => void
): Effect.Effect<A, E | RequestError> => {
  if (!request.context.life.hasDeadline) return effect
  return Compat.uninterruptibleMask((restore) => {
    const job = new Job<A, E>(undefined)
    let isWanted = true

    const run = Effect.onExit(Effect.interruptible(effect), (exit) =>
      Effect.sync(() => (isWanted ? job.end(exit) : discard?.()))
    )
    return Effect.flatMap(Compat.forkInPlace(Effect.ignore(run)), (fiber) => {
      const ended = waitFor(
        request,
        phase,
        job.changed,
        () => job.exit && Effect.succeed(job.exit),
        undefined,
        SETTLING
      )
      const leave = (cause: Cause.Cause<RequestError>): Effect.Effect<never, RequestError> => {
        isWanted = false
        discard?.()
        // A caller who is interrupted waits for its finalizers, as it would in its own fiber. A deadline waits for nothing.
        const stop = requestErrorIn(cause) ? Effect.sync(() => Compat.interrupt(fiber)) : Fiber.interrupt(fiber)
        return Effect.andThen(stop, Effect.failCause(cause))
      }
      return Effect.flatten(Compat.catchAllCause(restore(ended), leave))
    })
  })
}
