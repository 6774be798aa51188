/** Sends a second copy of a request that is late. The first good answer wins, and the other copy is cancelled. */

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Compat from "#effect"
import * as Metrics from "../../../Metrics.js"
import { mayHaveRun, requestErrorIn } from "../../base/errors.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Timer, Timers } from "../../base/runtime/timers.js"
import { shownPath } from "../../http/secrets.js"
import { isSafe } from "../../http/wireRequest.js"
import { Trail } from "../../transport/call/attempt.js"
import { isTransientStatus } from "../../transport/policy/table.js"
import type { Request } from "../request/request.js"
import type { HttpResponse } from "../response/response.js"
import { sourceOf } from "../response/response.js"
import { type HedgeRecord, HedgeRecords } from "./hedgeRecords.js"
import type { Next, Sent, Step } from "./step.js"

/** A replica on trial has a connection to open. It would lose to every hedge, and never come back. */
const TRIAL_GRACE_MILLIS = 250

type CopyExit = Exit.Exit<HttpResponse, unknown>

/** A server may refuse either copy of a write because the other is doing the work, so only its success settles a write. */
const isGood = (outcome: CopyExit, method: string): boolean =>
  Exit.isSuccess(outcome) && (isSafe(method) ? !isTransientStatus(outcome.value.status) : outcome.value.status < 400)

const isDefect = (outcome: CopyExit): boolean => Exit.isFailure(outcome) && Compat.defectsOf(outcome.cause).length > 0

const isUnprocessed = (outcome: CopyExit): boolean =>
  Exit.isFailure(outcome) && requestErrorIn(outcome.cause)?.unprocessed === true

/** How servers say that a write is under way, or has been done. */
const DUPLICATE = new Set([404, 405, 409, 410, 412, 423, 425])
const NOT_NOW = new Set([408, 429, 503])

/** Of two bad outcomes, the one with the lower rank says more of what became of the request. */
const rankOf = (outcome: CopyExit, method: string): number => {
  if (!Exit.isSuccess(outcome)) return isUnprocessed(outcome) ? 5 : 2
  const { status } = outcome.value
  if (isSafe(method)) return 0
  return DUPLICATE.has(status) ? 3 : NOT_NOW.has(status) ? 4 : status >= 500 ? 1 : 0
}

class Race {
  private readonly changed = new Signal()
  private readonly running = new Set<Compat.Fiber<HttpResponse, unknown>>()
  /** In the order in which they came. */
  private readonly outcomes: Array<CopyExit> = []
  private readonly startedAt: number
  private readonly late: Timer
  private isDue = false

  constructor(
    private readonly request: Request,
    private readonly next: Next,
    private readonly record: HedgeRecord
  ) {
    const { timers } = request.env
    this.startedAt = timers.now()
    this.late = timers.timer(() => {
      this.isDue = true
      this.changed.notify()
    })
  }

  run(after: number): Sent {
    return Effect.uninterruptibleMask((restore) => {
      this.late.set(after)
      const copy = Effect.suspend(() => this.next(this.request))
      const launch = Effect.map(Compat.forkDaemon(Effect.interruptible(copy)), (fiber) => this.watch(fiber))
      const wait: Effect.Effect<CopyExit> = Effect.flatMap(restore(this.changed.until(() => this.poll())), (outcome) =>
        outcome === undefined ? Effect.andThen(launch, wait) : Effect.succeed(outcome)
      )
      return Effect.matchCauseEffect(Effect.andThen(launch, wait), {
        onSuccess: (outcome) => Effect.andThen(this.end(outcome), this.resultOf(outcome)),
        onFailure: (cause) => Effect.andThen(this.end(undefined), Effect.failCause(cause))
      })
    })
  }

  private watch(fiber: Compat.Fiber<HttpResponse, unknown>): void {
    this.running.add(fiber)
    fiber.addObserver((outcome) => {
      this.running.delete(fiber)
      this.outcomes.push(outcome)
      this.changed.notify()
    })
  }

  /** Gives the outcome that stands, or undefined when it is time for the second copy. */
  private poll(): Effect.Effect<CopyExit | undefined> | undefined {
    const { outcomes } = this
    const { method } = this.request
    const decisive = outcomes.find((outcome) => isGood(outcome, method) || isDefect(outcome))
    if (decisive !== undefined) return Effect.succeed(decisive)
    if (this.running.size === 0) {
      return Effect.succeed(
        outcomes.reduce((best, each) => (rankOf(each, method) < rankOf(best, method) ? each : best))
      )
    }
    if (!this.isDue) return undefined
    this.isDue = false
    const trail = this.request.context.trail as Trail
    if (trail.isTrial) {
      trail.isTrial = false
      this.late.set(TRIAL_GRACE_MILLIS)
      return undefined
    }
    return this.charge() ? Effect.succeed(undefined) : undefined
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
    if (isGood(outcome, "GET")) this.record.add(this.request.env.timers.now() - this.startedAt)
    if (Exit.isSuccess(outcome) || this.outcomes.every(isUnprocessed)) return outcome
    return Effect.failCause(Cause.map(outcome.cause, mayHaveRun))
  }

  /** Cancels whatever is not the winner. */
  private end(winner: CopyExit | undefined): Effect.Effect<void> {
    this.late.clear()
    const release = (): void => {
      ;(this.request.context.trail as Trail).isHedged = false
      for (const outcome of this.outcomes) {
        if (outcome !== winner && Exit.isSuccess(outcome)) sourceOf(outcome.value).cancel()
      }
    }
    if (this.running.size === 0) return Effect.sync(release)
    return Effect.map(Compat.keepingAsyncContext(Fiber.interruptAll([...this.running])), release)
  }
}

/** The step of one pool, which keeps the recent latency of each of its origins. */
export const makeHedging = (timers: Timers, balances: boolean): Step => {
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
    if (!request.isIdempotent || request.body?.repeatable === false) return next(request)
    return new Race(request, next, record).run(hedge.after ?? record.lateAfter)
  }
}
