import { Fifo, type Loss } from "@effect-gun/core/protocol"
import { type Inbox, Signal } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type { ControlFrame, Message } from "../../Frame.js"
import { isMessage } from "../frames/frameWriter.js"
import { MAX_CONTROL_SIZE } from "../frames/wire.js"
import { overflowed } from "./errors.js"

/** The weight of unread messages at which the server is made to wait. */
export const QUEUE_CAPACITY = 1024 * 1024

/** The same while a call waits, since its reply may be behind them. */
const CALLS_CAPACITY = 8 * QUEUE_CAPACITY

/** About what a message costs besides its bytes, so that a run of empty ones fills the queue too. */
const ITEM_WEIGHT = 128

export type Received = Message | ControlFrame

export const weigh = (item: Received): number => ITEM_WEIGHT + (isMessage(item) ? item.length : MAX_CONTROL_SIZE)

/** Whoever reads a socket's messages, as the calls that are held up by them see it. */
export interface Readership {
  /** How many times the app has asked for a message. */
  readonly reads: number
  /** Whether a Stream or `forEach` is running. */
  readonly hasReader: boolean
  /** Makes room if it can, by dropping the later messages. Gives whether that began a gap. */
  discard(): boolean
}

/** One socket's messages that wait for a reader, and then its ending. */
export class MessageQueue implements Inbox<Received, Loss>, Readership {
  readonly changed = new Signal()
  readonly shared = true
  reads = 0
  private readers = 0
  private isReadingAhead = false
  /** How many messages have been dropped after the last of `items`, from `discard` until a reader comes to that gap. */
  private dropped: number | undefined = undefined
  private readonly items = new Fifo<Received>()
  private capacity = QUEUE_CAPACITY
  private weight = 0
  private end: { readonly error: Loss; readonly result: Effect.Effect<void, Loss> } | undefined = undefined
  private listener: (() => void) | undefined = undefined

  /** `onRoom` is called when the queue has become at most half full. */
  constructor(
    private readonly origin: string,
    private readonly onRoom: () => void
  ) {}

  get size(): number {
    return this.items.size
  }

  get isEmpty(): boolean {
    return this.items.size === 0
  }

  get isFull(): boolean {
    if (this.weight < this.capacity || this.dropped !== undefined) return false
    return !this.isReadingAhead || this.weight >= CALLS_CAPACITY
  }

  get hasReader(): boolean {
    return this.readers > 0
  }

  /** Why no more will come, even if that is a clean close. */
  get error(): Loss | undefined {
    return this.end?.error
  }

  widen(capacity: number): void {
    this.capacity = Math.max(this.capacity, capacity)
    this.onRoom()
  }

  /** Says whether any call waits for a reply. */
  readAhead(isWanted: boolean): void {
    const begins = isWanted && !this.isReadingAhead
    this.isReadingAhead = isWanted
    if (begins) this.onRoom()
  }

  discard(): boolean {
    this.dropped = 0
    this.onRoom()
    return true
  }

  /** A Stream or `forEach` reads from here until it calls `leave`. */
  open(): this {
    this.readers++
    return this
  }

  leave(): void {
    this.readers--
  }

  /** Has `listener` called at each change. That is inside the parser's callback, so it must not take. */
  listen(listener: () => void): void {
    this.listener = listener
  }

  push(item: Received): void {
    if (this.dropped !== undefined) {
      this.dropped++
      return
    }
    this.items.push(item)
    this.weight += weigh(item)
    this.notify()
  }

  /** `result` is what a reader of all the messages ends with. */
  finish(error: Loss, result: Effect.Effect<void, Loss>): void {
    this.end ??= { error, result }
    this.notify()
  }

  take(most: number): Array<Received> {
    const { size } = this.items
    this.reads++
    if (size === 0) return []
    let items: Array<Received>
    if (most > 1 && most >= size) {
      items = this.items.clear()
      this.weight = 0
    } else {
      items = [this.items.shift() as Received]
      this.weight -= weigh(items[0])
    }
    // A gap that is still empty ends as soon as a reader comes.
    if (this.dropped === 0) this.dropped = undefined
    if (this.weight <= this.capacity / 2 || (this.isReadingAhead && !this.isFull)) this.onRoom()
    return items
  }

  ending(): Effect.Effect<void, Loss> | undefined {
    return this.gap() ?? this.end?.result
  }

  /** The failure, given once, of a reader that has taken all the messages before those that were dropped. */
  gap(): Effect.Effect<never, Loss> | undefined {
    const { dropped } = this
    if (dropped === undefined) return undefined
    this.dropped = undefined
    return Effect.fail(overflowed(this.origin, dropped, undefined))
  }

  private notify(): void {
    this.changed.notify()
    this.listener?.()
  }
}
