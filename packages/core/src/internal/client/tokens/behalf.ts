/**
 * On which refreshes' behalf some code runs. A fiber of a token Effect says so for certain. Code that the Effect reaches
 * through a promise is known only by its async context, which also passes to any fiber that the Effect wakes, as by
 * releasing a semaphore. So that gives only a suspicion.
 */
import * as Context from "effect/Context"
import * as Option from "effect/Option"
import * as Compat from "#effect"
import { hasLoans, lentServices } from "../../base/runtime/lentServices.js"

/** There are several if one pool's token comes from another pool. The innermost is last. */
type Refreshes = ReadonlyArray<{ readonly isRunning: boolean }>

const Certain = Compat.key<Refreshes>("effect-gun/Refreshes")
const Suspected = Compat.key<Refreshes>("effect-gun/SuspectedRefreshes")

const runningIn = (context: Context.Context<never> | undefined, key: typeof Certain): Refreshes =>
  ((context && Option.getOrUndefined(Context.getOption(context, key))) ?? []).filter((each) => each.isRunning)

export interface Behalf {
  readonly certain: Refreshes
  readonly suspected: Refreshes
}

export const presentBehalf = (): Behalf => {
  const fiber = Compat.runningFiber()
  const own = fiber && Compat.contextOf(Compat.runtimeOf(fiber))
  const suspected = new Set([...runningIn(lentServices(), Suspected), ...runningIn(own, Suspected)])
  return { certain: runningIn(own, Certain), suspected: [...suspected] }
}

export const servicesOf = ({ certain, suspected }: Behalf): Context.Context<never> =>
  Context.add(Context.make(Certain, certain), Suspected, suspected)

/** What a call of `fetch` hands to the fiber that it starts. A refresh that is running always has a loan. */
export const carriedServices = (): Context.Context<never> | undefined =>
  hasLoans() ? servicesOf(presentBehalf()) : undefined
