/** Copies a body into an entry as it arrives, at the server's pace and not at that of its reader. */

import { ByteQueue } from "../../base/byteQueue.js"
import { copy, copyScratch } from "../../base/bytes.js"
import type { BodyEnd, BodyWatcher } from "../../transport/call/watcher.js"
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

type FillState = "open" | "tooLarge" | "corrupt" | BodyEnd

export class Fill implements BodyWatcher {
  readonly seesWire = true
  state: FillState = "open"
  private isReported = false
  private size = 0
  private queue: ByteQueue | undefined = undefined

  constructor(
    readonly entry: Entry,
    private readonly trip: { onFill(fill: Fill): void },
    private readonly room: Room,
    /** The Content-Length, or NaN. */
    private readonly declared: number
  ) {
    if (declared > room.largest) this.state = "tooLarge"
  }

  get isOpen(): boolean {
    return this.state === "open"
  }

  /** Tells the trip of the state now, and of each change. */
  report(): void {
    this.isReported = true
    this.trip.onFill(this)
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
    if (this.state === "open") this.become(how)
  }

  onCorrupt(): void {
    if (this.state === "open" || this.state === "whole") this.become("corrupt")
  }

  private become(state: FillState): void {
    this.state = state
    this.room.free += this.size
    this.size = 0
    this.queue = undefined
    if (this.isReported) this.trip.onFill(this)
  }
}
