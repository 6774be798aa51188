/**
 * The one way to wait for state that callbacks keep. Its owner calls `notify` after a change. A waiting fiber is handed
 * nothing: it looks at the state when it runs, so it sees all that one read brought, and takes nothing if interrupted.
 */
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import type { Deadline, Timers } from "./timers.js"

/** How long a wait may go without a change. */
export interface Patience<E> {
  readonly timers: Timers
  readonly millis: number
  /** Gives the failure of the wait, or undefined to wait on. */
  expire(): E | undefined
}

export interface Terms<E> {
  readonly patience?: Patience<E> | undefined
  /** The fiber was interrupted. */
  leave?(): void
  /** Wraps what the fiber does when it is woken. */
  onWake?<A, E2>(then: Effect.Effect<A, E2>): Effect.Effect<A, E2>
}

// What a wait makes is of a class. V8 moves a literal to the old generation for good once many are alive at a time.
export class Waiter {
  deadline: Deadline | undefined = undefined

  constructor(readonly wake: () => void) {}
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
    first?.deadline?.clear()
    first?.wake()
    if (others === undefined) return
    for (const waiter of others) {
      waiter.deadline?.clear()
      waiter.wake()
    }
  }

  /** Counts as a change for every waiter's patience, and wakes none. */
  extend(): void {
    this.first?.deadline?.restart()
    if (this.others !== undefined) for (const waiter of this.others) waiter.deadline?.restart()
  }

  /** Calls `wake` at the next change, or with the failure if patience runs out first. */
  once<E>(wake: (failure?: E) => void, patience?: Patience<E>): Waiter {
    const waiter = new Waiter(wake)
    if (patience !== undefined && patience.millis !== Number.POSITIVE_INFINITY) {
      waiter.deadline = patience.timers.deadline(() => {
        this.remove(waiter)
        wake(patience.expire())
      })
      waiter.deadline.set(patience.millis)
    }
    if (this.first === undefined && this.others === undefined) this.first = waiter
    else this.others = (this.others ?? new Set()).add(waiter)
    return waiter
  }

  remove(waiter: Waiter): void {
    waiter.deadline?.clear()
    if (this.first === waiter) this.first = undefined
    else this.others?.delete(waiter)
  }

  /** Calls `watcher` on each change, until the returned function is called. */
  watch(watcher: () => void): () => void {
    let stopped = false
    const wake = (): void => {
      if (stopped) return
      waiter = this.once(wake)
      watcher()
    }
    let waiter = this.once(wake)
    return () => {
      stopped = true
      this.remove(waiter)
    }
  }

  /** Runs `poll`, now and after each change, until it gives a result. It is not run again for a change of its own. */
  until<A, E = never>(poll: Poll<A, E>, terms?: Terms<E>): Effect.Effect<A, E> {
    return Effect.suspend(() => poll() ?? this.wait(poll, terms))
  }

  /** The same without a first look, for a `poll` that starts work which `leave` undoes. */
  wait<A, E>(poll: Poll<A, E>, terms?: Terms<E>): Effect.Effect<A, E> {
    const sleeper = new Sleeper()
    const again: Effect.Effect<A, E> = Effect.suspend(
      () => poll() ?? sleeper.sleep(this, terms?.onWake?.(again) ?? again, terms?.patience)
    )
    return Compat.onInterrupt(again, () => {
      sleeper.cancel()
      terms?.leave?.()
    })
  }
}

type Next = Effect.Effect<never, never, never>

/**
 * One fiber's waits, each of which is one asynchronous step. V8 allocates the closures of such a step in the old
 * generation, so between waits a Sleeper holds nothing: it would carry every finished request through two collections.
 */
export class Sleeper {
  private signal: Signal | undefined = undefined
  private waiter: Waiter | undefined = undefined
  private resume: ((next: Next) => void) | undefined = undefined
  /** Set if the change came while the fiber had yielded, before it could park. */
  private next: Next | undefined = undefined
  private readonly parked: Next = Compat.callback((resume: (next: Next) => void) => {
    const { next } = this
    this.next = undefined
    if (next === undefined) this.resume = resume
    else resume(next)
  })

  /** Starts to wait at once. The result, which is to be run once, goes on with `then` after the next change. */
  sleep<A, E, R>(signal: Signal, then: Effect.Effect<A, E, R>, patience?: Patience<E>): Effect.Effect<A, E, R> {
    this.cancel()
    this.signal = signal
    this.waiter = signal.once((failure) => {
      const { resume } = this
      const next = (failure === undefined ? then : Effect.fail(failure)) as Next
      this.signal = this.waiter = this.resume = undefined
      if (resume === undefined) this.next = next
      else resume(next)
    }, patience)
    return this.parked
  }

  cancel(): void {
    if (this.waiter !== undefined) this.signal?.remove(this.waiter)
    this.signal = this.waiter = this.resume = this.next = undefined
  }
}
