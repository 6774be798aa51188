/**
 * The one way to wait for state that callbacks keep. Its owner calls `notify` after a change. A waiting fiber is handed
 * nothing: it looks at the state when it runs, so it sees all that one read brought, and takes nothing if interrupted.
 */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { type AsyncContext, currentAsyncContext } from "./asyncContext.js"
import type { Timer, Timers } from "./timers.js"

/** How long a wait may go without a change. */
export interface WaitTimeout<E> {
  readonly timers: Timers
  readonly millis: number
  /** Gives the failure of the wait, or undefined to wait on. */
  expire(): E | undefined
}

export interface WaitOptions<E> {
  readonly timeout?: WaitTimeout<E> | undefined
  /** The fiber was interrupted. */
  leave?(): void
  /** What the fiber does first when it is woken. */
  readonly onWake?: Effect.Effect<void>
}

/** What a Signal wakes. It is of a class: V8 moves a literal to the old generation once many are alive at a time. */
export abstract class Waiter {
  private timer: Timer | undefined = undefined
  private signal: Signal | undefined = undefined
  private timeout: WaitTimeout<unknown> | undefined = undefined

  /** Called once for each `start`, unless `cancel` comes first. The failure is that of a timeout that ran out. */
  protected abstract onWake(failure: unknown): void

  /** Its timer is made once, so it must be given a timeout with the same timers each time, or never. */
  start(signal: Signal, timeout: WaitTimeout<unknown> | undefined): void {
    this.signal = signal
    signal.add(this)
    if (timeout === undefined || timeout.millis === Number.POSITIVE_INFINITY) return
    this.timeout = timeout
    this.timer ??= timeout.timers.timer(() => this.expire())
    this.timer.set(timeout.millis)
  }

  extend(): void {
    if (this.timeout !== undefined) this.timer?.set(this.timeout.millis)
  }

  cancel(): void {
    this.signal?.remove(this)
    this.end()
  }

  onChange(): void {
    if (this.signal === undefined) return
    this.end()
    this.onWake(undefined)
  }

  private expire(): void {
    const { timeout } = this
    this.signal?.remove(this)
    this.end()
    this.onWake(timeout?.expire())
  }

  private end(): void {
    this.timer?.clear()
    this.signal = this.timeout = undefined
  }
}

class Callback<E> extends Waiter {
  private readonly context = currentAsyncContext()

  constructor(private readonly call: (failure?: E) => void) {
    super()
  }

  protected onWake(failure: unknown): void {
    this.context.runInAsyncScope(this.call, undefined, failure as E | undefined)
  }
}

type Poll<A, E> = () => Effect.Effect<A, E> | undefined

export class Signal {
  /** The oldest waiter. There is seldom another. */
  private first: Waiter | undefined = undefined
  private others: Set<Waiter> | undefined = undefined

  /** Wakes every waiter. */
  notify(): void {
    const { first, others } = this
    this.first = this.others = undefined
    first?.onChange()
    if (others !== undefined) for (const waiter of others) waiter.onChange()
  }

  /** Counts as a change for every waiter's timeout, and wakes none. */
  extend(): void {
    this.first?.extend()
    if (this.others !== undefined) for (const waiter of this.others) waiter.extend()
  }

  /** Calls `wake` in the present async context: at the next change, or with the failure if timeout runs out first. */
  once<E>(wake: (failure?: E) => void, timeout?: WaitTimeout<E>): Waiter {
    const waiter = new Callback(wake)
    waiter.start(this, timeout)
    return waiter
  }

  /** For a Waiter's own use, as is `remove`. */
  add(waiter: Waiter): void {
    if (this.first === undefined && this.others === undefined) this.first = waiter
    else this.others = (this.others ?? new Set()).add(waiter)
  }

  remove(waiter: Waiter): void {
    if (this.first === waiter) this.first = undefined
    else this.others?.delete(waiter)
  }

  /** Calls `watcher` on each change, until the returned function is called. */
  watch(watcher: () => void): () => void {
    const waiter = this.once(() => {
      waiter.start(this, undefined)
      watcher()
    })
    return () => waiter.cancel()
  }

  /** Runs `poll`, now and after each change, until it gives a result. It is not run again for a change of its own. */
  until<A, E = never>(poll: Poll<A, E>, options?: WaitOptions<E>): Effect.Effect<A, E> {
    return Effect.suspend(() => poll() ?? this.wait(poll, options))
  }

  /** `until` without a first look, for a `poll` that starts work which `leave` undoes. */
  wait<A, E>(poll: Poll<A, E>, options?: WaitOptions<E>): Effect.Effect<A, E> {
    const sleeper = new Sleeper()
    const step = (): Effect.Effect<A, E> => poll() ?? Effect.flatMap(sleeper.sleep(this, options?.timeout), woken)
    const onWake = options?.onWake
    const woken = onWake === undefined ? step : () => Effect.flatMap(onWake, step)
    return Compat.onInterrupt(Effect.suspend(step), () => {
      sleeper.cancel()
      options?.leave?.()
    })
  }
}

type Woken = Effect.Effect<void, unknown>

/**
 * One fiber's waits, each of which is one asynchronous step. The fiber is woken with nothing: on Effect 3, V8 may put
 * the message that wakes it in the old generation, where it would keep a finished request.
 */
export class Sleeper extends Waiter {
  private resume: ((woken: Woken) => void) | undefined = undefined
  private context: AsyncContext | undefined = undefined
  /** Set if the change came while the fiber had yielded, before it could park. */
  private early: Woken | undefined = undefined
  private readonly parked: Woken = Compat.parking((resume: (woken: Woken) => void) => {
    if (this.early !== undefined) return resume(this.early)
    this.resume = resume
    this.context = Compat.parkedContext()
  })

  /** Starts to wait at once. The result, which is to be run once, ends at the next change. */
  sleep<E = never>(signal: Signal, timeout?: WaitTimeout<E>): Effect.Effect<void, E> {
    this.cancel()
    this.start(signal, timeout)
    return this.parked as Effect.Effect<void, E>
  }

  override cancel(): void {
    super.cancel()
    this.resume = this.context = this.early = undefined
  }

  protected onWake(failure: unknown): void {
    const { resume, context } = this
    const woken = failure === undefined ? Effect.void : Effect.fail(failure)
    this.resume = this.context = undefined
    if (resume === undefined) this.early = woken
    else Compat.wake(resume, woken, context)
  }
}
