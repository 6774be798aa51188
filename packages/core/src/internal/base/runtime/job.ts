/** An Effect in a fiber of its own, as state that a Signal can be waited on for. */
import type * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { Signal } from "./signal.js"

export class Job<A, E> {
  exit: Exit.Exit<A, E> | undefined = undefined
  readonly changed = new Signal()

  constructor(private fiber: Compat.Fiber<A, E> | undefined) {
    fiber?.addObserver((exit) => this.end(exit))
  }

  /** It does not wait for the fiber, which may be uninterruptible. */
  interrupt(): void {
    if (this.fiber !== undefined) Compat.interrupt(this.fiber)
  }

  /** Ends it with this outcome, and interrupts its fiber. */
  stop(exit: Exit.Exit<A, E>): void {
    const { fiber } = this
    this.end(exit)
    if (fiber !== undefined) Compat.interrupt(fiber)
  }

  /** The first outcome stands. */
  end(exit: Exit.Exit<A, E>): void {
    this.fiber = undefined
    this.exit ??= exit
    this.changed.notify()
  }
}
