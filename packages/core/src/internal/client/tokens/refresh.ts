/** One run of a user's token Effect. It is the pool's work, with the pool's services, whoever asked for it. */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { currentAsyncContext } from "../../base/runtime/asyncContext.js"
import type { Job } from "../../base/runtime/job.js"
import { lend } from "../../base/runtime/lentServices.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Demand, Request } from "../request/request.js"
import { FETCH_TIMEOUT } from "../request/settings.js"
import { presentBehalf, servicesOf } from "./behalf.js"

/** The failure of a refresh that has passed its own limit. */
export class Overdue {
  constructor(readonly millis: number) {}
}

/** A refresh that waits for a request, or that may. */
export interface Waiter {
  readonly refresh: Refresh
  readonly isCertain: boolean
}

/** The refreshes of one `Middleware.bearer` that are running. */
export class Running extends Set<Refresh> {
  /** The one that the present code works for. */
  ofCaller(): Waiter | undefined {
    if (this.size === 0) return undefined
    const { certain, suspected } = presentBehalf()
    const ours = (each: unknown): each is Refresh => this.has(each as Refresh)
    const refresh = certain.find(ours) ?? suspected.filter(ours).at(-1)
    return refresh && { refresh, isCertain: certain.includes(refresh) }
  }
}

export class Refresh implements Demand {
  arrivals = 0
  readonly changed = new Signal()
  readonly ended = new Signal()
  isRunning = true
  /** Whether a request has stopped waiting for it. */
  wasLeft = false
  job: Job<unknown, unknown> | undefined = undefined
  /** How many requests its own fibers are waiting for. */
  ownRequests = 0

  constructor(
    readonly key: string,
    readonly startedAt: number
  ) {}

  /** A request has begun to wait for it. */
  onArrival(): void {
    this.arrivals++
    this.changed.notify()
  }

  /** For a request that one of its own fibers makes. */
  waitsFor<A, E>(answer: Effect.Effect<A, E>): Effect.Effect<A, E> {
    this.ownRequests++
    return Compat.onEnd(answer, () => void this.ownRequests--)
  }

  /** Is called in the fiber of the request that needs the token, whose span it runs under. */
  start(request: Request, token: Effect.Effect<unknown, unknown>, running: Running, onEnd: () => void): void {
    const { env, settings, context } = request
    const outer = presentBehalf()
    const suspected = [...outer.suspected, this]
    const own = servicesOf({ certain: [...outer.certain, this], suspected })
    const work = Compat.underPresentSpan(Effect.provide(token, own))
    const millis = Math.max(settings.timeout, FETCH_TIMEOUT)
    const begin = (endLoan: () => void): void => {
      const runtime = { ...Compat.detached(env.runtime), asyncContext: currentAsyncContext() }
      const end = (): void => {
        this.isRunning = false
        running.delete(this)
        endLoan()
        onEnd()
        this.ended.notify()
      }
      this.job = context.life.lifetime.share(work, millis, () => new Overdue(millis), runtime)
      if (this.job.exit === undefined) this.job.changed.once(end)
      else end()
    }
    running.add(this)
    env.runtime.asyncContext.runInAsyncScope(() => lend(own, begin))
  }
}
