import * as Effect from "effect/Effect"
import * as Compat from "#effect"

/** Lets fibers wait for a change in state that callbacks keep. */
export class Signal {
  private watchers: Set<() => void> | undefined = undefined

  /** Calls `watcher` on each change, until the returned function is called. */
  watch(watcher: () => void): () => void {
    this.watchers ??= new Set()
    this.watchers.add(watcher)
    return () => this.watchers?.delete(watcher)
  }

  notify(): void {
    if (this.watchers !== undefined) for (const watcher of [...this.watchers]) watcher()
  }

  /** Runs `poll` in the waiting fiber, now and after each change, until it gives a result. It must not notify unless it does. */
  until<A, E>(poll: () => Effect.Effect<A, E> | undefined): Effect.Effect<A, E> {
    const attempt: Effect.Effect<A, E> = Compat.callback((resume) => {
      const result = poll()
      if (result !== undefined) return resume(result)
      const stop = this.watch(() => {
        stop()
        resume(attempt)
      })
      return Effect.sync(stop)
    })
    return attempt
  }
}
