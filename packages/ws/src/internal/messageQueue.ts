import { Fifo } from "@effect-gun/core/protocol"

/** The weight of unread items at which the source is made to wait. */
export const INBOX_CAPACITY = 1024 * 1024

/** About what an item costs besides its bytes, so that a run of empty messages fills the inbox too. */
export const ITEM_WEIGHT = 128

/** Why nothing more will come. A Stream ends without the error if that was `clean`. */
export interface Ending<E> {
  readonly error: E
  readonly clean: boolean
}

/** Received items that wait for a reader, and then the ending. */
export class Inbox<A, E> {
  capacity = INBOX_CAPACITY
  ending: Ending<E> | undefined = undefined
  private readonly items = new Fifo<A>()
  private weight = 0
  private readers: Array<() => void> = []

  /** `onRoom` is called when a read leaves the inbox at most half full. */
  constructor(
    private readonly weigh: (item: A) => number,
    private readonly onRoom: () => void
  ) {}

  get isEmpty(): boolean {
    return this.items.size === 0
  }

  get isFull(): boolean {
    return this.weight >= this.capacity
  }

  push(item: A): void {
    this.items.push(item)
    this.weight += this.weigh(item)
    this.wake()
  }

  end(ending: Ending<E>): void {
    this.ending ??= ending
    this.wake()
  }

  /** The oldest item of an inbox that is not empty. */
  takeOne(): A {
    const item = this.items.shift() as A
    this.weight -= this.weigh(item)
    if (this.weight <= this.capacity / 2) this.onRoom()
    return item
  }

  takeAll(): Array<A> {
    const items = this.items.clear()
    this.weight = 0
    this.onRoom()
    return items
  }

  /** Calls `reader` once, at the next item or the ending. It is given nothing, so nothing is lost if it has left. */
  wait(reader: () => void): void {
    this.readers.push(reader)
  }

  stopWaiting(reader: () => void): void {
    this.readers = this.readers.filter((other) => other !== reader)
  }

  private wake(): void {
    if (this.readers.length === 0) return
    const readers = this.readers
    this.readers = []
    for (const reader of readers) reader()
  }
}
