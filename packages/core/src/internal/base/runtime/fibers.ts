import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Compat from "#effect"

/** The background fibers of a connection or pool. Callbacks start them here, and `close` sees them all end. */
export class Fibers {
  /** Absent while empty, as it is for all of an idle connection's life. */
  private running: Set<Compat.Fiber<unknown, unknown>> | undefined = undefined
  private closed = false

  constructor(private readonly runtime: Compat.Runtime<never>) {}

  /**
   * Runs an effect at once, up to its first wait. It is interruptible even if the runtime's maker was not. Given a
   * caller's runtime, it runs in that caller's async context too.
   */
  fork<A, E, R = never>(effect: Effect.Effect<A, E, R>, runtime?: Compat.Runtime<R>): Compat.Fiber<A, E> {
    const fiber =
      runtime === undefined
        ? Compat.runFork(this.runtime as Compat.Runtime<R>, effect)
        : runtime.asyncContext.runInAsyncScope(() => Compat.runFork(runtime, effect))
    // What starts after the end may finish what needs no wait, such as a log line, and no more.
    if (this.closed) this.interrupt(fiber)
    this.running ??= new Set()
    this.running.add(fiber)
    fiber.addObserver(() => {
      if (this.running?.delete(fiber) && this.running.size === 0) this.running = undefined
    })
    return fiber
  }

  /** Runs an effect that outlives `close`, and that only what it waits for keeps alive. */
  orphan(effect: Effect.Effect<unknown>): void {
    Compat.runOrphan(this.runtime, effect)
  }

  interrupt(fiber: Compat.Fiber<unknown, unknown>): void {
    Compat.interrupt(fiber)
  }

  /** Interrupts every fiber, and those that their finalizers start, and waits for them. */
  close(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.closed = true
      if (this.running === undefined) return Effect.void
      const fibers = [...this.running]
      // This comes first because `interruptAll` would run their finalizers in the closer's async context.
      for (const fiber of fibers) this.interrupt(fiber)
      return Effect.andThen(Compat.keepingAsyncContext(Fiber.interruptAll(fibers)), this.close())
    })
  }
}
