import type { Socket } from "@effect-gun/core"
import { BlockWriter, Fifo, LARGEST_BLOCK, SMALLEST_BLOCK } from "@effect-gun/core/protocol"
import { LongMessage, PIECE_SIZE } from "../frames/longMessage.js"

/** A long frame is written in slices, so that each drain shows that the server is still taking it. */
const SLICE_SIZE = LARGEST_BLOCK
/** One long frame fills the stream. Writing a few more at once saves a system call and a wait for each. */
const MOST_OVERSHOOT = 512 * 1024

/** Encoded frames and long messages on their way to the stream, in order. It holds any only while it is `blocked`. */
export class Outbox {
  /** The bytes that the stream has not been given yet. A long message counts at its length before compression. */
  size = 0
  /** The bytes that it has been given, in all, counted in the same way. */
  handed = 0
  private readonly writer: BlockWriter
  private readonly items = new Fifo<Uint8Array | LongMessage>()
  private awaitsDrain = false
  private awaitsTurn = false
  /** The bytes of the long frames written since the stream asked for a wait. */
  private overshoot = 0
  /** A piece's worth of this earns the event loop a turn. */
  private compressed = 0
  private ending = false

  constructor(
    private readonly stream: Socket.ByteStream,
    /** Asks for a call of `onTurn`, once the event loop has had one. */
    private readonly askForTurn: () => void
  ) {
    this.writer = new BlockWriter(stream)
  }

  get blocked(): boolean {
    return this.awaitsDrain || this.awaitsTurn
  }

  write(item: Uint8Array | LongMessage): void {
    if (!this.blocked && item.length <= SLICE_SIZE && !(item instanceof LongMessage)) {
      this.handed += item.length
      this.hand(item)
      return
    }
    this.items.push(item)
    this.size += item.length
    this.flush()
  }

  /** Ends the stream after the frames that are held. */
  end(): void {
    this.ending = true
    this.flush()
  }

  onDrain(): void {
    this.writer.onDrain()
    this.overshoot = 0
    this.awaitsDrain = false
    this.flush()
  }

  onTurn(): void {
    this.awaitsTurn = false
    this.flush()
  }

  /** Stops reading the memory of any sender. */
  detach(): void {
    for (const item of this.items.clear()) {
      if (item instanceof LongMessage) item.detach()
      this.items.push(item)
    }
  }

  /** Stops waiting. A stream that is about to close reports no drains, and keeps a queue of its own. */
  handAll(): void {
    while (this.items.size > 0) this.hand(this.takeBytes())
  }

  /** Frees the frames of a stream that is gone. `size` still says how much was never written. */
  discard(): void {
    this.items.clear()
    this.ending = false
  }

  private hand(bytes: Uint8Array): void {
    if (bytes.length === 0 || this.writer.write(bytes)) return
    if (bytes.length >= SMALLEST_BLOCK) this.overshoot += bytes.length
    this.awaitsDrain = bytes.length < SMALLEST_BLOCK || this.overshoot >= MOST_OVERSHOOT
  }

  private takeBytes(): Uint8Array {
    const item = this.items.peek() as Uint8Array | LongMessage
    if (item instanceof LongMessage) {
      const { done, value } = item.steps.next()
      if (done) this.remove(item.length)
      return value
    }
    const slice = item.subarray(0, SLICE_SIZE)
    this.remove(slice.length)
    if (item.length > SLICE_SIZE) this.items.unshift(item.subarray(SLICE_SIZE))
    return slice
  }

  private remove(size: number): void {
    this.items.shift()
    this.size -= size
    this.handed += size
  }

  private flush(): void {
    while (!this.blocked && this.items.size > 0) {
      const item = this.items.peek()
      if (item instanceof LongMessage) this.compressed += item.length
      this.hand(this.takeBytes())
      if (this.compressed < PIECE_SIZE) continue
      this.compressed = 0
      this.awaitsTurn = true
      this.askForTurn()
    }
    if (this.ending && this.size === 0) {
      this.ending = false
      this.stream.end()
    }
  }
}
