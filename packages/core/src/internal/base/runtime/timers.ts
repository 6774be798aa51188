/** All the timers of a connection or pool, served by one alarm on Effect's Clock. */
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { afterInput } from "./eventLoop.js"
import { Fibers } from "./fibers.js"

const liveClock = Compat.liveClock
const LONGEST_TIMEOUT = 2 ** 31 - 1

/** An alarm that rings this late, or a turn of the event loop that takes this long, shows that the process stood still. */
const STALL_MILLIS = 50

/** The most extra time that a timer gets for passing during a stall. */
const GRACE_MILLIS = 1000

/** A Clock sleeps in whole nanoseconds and adds them up in floating point, so it can stop short by up to this much. */
const ROUNDING_MILLIS = 0.001

/** One turn of the event loop. What is written in a turn leaves at its end, so no wait can begin before then. */
interface Turn {
  readonly seenAt: number
  endedAt: number
}

let currentTurn: Turn | undefined

const endTurn = (): void => {
  if (currentTurn !== undefined) currentTurn.endedAt = performance.now()
  currentTurn = undefined
}

const thisTurn = (): Turn => {
  if (currentTurn === undefined) afterInput(endTurn)
  currentTurn ??= { seenAt: performance.now(), endedAt: 0 }
  return currentTurn
}

interface Alarm {
  cancel(): void
  hold(hold: boolean): void
}

// The live Clock's own sleep cannot let the process exit, which an idle pool must, so its timer is set directly.
const liveAlarm = (millis: number, ring: () => void): Alarm => {
  const handle = setTimeout(ring, Math.min(Math.max(Math.ceil(millis), 1), LONGEST_TIMEOUT))
  const node = handle as { ref?(): void; unref?(): void }
  const clear = clearTimeout
  return { cancel: () => clear(handle), hold: (hold) => (hold ? node.ref?.() : node.unref?.()) }
}

/** A callback that can be set to run later, any number of times. */
export class Timer {
  at = Number.POSITIVE_INFINITY
  index = -1
  millis = 0
  /** `at`, before any time was added for a stall. */
  dueAt = Number.POSITIVE_INFINITY
  /** The turn in which it was set, on the live Clock, until it has been given time for a stall. */
  turn: Turn | undefined = undefined

  constructor(
    private readonly timers: Timers,
    readonly expire: () => void
  ) {}

  get isSet(): boolean {
    return this.index >= 0
  }

  /** Whether its time has passed though it has not run, as happens when the process stalls. */
  get isOverdue(): boolean {
    return this.isSet && this.timers.now() > this.dueAt
  }

  restart(): void {
    this.set(this.millis)
  }

  /** Replaces any earlier setting. Infinity clears it. */
  set(millis: number): void {
    if (millis === Number.POSITIVE_INFINITY) this.clear()
    else this.timers.place(this, millis)
  }

  /** `set` for a fixed time, such as a deadline, which is not put off when the process stalls. */
  setExactly(millis: number): void {
    this.set(millis)
    this.turn = undefined
  }

  clear(): void {
    if (this.index >= 0) this.timers.remove(this)
  }
}

/** A binary heap of timers. The alarm is moved only for an earlier one, so most requests never touch it. */
export class Timers {
  private readonly heap: Array<Timer> = []
  private alarm: Alarm | undefined = undefined
  private alarmAt = Number.POSITIVE_INFINITY
  /** The global that set the alarm. A test runner drops its fake timers when it puts the real ones back. */
  private alarmBy: unknown = undefined
  /** The latest time that a Clock other than the live one has slept until. */
  private reached = Number.NEGATIVE_INFINITY
  private held = true
  private closed = false

  constructor(
    readonly clock: Clock.Clock,
    private readonly fibers: Fibers
  ) {}

  /** Milliseconds from an arbitrary start. On the live Clock they never jump, as the time of day can. */
  now(): number {
    if (this.clock === liveClock) return performance.now()
    const now = Compat.millisOf(this.clock)
    return now < this.reached && this.reached - now <= ROUNDING_MILLIS ? this.reached : now
  }

  /** A time in this turn of the event loop. Reading the live Clock costs a tenth of a small WebSocket message. */
  roughNow(): number {
    return this.clock === liveClock ? thisTurn().seenAt : this.now()
  }

  get isLive(): boolean {
    return this.clock === liveClock
  }

  timer(expire: () => void): Timer {
    return new Timer(this, expire)
  }

  /** Whether the alarm keeps the process running, which it does at first. */
  holdProcess(hold: boolean): void {
    if (this.held === hold) return
    this.held = hold
    this.alarm?.hold(hold)
  }

  close(): void {
    this.closed = true
    for (const timer of this.heap.splice(0)) timer.index = -1
    this.alarm?.cancel()
    this.alarm = undefined
  }

  place(timer: Timer, millis: number): void {
    if (this.closed) return
    const now = this.now()
    // A wait too short to change the sum would be set again and again on a Clock that stands still.
    timer.at = timer.dueAt = millis > 0 && now + millis === now ? now + ROUNDING_MILLIS : now + millis
    timer.millis = millis
    if (this.clock === liveClock) timer.turn = thisTurn()
    if (timer.index < 0) timer.index = this.heap.push(timer) - 1
    this.settle(timer)
    if (timer.at < this.alarmAt) this.arm(timer.at)
    else if (this.alarmBy !== setTimeout && this.alarm !== undefined) this.arm(this.heap[0].at)
  }

  remove(timer: Timer): void {
    const last = this.heap.pop() as Timer
    if (last !== timer) {
      last.index = timer.index
      this.settle(last)
    }
    timer.index = -1
  }

  private settle(timer: Timer): void {
    const heap = this.heap
    let index = timer.index
    while (index > 0 && heap[(index - 1) >> 1].at > timer.at) index = this.move((index - 1) >> 1, index)
    for (let child = index * 2 + 1; child < heap.length; child = index * 2 + 1) {
      if (child + 1 < heap.length && heap[child + 1].at < heap[child].at) child++
      if (heap[child].at >= timer.at) break
      index = this.move(child, index)
    }
    heap[index] = timer
    timer.index = index
  }

  /** Gives `from`, which is now vacant. */
  private move(from: number, to: number): number {
    this.heap[to] = this.heap[from]
    this.heap[to].index = to
    return from
  }

  private arm(at: number): void {
    this.alarm?.cancel()
    this.alarmAt = at
    this.alarmBy = setTimeout
    if (this.clock === liveClock) {
      this.alarm = liveAlarm(at - this.now(), () => {
        const now = this.now()
        afterInput(() => this.alarmAt === at && this.ring(now))
      })
      if (!this.held) this.alarm.hold(false)
      return
    }
    // Rounding up would leave the timer waiting when the Clock is moved to its very time.
    const nanos = Math.floor((at - Compat.millisOf(this.clock)) * 1e6)
    const sleep = nanos > 0 ? this.clock.sleep(Duration.millis(nanos / 1e6)) : Effect.void
    // The yield lets input that is due at the same moment go first, and keeps a timer from ringing inside `set`.
    const rung = Effect.map(Effect.andThen(sleep, Compat.yieldNow), () => {
      if (this.alarmAt !== at) return
      this.reached = at
      this.ring(this.now())
    })
    const fiber = this.fibers.fork(rung)
    this.alarm = { cancel: () => this.fibers.interrupt(fiber), hold: () => {} }
  }

  /** Runs the timers that had passed at `now`, which was before the latest input was read. */
  private ring(now: number): void {
    this.alarm = undefined
    // Callbacks set timers; none of them arms the alarm until all have run.
    this.alarmAt = Number.NEGATIVE_INFINITY
    try {
      while (this.heap.length > 0 && this.heap[0].at <= now) {
        const timer = this.heap[0]
        if (this.excuses(timer, now)) continue
        this.remove(timer)
        timer.expire()
      }
    } finally {
      this.alarmAt = Number.POSITIVE_INFINITY
      if (this.heap.length > 0) this.arm(this.heap[0].at)
    }
  }

  /**
   * Moves a timer on, once, if a stall used up its time: the request may not have left, and a handshake or a
   * decompression needs several turns to finish.
   */
  private excuses(timer: Timer, now: number): boolean {
    const { turn, millis, at } = timer
    if (turn === undefined) return false
    timer.turn = undefined
    if (turn.endedAt + millis - at >= STALL_MILLIS) timer.at = turn.endedAt + millis
    if (now - timer.at >= STALL_MILLIS) timer.at = now + Math.min(millis, GRACE_MILLIS)
    this.settle(timer)
    return timer.at > now
  }
}

/** Timers on the fiber's Clock, for whoever has no connection's to use. The caller closes them. */
export const makeTimers: Effect.Effect<Timers> = Effect.map(
  Effect.all([Effect.clockWith(Effect.succeed), Compat.runtime<never>()]),
  ([clock, runtime]) => new Timers(clock, new Fibers(runtime))
)

/** Not `Effect.sleep`, which after a stall of the process would end before the input that is waiting has been read. */
export const timeLimit = (millis: number): Effect.Effect<void> =>
  Effect.flatMap(makeTimers, (timers) =>
    Compat.onEnd(
      Compat.callback<void>((resume) => timers.timer(() => resume(Effect.void)).set(millis)),
      () => timers.close()
    )
  )
