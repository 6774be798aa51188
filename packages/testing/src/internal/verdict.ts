/**
 * Carries a route's failure to the test. It is a defect, so that no app takes it for an error to handle, and it goes
 * by every road that there is, since the Layer may be one test's own or shared by many:
 *
 * - the request that is waiting, or else the next one, dies with it;
 * - so does the release of the Layer;
 * - a test that has not released the Layer soon after is stuck, and is interrupted, which releases it.
 */
import type { Fibers } from "@effect-gun/core/mock"
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Compat from "#effect"

/** In real time, whatever the test's Clock. Until then a test may end by itself, and so can catch the defect. */
const GRACE = Duration.millis(500)

type Fiber = Compat.Fiber<unknown, unknown>

export class Verdict {
  private readonly failures: Array<unknown> = []
  /** How many of them a request has died with. */
  private told = 0
  private releasedBy: Fiber | undefined = undefined

  /** `owners` are the fibers that may be running the test, the likeliest to release the Layer first. */
  constructor(
    private readonly fibers: Fibers,
    private readonly owners: ReadonlyArray<Fiber>
  ) {}

  fail(failure: unknown): void {
    if (this.failures.push(failure) > 1) return
    const interrupt = Effect.sync(() => {
      const stuck = this.owners.find(Compat.isRunning)
      if (stuck !== undefined) Compat.interrupt(stuck)
    })
    this.fibers.fork(Effect.andThen(Compat.liveClock.sleep(GRACE), interrupt))
  }

  readonly guard = <A, E, R>(request: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.suspend(() => {
      const { failures, told } = this
      const check = Effect.suspend(() => {
        if (failures.length === told) return Effect.void
        this.told = failures.length
        return Effect.die(failures[told])
      })
      const checked = Effect.tap(
        Compat.catchAll(request, (error) => Effect.andThen(check, Effect.fail(error))),
        () => check
      )
      return Effect.andThen(check, checked)
    })

  /** The Layer's finalizer. */
  release(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    return Effect.flatMap(Compat.currentFiber, (fiber) => {
      this.releasedBy = fiber
      const known = exit._tag === "Failure" && this.failures.includes(Cause.squash(exit.cause))
      return this.failures.length === 0 || known ? Effect.void : Effect.die(this.failures[0])
    })
  }

  /** Dies in a fiber that the release has not told, such as one that forked its app and never joined it. */
  readonly check: Effect.Effect<void> = Effect.flatMap(Compat.currentFiber, (fiber) =>
    this.failures.length === 0 || fiber === this.releasedBy ? Effect.void : Effect.die(this.failures[0])
  )
}
