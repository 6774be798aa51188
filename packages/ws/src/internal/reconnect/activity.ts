import type { Timers } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"

/** How long after its last read an app still counts as reading. A loop over `receive` shows in no other way. */
const IDLE_MILLIS = 30_000

/** Calls `enter` as `wait` starts, and the function that it returns as `wait` ends. */
export const during = <A, E>(wait: Effect.Effect<A, E>, enter: () => () => void): Effect.Effect<A, E> => {
  let leave: (() => void) | undefined
  const entered = Effect.suspend(() => {
    leave = enter()
    return wait
  })
  return Compat.onEnd(entered, () => leave?.())
}

/** Tells an app that only sends, whose unread messages must not hold it up, from one that reads slowly. */
export class Activity {
  /** How many times the app has asked for a message. */
  reads = 0
  private readonly startedAt: number
  private readers = 0
  private lastReadAt = Number.NEGATIVE_INFINITY
  private waitingSenders = 0
  private sentWhileFull = false

  /** `onChange` is called when the app may have come to count as one that only sends. */
  constructor(
    private readonly timers: Timers,
    private readonly onChange: () => void
  ) {
    this.startedAt = timers.now()
  }

  /** Whether a Stream or `forEach` is running, or a `receive` is waiting. */
  get hasReader(): boolean {
    return this.readers > 0
  }

  /** Whether a loop over `receive` may be running, or the app has just started and may be about to read. */
  get mayReadSoon(): boolean {
    return this.timers.now() < Math.max(this.lastReadAt, this.startedAt) + IDLE_MILLIS
  }

  /** The milliseconds until the app counts as one that only sends, if nothing changes. */
  get sendOnlyIn(): number {
    if (this.hasReader || !this.isSending) return Number.POSITIVE_INFINITY
    return this.lastReadAt + IDLE_MILLIS - this.timers.now()
  }

  /** The same, with time for an app that has just started to finish its sends and begin reading. */
  get discardIn(): number {
    return Math.max(this.sendOnlyIn, this.startedAt + IDLE_MILLIS - this.timers.now())
  }

  onRead(): void {
    this.lastReadAt = this.timers.now()
    this.sentWhileFull = false
  }

  /** A Stream, `forEach` or `receive` is reading, however slowly, until the returned function is called. */
  readonly addReader = (): (() => void) => {
    this.readers++
    return () => {
      this.readers--
      this.onRead()
      if (this.isSending) this.onChange()
    }
  }

  onSendWhileFull(): void {
    if (this.sentWhileFull) return
    this.sentWhileFull = true
    this.onChange()
  }

  /** A sender waits for a socket, or for room on one, until the returned function is called. */
  readonly addWaitingSender = (): (() => void) => {
    if (this.waitingSenders++ === 0) this.onChange()
    return () => void this.waitingSenders--
  }

  private get isSending(): boolean {
    return this.sentWhileFull || this.waitingSenders > 0
  }
}
