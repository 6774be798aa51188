/**
 * One run's time, scheduler and findings. Fibers, microtasks and timers all go through its queues, so a seed alone
 * decides the order of everything, and an exception from any callback lands here.
 */
import { Cause, Clock, Duration, Effect, Exit, Option, Supervisor } from "effect"
import { currentFiber } from "#effect"
import { soon } from "../../packages/core/src/internal/base/runtime/eventLoop.js"
import { seeded } from "../support/seeded.js"
import { Process } from "./process.js"

export type Invariant =
  | "ending"
  | "unprocessed"
  | "leak"
  | "messages"
  | "timeout"
  | "deadline"
  | "recovery"
  | "route"
  | "subscriptions"
  | "state"
  | "limit"
  | "cache"
  | "token"
  | "rate"
  | "events"
  | "policy"

/** Far beyond every timeout and stall, so what has not ended by then never will. */
const HORIZON = 3_600_000
const MAX_STEPS = 1_000_000
/** The operations after which a fiber yields on either Effect. */
const BUDGET = 2048

const { then } = Promise.prototype

/** The settled promise that the client uses as a cheaper `queueMicrotask`. */
const SETTLED = (() => {
  const callers = []
  Reflect.set(Promise.prototype, "then", function () {
    callers.push(this)
  })
  soon(() => {})
  Reflect.set(Promise.prototype, "then", then)
  return callers[0]
})()

/** Lets every promise go as far as it can. No timer or input of the real event loop gets a turn. */
const settlePromises = () => new Promise((resolve) => process.nextTick(resolve))

class Census extends Supervisor.AbstractSupervisor<void> {
  /** Each running fiber, and whether it is the simulated user's. */
  readonly fibers = new Map()
  spawning = false

  constructor(private readonly onDefect) {
    super()
  }

  get value() {
    return Effect.void
  }

  onStart(_context, _effect, parent, fiber) {
    this.fibers.set(fiber, this.spawning || (Option.isSome(parent) && this.fibers.get(parent.value) === true))
    this.spawning = false
  }

  onEnd(exit, fiber) {
    this.fibers.delete(fiber)
    if (Exit.isFailure(exit) && Cause.isDie(exit.cause)) this.onDefect(exit.cause)
  }
}

export class World {
  readonly random
  /** A calm run has delays and split reads, but no fault, so nothing in it may fail. */
  calm: boolean
  hedgesMiddleware = false
  readonly violations: Array<{ invariant: Invariant; what: string }> = []
  readonly counts: Record<string, number> = {}
  readonly census = new Census((cause) => this.violate("ending", `a fiber died: ${Cause.pretty(cause)}`))
  /** The sleeps on the Clock, and the timers of `setTimeout`. The simulator uses `after`, so all are the client's. */
  readonly sleeps = new Set()
  readonly process = new Process(this)
  now = 0
  /** Whether the client has timeouts that end any wait, so that a peer may stall for ever. */
  timesOut = false
  isHealed = false
  /** Whether the user goes through `fetch`, whose promises are then given a turn after each step. */
  usesPromises = false
  private steps = 0
  private tasks: Array<() => void> = []
  private readonly agenda = []
  private readonly yieldChance: number
  private readonly raceChance: number
  private faultRate: number

  constructor(
    seed: number,
    readonly log?: (line: string) => void
  ) {
    this.random = seeded(seed)
    this.calm = this.random.chance(0.125)
    this.faultRate = this.calm ? 0 : this.random.pick([0.3, 1, 1, 2])
    this.yieldChance = this.random.pick([0, 0, 0.02, 0.1])
    this.raceChance = this.random.pick([0, 0.3, 0.7])
  }

  /** A real fiber yields wherever its budget of operations runs out, which can be anywhere. */
  readonly scheduler = {
    scheduleTask: (task) => void this.tasks.push(task),
    shouldYield: ({ currentOpCount }) => {
      if (currentOpCount <= BUDGET) return currentOpCount > 8 && this.random.chance(this.yieldChance) ? 0 : false
      this.steps += BUDGET
      return 0
    }
  }

  readonly peerScheduler = { ...this.scheduler, shouldYield: () => false }

  /** What the client uses of the event loop besides its Clock. */
  private readonly globals = {
    queueMicrotask: this.scheduler.scheduleTask,
    setImmediate: (run) => this.process.after(0, run),
    setTimeout: (run, millis = 0) => {
      const timer = {}
      this.sleeps.add(timer)
      this.process.after(millis, () => this.sleeps.delete(timer) && run())
      return timer
    },
    clearTimeout: (timer) => void this.sleeps.delete(timer)
  }

  fault(probability: number): boolean {
    return this.random.chance(probability * this.faultRate)
  }

  /** No new fault is planned from now on. What has gone silent stays so. */
  heal(): void {
    this.faultRate = 0
    this.isHealed = true
  }

  /** Mostly nothing or next to it, so that events collide. */
  delay(): number {
    return this.random.pick([0, 0, 0, 1, 1, 2, 10])
  }

  /** A time from the very start to past the client's own timeouts. */
  moment(): number {
    return this.random.int(0, this.random.pick([2, 10, 10, 40, 40, 300, 1500, 7000]))
  }

  stall(): number {
    return this.timesOut && this.random.chance(0.3) ? Infinity : this.random.pick([100, 250, 1000, 2000, 5000, 20_000])
  }

  count(name: string, by = 1): void {
    this.counts[name] = (this.counts[name] ?? 0) + by
    this.note(name)
  }

  note(line: string): void {
    this.log?.(`${String(this.now).padStart(7)} ms  ${line}`)
  }

  violate(invariant: Invariant, what: string): void {
    this.note(`VIOLATION ${what}`)
    this.violations.push({ invariant, what })
  }

  after(millis: number, run: () => void) {
    const event = { at: this.now + millis, run }
    if (millis === Infinity) return event
    let index = this.agenda.length
    while (index > 0 && this.agenda[index - 1].at <= event.at) index--
    this.agenda.splice(index, 0, event)
    return event
  }

  pause(millis: number) {
    return Effect.async((resume) => void this.process.after(millis, () => resume(Effect.void)))
  }

  /** The client's Clock: the world's own time, or a TestClock that the caller of `play` keeps in step with it. */
  clock(testClock?) {
    const now = () => testClock?.unsafeCurrentTimeMillis() ?? this.now
    const nanos = () => BigInt(Math.round(now() * 1e6))
    const set = (duration, fiber) => {
      // Unlike a Latch, this wakes its fiber one task later on both versions of Effect.
      let [rung, wake] = [false, () => {}]
      const alarm = Effect.async((resume) => {
        wake = () => resume(Effect.void)
        if (rung) wake()
      })
      this.process.after(Math.ceil(Duration.toMillis(duration)), () => {
        rung = true
        wake()
      })
      // The pause between two attempts is taken in the caller's own fiber, and ends with that.
      if (!this.census.fibers.get(fiber)) this.sleeps.add(alarm)
      return alarm
    }
    const sleep = (duration) =>
      Effect.acquireUseRelease(
        Effect.map(currentFiber, (fiber) => set(duration, fiber)),
        (alarm) => testClock?.sleep(duration) ?? alarm,
        (alarm) => Effect.sync(() => this.sleeps.delete(alarm))
      )
    return {
      [Clock.ClockTypeId]: Clock.ClockTypeId,
      unsafeCurrentTimeMillis: now,
      unsafeCurrentTimeNanos: nanos,
      currentTimeMillis: Effect.sync(now),
      currentTimeNanos: Effect.sync(nanos),
      sleep
    }
  }

  /** Runs until nothing is left to happen, yielding each new time before it begins. */
  async *play(): AsyncGenerator<number> {
    while (await this.playInstant()) {
      const next = this.agenda.at(-1)
      if (next === undefined || next.at > HORIZON) return
      this.now = next.at
      yield next.at
    }
  }

  private async playInstant(): Promise<boolean> {
    const { queueMicrotask, setImmediate, setTimeout, clearTimeout } = globalThis
    const { usesPromises, scheduler } = this
    Object.assign(globalThis, this.globals)
    Reflect.set(Promise.prototype, "then", function (...handlers) {
      return usesPromises && this !== SETTLED ? then.apply(this, handlers) : scheduler.scheduleTask(handlers[0])
    })
    try {
      for (this.steps = 0; this.steps < MAX_STEPS; this.steps++) {
        const due = this.agenda.at(-1)?.at === this.now
        if (due && (this.tasks.length === 0 || this.random.chance(this.raceChance))) {
          this.guard(this.agenda.pop().run)
        } else if (this.tasks.length > 0) this.guard(this.tasks.shift())
        else return true
        if (usesPromises) await settlePromises()
      }
      this.violate("ending", "the client spins without waiting")
      return false
    } finally {
      Object.assign(globalThis, { queueMicrotask, setImmediate, setTimeout, clearTimeout })
      Reflect.set(Promise.prototype, "then", then)
    }
  }

  private guard(run): void {
    try {
      run()
    } catch (error) {
      this.violate("ending", `an exception escaped a callback: ${error.stack}`)
    }
  }
}
