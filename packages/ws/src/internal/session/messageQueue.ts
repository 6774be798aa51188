import { Fifo, type Loss } from "@effect-gun/core/protocol"
import { type Inbox, Signal } from "@effect-gun/core/upgrade"
import type * as Effect from "effect/Effect"
import type { ControlFrame, Message } from "../../Frame.js"
import { isMessage } from "../frames/frameWriter.js"
import { MAX_CONTROL_SIZE } from "../frames/wire.js"

/** The weight of unread messages at which the server is made to wait. */
export const QUEUE_CAPACITY = 1024 * 1024

/** About what a message costs besides its bytes, so that a run of empty ones fills the queue too. */
const ITEM_WEIGHT = 128

export type Received = Message | ControlFrame

export const weigh = (item: Received): number => ITEM_WEIGHT + (isMessage(item) ? item.length : MAX_CONTROL_SIZE)

/** One socket's messages that wait for a reader, and then its ending. */
export class MessageQueue implements Inbox<Received, Loss> {
  readonly changed = new Signal()
  readonly shared = true
  private readonly items = new Fifo<Received>()
  private capacity = QUEUE_CAPACITY
  private weight = 0
  private end: { readonly error: Loss; readonly result: Effect.Effect<void, Loss> } | undefined = undefined
  private listener: (() => void) | undefined = undefined

  /** `onRoom` is called when the queue has become at most half full. */
  constructor(private readonly onRoom: () => void) {}

  get size(): number {
    return this.items.size
  }

  get isEmpty(): boolean {
    return this.items.size === 0
  }

  get isFull(): boolean {
    return this.weight >= this.capacity
  }

  /** Why no more will come, even if that is a clean close. */
  get error(): Loss | undefined {
    return this.end?.error
  }

  widen(capacity: number): void {
    this.capacity = Math.max(this.capacity, capacity)
    this.onRoom()
  }

  /** Has `listener` called at each change. That is inside the parser's callback, so it must not take. */
  listen(listener: () => void): void {
    this.listener = listener
  }

  push(item: Received): void {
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
    if (size === 0) return []
    let items: Array<Received>
    if (most > 1 && most >= size) {
      items = this.items.clear()
      this.weight = 0
    } else {
      items = [this.items.shift() as Received]
      this.weight -= weigh(items[0])
    }
    if (this.weight <= this.capacity / 2) this.onRoom()
    return items
  }

  ending(): Effect.Effect<void, Loss> | undefined {
    return this.end?.result
  }

  private notify(): void {
    this.changed.notify()
    this.listener?.()
  }
}
