/** Sends a second copy of a request that is late. The first good answer wins, and the other copy is cancelled. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Compat from "#effect"
import * as Metrics from "../../../Metrics.js"
import { mayHaveRun, requestErrorIn } from "../../base/errors.js"
import { currentAsyncContext } from "../../base/runtime/asyncContext.js"
import { soon } from "../../base/runtime/eventLoop.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Timer, Timers } from "../../base/runtime/timers.js"
import { shownPath } from "../../http/secrets.js"
import { isSafe } from "../../http/wireRequest.js"
import { Trail } from "../../transport/call/attempt.js"
import type { Call } from "../../transport/call/call.js"
import { isNotNow, isTransientStatus, mayBeDuplicate } from "../../transport/policy/table.js"
import type { Request } from "../request/request.js"
import type { HttpResponse } from "../response/response.js"
import { sourceOf } from "../response/response.js"
import { type HedgeRecord, HedgeRecords } from "./hedgeRecords.js"
import type { Next, Sent, Step } from "./step.js"

/** A replica on trial has a connection to open. It would lose to every hedge, and never come back. */
const TRIAL_GRACE_MILLIS = 250

const NO_FIBERS: ReadonlyArray<never> = []

type CopyExit = Exit.Exit<HttpResponse, unknown>

/** A server may refuse either copy of a write because the other is doing the work, so only its success settles a write. */
const isGood = (outcome: CopyExit, method: string): boolean =>
  Exit.isSuccess(outcome) && (isSafe(method) ? !isTransientStatus(outcome.value.status) : outcome.value.status < 400)

const isDefect = (outcome: CopyExit): boolean => Exit.isFailure(outcome) && Compat.defectsOf(outcome.cause).length > 0

const isUnprocessed = (outcome: CopyExit): boolean =>
  Exit.isFailure(outcome) && requestErrorIn(outcome.cause)?.unprocessed === true

/** Of two bad outcomes, the one with the lower rank says more of what became of the request. */
const rankOf = (outcome: CopyExit, method: string): number => {
  if (!Exit.isSuccess(outcome)) return isUnprocessed(outcome) ? 5 : 2
  const { status } = outcome.value
  if (isSafe(method)) return 0
  return mayBeDuplicate(method, status) ? 3 : isNotNow(status) ? 4 : status >= 500 ? 1 : 0
}

/**
 * The first copy runs in its caller's fiber, where it is stopped by cancelling its call, so a request that is not late
 * costs no fiber. Under `attemptMiddleware` it may be anywhere in a user's Effect, and needs a fiber to interrupt.
 */
class Race {
  private readonly changed = new Signal()
  private running: ReadonlyArray<Compat.Fiber<HttpResponse, unknown>> = NO_FIBERS
  /** In the order in which they came. */
  private readonly outcomes = [] as CopyExit[]
  private decisive: CopyExit | undefined = undefined
  /** The call of the copy that is running in its caller's fiber. */
  private inPlace: Call | undefined = undefined
  private readonly caller = Compat.runningFiber() as Compat.Fiber<unknown, unknown>
  private readonly asyncContext = currentAsyncContext()
  private readonly startedAt: number
  private readonly late: Timer

  constructor(
    private readonly request: Request,
    private readonly next: Next,
    private readonly record: HedgeRecord
  ) {
    const { timers } = request.env
    this.startedAt = timers.now()
    this.late = timers.timer(() => this.onLate())
  }

  run(after: number, needsFiber: boolean): Sent {
    return Compat.uninterruptibleMask((restore) => {
      const leave = (cause: Cause.Cause<unknown>): Sent => this.end(undefined, Effect.failCause(cause))
      const wait = (): Sent => {
        const outcome = this.standing()
        if (outcome !== undefined) return this.end(outcome, this.resultOf(outcome))
        const poll = (): Effect.Effect<void> | undefined => this.standing() && Effect.void
        return Effect.matchCauseEffect(restore(this.changed.until(poll)), { onSuccess: wait, onFailure: leave })
      }
      const ended = (outcome: CopyExit): Sent => {
        this.inPlace = undefined
        this.add(outcome)
        return wait()
      }
      this.late.set(after)
      if (needsFiber) {
        this.launch()
        return wait()
      }
      const first = this.request.watchedBy((call) => this.onCall(call))
      return Effect.matchCauseEffect(restore(Effect.suspend(() => this.next(first))), {
        onSuccess: (response) => ended(Exit.succeed(response)),
        onFailure: (cause) => (Compat.isInterruptedOnly(cause) ? leave(cause) : ended(Exit.failCause(cause)))
      })
    })
  }

  private onCall(call: Call): undefined {
    this.inPlace = call
    // It has waited for a new token or a permit, and has lost meanwhile.
    if (this.decisive !== undefined) soon(() => call.cancel())
  }

  private launch(): void {
    const copy = Effect.suspend(() => this.next(this.request))
    const fiber = this.asyncContext.runInAsyncScope(() => Compat.runFork(Compat.runtimeOf(this.caller), copy))
    this.running = [...this.running, fiber]
    fiber.addObserver((outcome) => {
      this.running = this.running.filter((each) => each !== fiber)
      this.add(outcome)
    })
  }

  private add(outcome: CopyExit): void {
    this.outcomes.push(outcome)
    if (this.decisive === undefined && (isGood(outcome, this.request.method) || isDefect(outcome))) {
      this.decisive = outcome
      this.inPlace?.cancel()
    }
    this.changed.notify()
  }

  /** The outcome that the caller gets, once that is known. */
  private standing(): CopyExit | undefined {
    if (this.decisive !== undefined || this.running.length > 0) return this.decisive
    const { method } = this.request
    return this.outcomes.reduce((best, each) => (rankOf(each, method) < rankOf(best, method) ? each : best))
  }

  private onLate(): void {
    // The answer may be in, and its fiber yet to run.
    if (this.outcomes.length > 0 || this.inPlace?.hasHead) return
    const trail = this.request.context.trail as Trail
    if (trail.isTrial) {
      trail.isTrial = false
      this.late.set(TRIAL_GRACE_MILLIS)
    } else if (this.charge()) this.launch()
  }

  private charge(): boolean {
    const { env, context, method, spares } = this.request
    if (spares?.hasSpare === false || !this.record.allowance.withdraw()) return false
    const { label, request: line } = this.request.destination()
    const what = `${method} ${shownPath(line)} after ${Math.round(env.timers.now() - this.startedAt)} ms`
    if (context.budget?.withdraw() === false) {
      env.count(Metrics.refusedRetries, 1)
      env.tracer(label)?.(`no hedge, as the budget is spent, for ${what}`)
      return false
    }
    spares?.reserve()
    ;(context.trail as Trail).isHedged = true
    env.count(Metrics.hedges, 1)
    env.tracer(label)?.(`hedging ${what}`)
    return true
  }

  private resultOf(outcome: CopyExit): Sent {
    if (isGood(outcome, "GET")) this.record.add(this.startedAt, this.request.env.timers.now())
    if (Exit.isSuccess(outcome) || this.outcomes.every(isUnprocessed)) return outcome
    return Effect.failCause(Cause.map(outcome.cause, mayHaveRun))
  }

  /** Cancels whatever is not the winner, and goes on with `result`. */
  private end(winner: CopyExit | undefined, result: Sent): Sent {
    this.late.clear()
    const release = (): Sent => {
      ;(this.request.context.trail as Trail).isHedged = false
      for (const outcome of this.outcomes) {
        if (outcome !== winner && Exit.isSuccess(outcome)) sourceOf(outcome.value).cancel()
      }
      return result
    }
    if (this.running.length === 0) return release()
    return Effect.flatMap(Compat.keepingAsyncContext(Fiber.interruptAll(this.running)), release)
  }
}

/** The step of one pool, which keeps the recent latency of each of its origins. */
export const makeHedging = (timers: Timers, balances: boolean, hasAttemptMiddleware: boolean): Step => {
  const records = new HedgeRecords(timers)
  return (request, next) => {
    const { hedge } = request.settings
    // All the attempts of a request share one trail, so that each goes to a replica that has not been tried.
    if (hedge || balances) request.context.trail ??= new Trail()
    if (!hedge) return next(request)
    let record: HedgeRecord
    try {
      record = records.of(request.context.router.resolve(request.url).route.origin.label)
    } catch (error) {
      return request.refuse(error)
    }
    record.allowance.deposit()
    if (!request.mayRunLate || request.body?.repeatable === false) return next(request)
    return new Race(request, next, record).run(hedge.after ?? record.lateAfter, hasAttemptMiddleware)
  }
}
