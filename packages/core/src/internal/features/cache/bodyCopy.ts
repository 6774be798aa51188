/** Copies a body into an entry as it arrives, at the server's pace and not at that of its reader. */

import { ByteQueue } from "../../base/byteQueue.js"
import { copy, copyScratch } from "../../base/bytes.js"
import type { BodyEnd, BodyWatcher } from "../../transport/call/watcher.js"
import { type Entry, SMALL_BODY } from "./entry.js"

/** The memory that is left for the bodies which are still arriving. */
export class CopyBudget {
  readonly largest: number

  constructor(
    public free: number,
    maxEntrySize: number
  ) {
    this.largest = Math.min(free, maxEntrySize)
  }
}

type CopyState = "open" | "tooLarge" | "corrupt" | BodyEnd

export class BodyCopy implements BodyWatcher {
  readonly seesWire = true
  state: CopyState = "open"
  private isReported = false
  size = 0
  private queue: ByteQueue | undefined = undefined

  constructor(
    readonly entry: Entry,
    private readonly owner: { onCopy(copy: BodyCopy): void },
    private readonly budget: CopyBudget,
    /** The Content-Length, or NaN. */
    private readonly declared: number
  ) {
    if (declared > budget.largest) this.state = "tooLarge"
  }

  get isOpen(): boolean {
    return this.state === "open"
  }

  /** Tells the owner of the state now, and of each change. */
  report(): void {
    this.isReported = true
    this.owner.onCopy(this)
  }

  onData(bytes: Uint8Array): boolean {
    if (this.state !== "open") return false
    const { budget } = this
    if (bytes.length > budget.free || this.size + bytes.length > budget.largest) {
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
    budget.free -= bytes.length
    return true
  }

  onEnd(how: BodyEnd): void {
    if (this.state === "open" && how === "whole" && this.queue !== undefined) this.entry.body = this.queue.takeWhole()
    if (this.state === "open") this.become(how)
  }

  onCorrupt(): void {
    if (this.state === "open" || this.state === "whole") this.become("corrupt")
  }

  private become(state: CopyState): void {
    this.state = state
    this.budget.free += this.size
    this.size = 0
    this.queue = undefined
    if (this.isReported) this.owner.onCopy(this)
  }
}
