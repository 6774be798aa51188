/** One run of a user's token Effect. It is the pool's work, with the pool's services, whoever asked for it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import { currentAsyncContext } from "../../base/runtime/asyncContext.js"
import type { Job } from "../../base/runtime/job.js"
import { lend, lentServices } from "../../base/runtime/lentServices.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Demand, Request } from "../request/request.js"
import { FETCH_TIMEOUT } from "../request/settings.js"

/** The refreshes on whose behalf a fiber works. There are several if one pool's token comes from another pool. */
const Refreshes = Compat.key<ReadonlyArray<Refresh>>("effect-gun/Refreshes")

const refreshesIn = (context: Context.Context<never> | undefined): ReadonlyArray<Refresh> =>
  (context && Option.getOrUndefined(Context.getOption(context, Refreshes))) ?? []

const callersRefreshes = (): ReadonlyArray<Refresh> => {
  const fiber = Compat.runningFiber()
  return refreshesIn(fiber && Compat.contextOf(Compat.runtimeOf(fiber)))
}

/** The failure of a refresh that has passed its own limit. */
export class Overdue {
  constructor(readonly millis: number) {}
}

/** The refreshes of one `Middleware.bearer` that are running. */
export class Running extends Set<Refresh> {
  /**
   * Whether the present fiber's request is one that a refresh waits for. Code that a token Effect reaches through a
   * promise is known only by its async context, which Effect's scheduler may hand on to other fibers too.
   */
  isCaller(): "certainly" | "perhaps" | undefined {
    if (this.size === 0) return undefined
    if (callersRefreshes().some((each) => this.has(each))) return "certainly"
    return refreshesIn(lentServices()).some((each) => this.has(each)) ? "perhaps" : undefined
  }

  /** The refresh that the present fiber works for. */
  ofCaller(): Refresh | undefined {
    return [...callersRefreshes(), ...refreshesIn(lentServices())].find((each) => this.has(each))
  }
}

export class Refresh implements Demand {
  arrivals = 0
  readonly changed = new Signal()
  /** Whether a request has stopped waiting for it. */
  wasLeft = false
  job: Job<unknown, unknown> | undefined = undefined

  constructor(readonly startedAt: number) {}

  /** A request has begun to wait for it. */
  onArrival(): void {
    this.arrivals++
    this.changed.notify()
  }

  /** Is called in the fiber of the request that needs the token, whose span it runs under. */
  start(request: Request, token: Effect.Effect<unknown, unknown>, running: Running, onEnd: () => void): void {
    const { env, settings, context } = request
    const own = Context.make(Refreshes, [...callersRefreshes(), ...refreshesIn(lentServices()), this])
    const work = Compat.underPresentSpan(Effect.provide(token, own))
    const millis = Math.max(settings.timeout, FETCH_TIMEOUT)
    const begin = (endLoan: () => void): void => {
      const runtime = { ...Compat.detached(env.runtime), asyncContext: currentAsyncContext() }
      const end = (): void => {
        running.delete(this)
        endLoan()
        onEnd()
      }
      this.job = context.life.lifetime.share(work, millis, () => new Overdue(millis), runtime)
      if (this.job.exit === undefined) this.job.changed.once(end)
      else end()
    }
    running.add(this)
    env.runtime.asyncContext.runInAsyncScope(() => lend(own, begin))
  }
}
