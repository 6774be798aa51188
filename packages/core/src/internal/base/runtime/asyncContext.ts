/**
 * What AsyncLocalStorage reads. A socket calls back in the context of whoever opened it, so whatever such a callback
 * wakes or starts for another caller must first be put back in that caller's.
 */

/** The part of Node's AsyncResource that we use. */
export interface AsyncContext {
  runInAsyncScope<A, B>(task: (input: A) => B, self?: undefined, input?: A): B
}

/** The part of AsyncLocalStorage that we use. */
export interface AsyncStore<A> {
  getStore(): A | undefined
  run(value: A, task: () => void): void
  disable(): void
}

interface AsyncHooks {
  readonly AsyncResource?: new (type: string) => AsyncContext
  readonly AsyncLocalStorage?: new <A>() => AsyncStore<A>
}

interface NodeGlobals {
  readonly process?: { getBuiltinModule?(id: string): AsyncHooks | undefined }
}

// It is looked up and not imported, since a runtime without the module has no context to keep.
const hooks = (globalThis as unknown as NodeGlobals).process?.getBuiltinModule?.("node:async_hooks")
const Resource = hooks?.AsyncResource

export const makeAsyncStore = <A>(): AsyncStore<A> | undefined =>
  hooks?.AsyncLocalStorage && new hooks.AsyncLocalStorage<A>()

const NONE: AsyncContext = { runInAsyncScope: (task, _, input) => task(input as never) }

/** The context that is in force now. `AsyncLocalStorage.snapshot` gives the same for many times the cost. */
export const currentAsyncContext = (): AsyncContext => (Resource === undefined ? NONE : new Resource("effect-gun"))
