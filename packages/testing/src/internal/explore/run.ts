/**
 * One run of a test. Its fibers have a scheduler and a clock of their own. Whenever none of them can go on and no real
 * work is under way, the clock skips to the next sleeper, and if there is none the test is stuck.
 */
import { afterInput, soon } from "@effect-gun/core/protocol"
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Compat from "#effect"
import { type Sandbox, sandboxed } from "#effect/sandbox"
import { SkippingClock } from "./clock.js"
import { Holds } from "./holds.js"
import { ChosenFaults, type Fault, type Faults } from "./points.js"
import { RealWork, realNow } from "./realWork.js"

type Fiber = Compat.Fiber<unknown, unknown>

// A run that passes one of these counts is taken to go on for ever.
const MOST_STEPS = 5_000_000
const MOST_EVENTS = 1000
const MOST_SKIPS = 20_000
/** One long sleep is no sign of a loop, so a day on the clock counts only together with this many skips. */
const MANY_SKIPS = 1000
const DAY = 86_400_000

/** Fibers that never rest still let the event loop turn after this many steps. */
const STEPS_IN_A_TURN = 50_000

/** In real milliseconds, how long the clock stands still for each thing that it may be waiting for. */
const WAIT_FOR = {
  /** A handler's promise, or the system. */
  work: 10_000,
  /** A real timer, which need not lead anywhere. */
  timer: 2000,
  /** The next piece of a handler's body, which need never come. */
  piece: 1000,
  /** All of a patient run's other promises together. */
  promises: 1000,
  /** A promise, before the test is called stuck. */
  lastPromise: 2000,
  /** A promise that the clock skipped past, and that has outlived its run. */
  straggler: 5000,
  /** A callback that nothing has told of, before the same. */
  callback: 200
}

// This is taken now, since a test runner may fake it later.
const realTimeout = setTimeout

const nextTurn = (): Promise<void> => new Promise((resolve) => afterInput(resolve))
const aMoment = (): Promise<void> => new Promise((resolve) => realTimeout(resolve, 1))

const lengthOf = (millis: number): string => Duration.format(Duration.millis(millis))

export interface Case {
  readonly faults: ReadonlyArray<Fault>
  readonly kinds: ReadonlyArray<Fault["kind"]>
  readonly logs: boolean
  /** Whether the clock waits a while for any promise, at a cost in real time. */
  readonly patient: boolean
}

/** What the test failed with, or else why it would never have ended. */
export type Failure = { readonly cause: unknown } | { readonly stuck: string }

export interface Outcome {
  readonly failure: Failure | undefined
  readonly story: ReadonlyArray<string>
  /** The faults that could have struck after the last one that did. */
  readonly further: ReadonlyArray<Fault>
  /** The faults whose points were not reached. */
  readonly unmet: ReadonlyArray<Fault>
  /** Whether it made any request or connection on a server that has the faults. */
  readonly usedNetwork: boolean
  /** Whether the clock skipped while a promise was pending, which a patient run might have seen settle. */
  readonly hurried: boolean
  /** Whether it waited for anything real, whose speed may change the order of events from run to run. */
  readonly raced: boolean
}

class Run implements Sandbox {
  readonly logs: boolean
  private readonly clock = new SkippingClock()
  private readonly fibers = new Set<Fiber>()
  private readonly work = new RealWork(this.fibers)
  private readonly faults: ChosenFaults
  private readonly story: Array<string> = []
  private notedAt = 0
  private steps = 0
  /** Fibers wait in `deferred` from this step on, until the event loop has turned. */
  private turnEndsAt = STEPS_IN_A_TURN
  private readonly deferred: Array<() => void> = []
  private readonly isPlain: boolean
  private patience: number
  private raced = false
  private cancelled = false

  constructor({ faults, kinds, logs, patient }: Case) {
    this.logs = logs
    this.isPlain = faults.length === 0
    this.patience = patient ? WAIT_FOR.promises : 0
    this.faults = new ChosenFaults(faults, kinds, (line) => this.note(line))
  }

  now(): number {
    return this.clock.now
  }

  sleep(millis: number): Effect.Effect<void> {
    return this.clock.sleep(millis)
  }

  schedule(task: () => void): void {
    if (this.steps < this.turnEndsAt) soon(task)
    else this.deferred.push(task)
  }

  onStep(): boolean {
    return ++this.steps > this.turnEndsAt
  }

  onStart(fiber: Fiber, parent: Fiber | undefined): void {
    this.fibers.add(fiber)
    this.work.onFork(fiber, parent)
  }

  onEnd(fiber: Fiber): void {
    this.fibers.delete(fiber)
    this.work.onEnd(fiber)
  }

  cancel(): void {
    this.cancelled = true
  }

  async play<R>(
    runtime: Compat.Runtime<R>,
    test: (faults: Faults) => Effect.Effect<unknown, unknown, R>
  ): Promise<Outcome> {
    const { faults, work } = this
    const main = Effect.provideService(
      Effect.suspend(() => test(faults)),
      Holds,
      work
    )
    let exit: Exit.Exit<unknown, unknown> | undefined
    let root: Fiber | undefined
    // Every run begins at the same point of the event loop, so that it takes the same course.
    await nextTurn()
    work.start()
    try {
      work.within(() => {
        root = Compat.runFork(sandboxed(runtime, this), main)
        root.addObserver((result) => {
          exit = result
        })
      })
      const stuck = await this.drive(() => exit !== undefined || this.cancelled)
      const { further, unmet, events } = faults
      const seen = { story: [...this.story], further: [...further], unmet, usedNetwork: events > 0 }
      await this.end(exit === undefined && root !== undefined ? [root] : [])
      const lingers = await this.endTheRest()
      const failure = failureOf(exit, stuck) ?? lingers
      if (failure !== undefined || this.isPlain) await this.awaitStragglers()
      return { ...seen, failure, hurried: work.hasOvertaken, raced: this.raced || work.hasBegunAny }
    } finally {
      // A fiber that could not be ended takes no further step.
      this.turnEndsAt = 0
      work.stop()
    }
  }

  private note(line: string): void {
    const { now } = this.clock
    if (now > this.notedAt) this.story.push(`(${lengthOf(now - this.notedAt)} later)`)
    this.notedAt = now
    this.story.push(line)
  }

  /** Interrupts fibers, and lets their finalizers run. */
  private async end(fibers: ReadonlyArray<Fiber>): Promise<string | undefined> {
    if (fibers.length === 0) return undefined
    this.work.within(() => fibers.forEach(Compat.interrupt))
    return this.drive(() => !fibers.some(Compat.isRunning))
  }

  /** Ends the fibers that outlive the test, and those that their finalizers fork. */
  private async endTheRest(): Promise<Failure | undefined> {
    for (let round = 0; this.fibers.size > 0; round++) {
      if (round === 10 || (await this.end([...this.fibers])) !== undefined)
        return { stuck: "it leaves a fiber that does not end when it is interrupted" }
    }
    return undefined
  }

  /** A promise that outlives the run's pools was not waiting for them. It may be loading a module for the next run. */
  private async awaitStragglers(): Promise<void> {
    const until = realNow() + WAIT_FOR.straggler
    while (this.work.hasStragglers && !this.cancelled && realNow() < until) await aMoment()
  }

  /** Runs fibers and moves the clock until `isDone`. If that will never be, it gives the reason. */
  private async drive(isDone: () => boolean): Promise<string | undefined> {
    const { clock, work } = this
    const isEndless = this.endlessFromNow()
    let skippedAt = realNow()
    let activeAt = skippedAt
    let idleTurns = 0
    for (;;) {
      const { steps } = this
      this.turnEndsAt = steps + STEPS_IN_A_TURN
      work.within(() => this.deferred.splice(0).forEach(soon))
      const began = realNow()
      // Most real work ends within a few turns, and a timer would take longer than those.
      await (idleTurns < 200 ? nextTurn() : aMoment())
      if (isDone()) return undefined
      const endless = isEndless()
      if (endless !== undefined) return endless
      const now = realNow()
      if (this.steps !== steps) {
        activeAt = now
        idleTurns = 0
        continue
      }
      idleTurns++
      const [quiet, wait] = [now - activeAt, clock.nextWait]
      const { hasPromise, inHandler } = work
      const isReading = work.isReadingBody(WAIT_FOR.piece)
      this.raced ||= inHandler || isReading
      if (isReading && now - skippedAt < WAIT_FOR.work) continue
      if (inHandler || work.isBusy) {
        if (quiet < WAIT_FOR.work) continue
        if (inHandler) return `a handler's promise has been pending for ${lengthOf(WAIT_FOR.work)} of real time`
      }
      // Real timers that keep a run going hold the clock no longer than a real one would take.
      const mayHold = now - skippedAt < Math.min(wait, WAIT_FOR.work)
      if (mayHold && quiet < WAIT_FOR.timer && work.hasTimer(WAIT_FOR.timer)) continue
      if (wait === Number.POSITIVE_INFINITY) {
        if (now - skippedAt > 3 * WAIT_FOR.work) return "real timers keep it going"
        if (quiet < WAIT_FOR.work && work.hasTimer(WAIT_FOR.work)) continue
        if (quiet < (hasPromise ? WAIT_FOR.lastPromise : WAIT_FOR.callback)) continue
        return "every fiber is waiting, and no timeout is set"
      }
      if (hasPromise && this.patience > 0) {
        this.patience -= now - began
        continue
      }
      work.overtake()
      work.within(() => clock.skip())
      skippedAt = activeAt = now
    }
  }

  /** Gives a function that says why the run is taken to be in a loop, once it has done too much from now on. */
  private endlessFromNow(): () => string | undefined {
    const { clock, faults } = this
    const from = { steps: this.steps, events: faults.events, skips: clock.skips, now: clock.now }
    return () => {
      const [skips, passed] = [clock.skips - from.skips, clock.now - from.now]
      if (faults.events - from.events > MOST_EVENTS) return `it has made over ${MOST_EVENTS} requests and connections`
      if (skips > MOST_SKIPS || (skips > MANY_SKIPS && passed > DAY))
        return `it is still waiting after ${lengthOf(passed)} on the clock`
      return this.steps - from.steps > MOST_STEPS ? `its fibers have taken over ${MOST_STEPS} steps` : undefined
    }
  }
}

const failureOf = (exit: Exit.Exit<unknown, unknown> | undefined, stuck: string | undefined): Failure | undefined => {
  const cause = exit?._tag === "Failure" ? exit.cause : undefined
  // A route's failure is a defect. It is the better account, both of an error that it led to and of a test that it hung.
  const defects = cause === undefined ? [] : Compat.defectsOf(cause)
  if (defects.length > 0) return { cause: defects[0] }
  if (stuck !== undefined) return { stuck }
  return cause && { cause: Cause.squash(cause) }
}

/** If it is interrupted, it ends the test's fibers before it returns. */
export const runCase = <R>(
  test: (faults: Faults) => Effect.Effect<unknown, unknown, R>,
  which: Case
): Effect.Effect<Outcome, never, R> =>
  Effect.flatMap(Compat.runtime<R>(), (runtime) =>
    Effect.suspend(() => {
      const run = new Run(which)
      const playing = run.play(runtime, test)
      const outcome = Effect.promise(() => playing)
      const cancel = Effect.sync(() => run.cancel())
      return Effect.onInterrupt(outcome, () => Effect.asVoid(Effect.andThen(cancel, outcome)))
    })
  )
