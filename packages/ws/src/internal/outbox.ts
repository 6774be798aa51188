import type { Socket } from "@effect-gun/core"
import { Fifo } from "@effect-gun/core/protocol"

/** A long frame is written in slices, so that each drain shows that the server is still taking it. */
const SLICE_SIZE = 256 * 1024

/** Encoded frames on their way to the stream, in order. It holds bytes only while it is `blocked`. */
export class Outbox {
  /** Whether the stream has asked for a wait. */
  blocked = false
  /** The bytes that the stream has not been given yet. */
  size = 0
  private readonly frames = new Fifo<Uint8Array>()
  private ending = false

  constructor(private readonly stream: Socket.ByteStream) {}

  write(frame: Uint8Array): void {
    if (!this.blocked && frame.length <= SLICE_SIZE) {
      this.blocked = !this.stream.write(frame)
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
    this.blocked = false
    this.flush()
  }

  /** Frees the frames of a stream that is gone. `size` still says how much was never written. */
  discard(): void {
    this.frames.clear()
  }

  private flush(): void {
    while (!this.blocked && this.size > 0) {
      let slice = this.frames.shift() as Uint8Array
      if (slice.length > SLICE_SIZE) {
        this.frames.unshift(slice.subarray(SLICE_SIZE))
        slice = slice.subarray(0, SLICE_SIZE)
      }
      this.size -= slice.length
      this.blocked = !this.stream.write(slice)
    }
    if (this.ending && this.size === 0) {
      this.ending = false
      this.stream.end()
    }
  }
}
