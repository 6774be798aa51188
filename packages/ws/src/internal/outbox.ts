import type { Socket } from "@effect-gun/core"
import { Fifo } from "@effect-gun/core/protocol"
import { LARGEST_POOLED, LONG_FRAME, recycle } from "./framePool.js"

/** A long frame is written in slices, so that each drain shows that the server is still taking it. */
const SLICE_SIZE = LARGEST_POOLED
/** One long frame fills the stream. Writing a few more at once saves a system call and a wait for each. */
const MOST_OVERSHOOT = 512 * 1024

/** Encoded frames on their way to the stream, in order. It holds bytes only while it is `blocked`. */
export class Outbox {
  /** Whether writing waits for a drain. */
  blocked = false
  /** The bytes that the stream has not been given yet. */
  size = 0
  /** The bytes that it has been given, in all. */
  handed = 0
  private readonly frames = new Fifo<Uint8Array>()
  /** The long frames written since the stream asked for a wait. */
  private excess: Array<Uint8Array> = []
  private overshoot = 0
  private ending = false

  constructor(private readonly stream: Socket.ByteStream) {}

  write(frame: Uint8Array): void {
    if (!this.blocked && frame.length <= SLICE_SIZE) {
      this.hand(frame)
      return
    }
    this.frames.push(frame)
    this.size += frame.length
    this.flush()
  }

  /** Ends the stream after the frames that are held. */
  end(): void {
    this.ending = true
    this.flush()
  }

  onDrain(): void {
    if (this.stream.freesOnDrain) for (const frame of this.excess) recycle(frame)
    this.excess = []
    this.overshoot = 0
    this.blocked = false
    this.flush()
  }

  /** Stops waiting for drains. A stream that is about to close reports none, and keeps a queue of its own. */
  handAll(): void {
    for (const frame of this.frames.clear()) this.stream.write(frame)
    this.handed += this.size
    this.size = 0
  }

  /** Frees the frames of a stream that is gone. `size` still says how much was never written. */
  discard(): void {
    this.frames.clear()
    this.excess = []
  }

  private hand(bytes: Uint8Array): void {
    this.handed += bytes.length
    if (this.stream.write(bytes)) return
    if (bytes.length >= LONG_FRAME) {
      this.excess.push(bytes)
      this.overshoot += bytes.length
    }
    this.blocked = bytes.length < LONG_FRAME || this.overshoot >= MOST_OVERSHOOT
  }

  private flush(): void {
    while (!this.blocked && this.size > 0) {
      let slice = this.frames.shift() as Uint8Array
      if (slice.length > SLICE_SIZE) {
        this.frames.unshift(slice.subarray(SLICE_SIZE))
        slice = slice.subarray(0, SLICE_SIZE)
      }
      this.size -= slice.length
      this.hand(slice)
    }
    if (this.ending && this.size === 0) {
      this.ending = false
      this.stream.end()
    }
  }
}
