import { allocOwned, allocScratch, concat, copy } from "./bytes.js"

const SCRATCH_PIECE = 4096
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
  /** Whether the first piece is in scratch memory, and must be copied again before a user may have it. */
  private scratch = false
  /** Room for all that is expected. While it is set, it holds every byte of the queue. */
  private reserved: Uint8Array | undefined = undefined

  push(bytes: Uint8Array): void {
    if (bytes.length === 0) return
    if (this.reserved !== undefined && this.size + bytes.length > this.reserved.length) this.unreserve()
    this.reserved?.set(bytes, this.size)
    this.size += bytes.length
    if (this.reserved !== undefined) return
    if (this.size === bytes.length && bytes.length < SCRATCH_PIECE) {
      // A small body is most often read as text, and an ArrayBuffer of its own would cost more than decoding it.
      const piece = allocScratch(bytes.length)
      piece.set(bytes)
      this.pieces = [piece]
      this.scratch = true
      return
    }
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

  /** Makes one piece of all the bytes up to `total`, which spares joining them, and holding them twice meanwhile. */
  reserve(total: number): void {
    if (this.reserved !== undefined || total <= this.size) return
    const pieces = this.take()
    this.reserved = allocOwned(total)
    for (const piece of pieces) this.push(piece)
  }

  /** Empties the queue, and gives its pieces. */
  take(): Array<Uint8Array> {
    this.unreserve()
    this.seal()
    const pieces = this.pieces
    if (this.scratch) pieces[0] = copy(pieces[0])
    this.scratch = false
    this.pieces = []
    this.size = 0
    return pieces
  }

  /** Empties the queue, and gives its bytes as one piece. */
  takeWhole(): Uint8Array {
    const pieces = this.take()
    return pieces.length === 1 ? pieces[0] : concat(pieces)
  }

  /** The same, but possibly in scratch memory, which is not for a user's hands. */
  takeScratch(): Uint8Array {
    this.scratch = false
    return this.takeWhole()
  }

  private unreserve(): void {
    const { reserved, size } = this
    if (reserved === undefined) return
    this.pieces = [size === reserved.length ? reserved : copy(reserved.subarray(0, size))]
    this.reserved = undefined
  }

  private seal(): void {
    if (this.block === undefined || this.used === 0) return
    this.pieces.push(this.block.slice(0, this.used))
    this.used = 0
  }
}
