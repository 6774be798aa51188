/** A user's Effect that requests wait for, such as one that gets a token. It runs only while one of them does. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { type RequestError, TimeoutError } from "../../../Errors.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Request } from "../request/request.js"
import { closedError } from "./admission.js"

export class Task<A, E> {
  exit: Exit.Exit<A, E> | undefined = undefined
  /** Set once it has outlasted a request's timeout, or nobody waits for it any more. No new request should. */
  abandoned = false
  private fiber: Compat.Fiber<A, E> | undefined = undefined
  private waiters = 0
  private readonly changed = new Signal()

  constructor(
    /** Names it in a timeout's message. */
    private readonly name: string,
    private readonly effect: Effect.Effect<A, E>,
    /** Starts its fiber, and is told when that ends. */
    private readonly around: (start: (end?: () => void) => void) => void = (start) => start()
  ) {}

  /** Starts it in the first caller's context. The wait ends at the request's `timeout`, and when its pool closes. */
  await(request: Request): Effect.Effect<Exit.Exit<A, E>, RequestError> {
    const { router } = request.context
    const millis = request.limits.timeout
    const expire = (): RequestError => {
      this.abandoned = true
      const message = `${this.name} did not end within timeout (${millis} ms)`
      return request.explain(new TimeoutError({ reason: "Queue", message, unprocessed: true }))
    }
    return Effect.flatMap(Compat.runtime<never>(), (runtime) => {
      let unwatch: (() => void) | undefined
      const poll = (): Effect.Effect<Exit.Exit<A, E>, RequestError> | undefined => {
        if (this.exit === undefined && router.closed) return Effect.fail(closedError(request))
        if (unwatch === undefined) {
          this.waiters++
          unwatch = router.changed.watch(() => router.closed && this.changed.notify())
          this.start(runtime)
        }
        return this.exit && Effect.succeed(this.exit)
      }
      return Compat.onEnd(this.changed.until(poll, { timeout: { timers: router.env.timers, millis, expire } }), () => {
        unwatch?.()
        if (unwatch !== undefined && --this.waiters === 0) this.stop()
      })
    })
  }

  private start(runtime: Compat.Runtime<never>): void {
    if (this.fiber !== undefined || this.exit !== undefined) return
    this.around((end) => {
      this.fiber = Compat.runFork(runtime, this.effect)
      this.fiber.addObserver((exit) => {
        this.exit = exit
        this.fiber = undefined
        end?.()
        this.changed.notify()
      })
    })
  }

  private stop(): void {
    if (this.fiber === undefined) return
    this.abandoned = true
    Compat.interrupt(this.fiber)
  }
}
