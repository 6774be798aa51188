/** Services for code that an Effect reaches through promises, which have no fiber to carry them. `fetch` takes them up. */
import type * as Context from "effect/Context"
import { type AsyncStore, makeAsyncStore } from "./asyncContext.js"

let store: AsyncStore<Context.Context<never>> | undefined
let loans = 0

export const hasLoans = (): boolean => loans > 0

export const lentServices = (): Context.Context<never> | undefined => (loans === 0 ? undefined : store?.getStore())

/** Lends services to all that `start` begins, until `start` calls the function that it is given. */
export const lend = (services: Context.Context<never>, start: (end: () => void) => void): void => {
  // While a store is in use, Node 20 runs a hook for every promise in the process.
  const end = (): void => void (--loans === 0 && store?.disable())
  loans++
  store ??= makeAsyncStore()
  if (store === undefined) start(end)
  else store.run(services, () => start(end))
}
