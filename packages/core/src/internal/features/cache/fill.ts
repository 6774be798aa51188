/** Copies a body into an entry as it arrives, at the server's pace and not at that of its reader. */

import { ByteQueue } from "../../base/byteQueue.js"
import { copy, copyScratch } from "../../base/bytes.js"
import type { BodyEnd, Tap } from "../../transport/call/responseBody.js"
import { type Entry, SMALL_BODY } from "./entry.js"

/** The memory for the bodies that are on their way. */
export class Room {
  readonly largest: number

  constructor(
    public free: number,
    maxEntrySize: number
  ) {
    this.largest = Math.min(free, maxEntrySize)
  }
}

type FillState = "open" | "tooLarge" | BodyEnd

export class Fill implements Tap {
  state: FillState = "open"
  private isWatched = false
  private size = 0
  private queue: ByteQueue | undefined = undefined

  constructor(
    readonly entry: Entry,
    readonly watcher: { onFill(fill: Fill): void },
    private readonly room: Room,
    /** The Content-Length, or NaN. */
    private readonly declared: number
  ) {
    if (declared > room.largest) this.state = "tooLarge"
  }

  get isOpen(): boolean {
    return this.state === "open"
  }

  /** Tells the watcher of the state now, and of each change. */
  watch(): void {
    this.isWatched = true
    this.watcher.onFill(this)
  }

  onData(bytes: Uint8Array): boolean {
    if (this.state !== "open") return false
    const { room } = this
    if (bytes.length > room.free || this.size + bytes.length > room.largest) {
      this.become("tooLarge")
      return false
    }
    // Most bodies come in one piece, which then needs no second copy.
    if (this.size === 0 && bytes.length === this.declared)
      this.entry.body = bytes.length <= SMALL_BODY ? copyScratch(bytes) : copy(bytes)
    else {
      if (this.queue === undefined) {
        this.queue = new ByteQueue()
        this.queue.push(this.entry.body)
      }
      this.queue.push(bytes)
    }
    this.size += bytes.length
    room.free -= bytes.length
    return true
  }

  onEnd(how: BodyEnd): void {
    if (this.state === "open" && how === "whole" && this.queue !== undefined) this.entry.body = this.queue.takeWhole()
    if (this.state === "open" || (this.state === "whole" && how === "corrupt")) this.become(how)
  }

  private become(state: FillState): void {
    this.state = state
    this.room.free += this.size
    this.size = 0
    this.queue = undefined
    if (this.isWatched) this.watcher.onFill(this)
  }
}
