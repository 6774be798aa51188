import { concat, copy } from "./bytes.js"

const SMALL_PIECE = 1024
const LOOSE_PIECES = 32
const BLOCK_SIZE = 16 * 1024

/**
 * Owned copies of lent bytes, in order. Long runs of small pieces are packed into blocks, so that a peer that sends
 * a byte at a time costs memory by the byte and not by the piece.
 */
export class ByteQueue {
  size = 0
  private pieces: Array<Uint8Array> = []
  private block: Uint8Array | undefined = undefined
  private used = 0

  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return
    this.size += bytes.length
    if (bytes.length >= SMALL_PIECE || (this.block === undefined && this.pieces.length < LOOSE_PIECES)) {
      this.seal()
      this.pieces.push(copy(bytes))
      return
    }
    if (this.used + bytes.length > BLOCK_SIZE) this.seal()
    this.block ??= new Uint8Array(BLOCK_SIZE)
    this.block.set(bytes, this.used)
    this.used += bytes.length
  }

  /** Empties the queue, and gives its pieces. */
  take(): Array<Uint8Array> {
    this.seal()
    const pieces = this.pieces
    this.pieces = []
    this.size = 0
    return pieces
  }

  /** Empties the queue, and gives its bytes as one piece. */
  takeWhole(): Uint8Array {
    const pieces = this.take()
    return pieces.length === 1 ? pieces[0] : concat(pieces)
  }

  private seal(): void {
    if (this.block === undefined || this.used === 0) return
    this.pieces.push(this.block.slice(0, this.used))
    this.used = 0
  }
}
