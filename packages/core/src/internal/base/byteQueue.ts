import { allocOwned, concat, copy, copyScratch } from "./bytes.js"

const SCRATCH_PIECE = 4096
const SMALL_PIECE = 1024
const LOOSE_PIECES = 32
const SMALL_BLOCK = 16 * 1024
const BULK_BLOCK = 64 * 1024
/** After this many bytes in all, the queue is taken to carry a bulk transfer. */
const BULK = 1024 * 1024

/**
 * Lent bytes, kept in order. Each piece that it gives is the whole of an ArrayBuffer, so a user who keeps one holds
 * nothing else and can see nothing else.
 *
 * Runs of pieces are packed into blocks. A peer that sends a byte at a time then costs memory by the byte, and a bulk
 * transfer in short frames does not cost an allocation for each.
 */
export class ByteQueue {
  size = 0
  private total = 0
  private pieces: Array<Uint8Array> = []
  private block: Uint8Array | undefined = undefined
  private used = 0
  /** Whether the first piece is in scratch memory, and must be copied again before a user may have it. */
  private scratch = false
  /** Room for all that is expected. While it is set, it holds every byte of the queue. */
  private reserved: Uint8Array | undefined = undefined
  private offered: Uint8Array | undefined = undefined

  /** Memory for a source to read into. If it is filled and then pushed, it becomes a piece without a copy. */
  offerRoom(size: number): Uint8Array | undefined {
    if (this.reserved !== undefined) return undefined
    this.offered ??= allocOwned(size)
    return this.offered
  }

  push(bytes: Uint8Array): void {
    const { length } = bytes
    if (length === 0) return
    if (this.reserved !== undefined && this.size + length > this.reserved.length) this.unreserve()
    if (this.reserved !== undefined) this.reserved.set(bytes, this.size)
    else if (this.size === 0 && length < SCRATCH_PIECE) {
      // A small body is most often read as text, and an ArrayBuffer of its own would cost more than decoding it.
      this.pieces = [copyScratch(bytes)]
      this.scratch = true
    } else if (length === this.offered?.length && bytes.buffer === this.offered.buffer) {
      this.add(this.offered)
      this.offered = undefined
    } else if (this.isWorthPacking(length)) this.pack(bytes)
    else this.add(copy(bytes))
    this.size += length
    if (this.total < BULK) this.total += length
  }

  /** Makes one piece of all the bytes up to `total`, which spares joining them, and holding them twice meanwhile. */
  reserve(total: number): void {
    if (this.reserved !== undefined || total <= this.size) return
    const pieces = this.take()
    this.reserved = allocOwned(total)
    for (const piece of pieces) this.push(piece)
  }

  /** Empties the queue, and gives its pieces. Scratch memory is cheaper, but is not for a user's hands. */
  take(mayBeScratch = false): Array<Uint8Array> {
    this.unreserve()
    this.seal()
    const pieces = this.pieces
    if (this.scratch && !mayBeScratch) pieces[0] = copy(pieces[0])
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

  /** The same, but possibly in scratch memory. */
  takeScratch(): Uint8Array {
    this.scratch = false
    return this.takeWhole()
  }

  /** No more will come, so it lets go of the room that it has set aside. */
  trim(): void {
    this.seal()
    this.block = this.offered = undefined
  }

  private isWorthPacking(length: number): boolean {
    if (this.total >= BULK) return this.size > 0 && length < BULK_BLOCK
    return length < SMALL_PIECE && (this.block !== undefined || this.pieces.length >= LOOSE_PIECES)
  }

  private add(piece: Uint8Array): void {
    this.seal()
    this.pieces.push(piece)
  }

  private pack(bytes: Uint8Array): void {
    this.block ??= allocOwned(this.total >= BULK ? BULK_BLOCK : SMALL_BLOCK)
    const { block, used } = this
    const room = block.length - used
    block.set(bytes.length > room ? bytes.subarray(0, room) : bytes, used)
    this.used += bytes.length
    if (bytes.length < room) return
    this.pieces.push(block)
    this.block = undefined
    this.used = 0
    if (bytes.length > room) this.pack(bytes.subarray(room))
  }

  private unreserve(): void {
    const { reserved, size } = this
    if (reserved === undefined) return
    this.pieces = [size === reserved.length ? reserved : copy(reserved.subarray(0, size))]
    this.reserved = undefined
  }

  private seal(): void {
    if (this.block === undefined || this.used === 0) return
    this.pieces.push(copy(this.block.subarray(0, this.used)))
    this.used = 0
  }
}
