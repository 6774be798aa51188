/**
 * Memory for long writes, used again once a stream has let go of it. Fresh memory costs page faults and collections,
 * which together outweigh a copy several times over.
 *
 * The bytes of a block are written once and in order, in any number of pieces, and nothing else keeps them. A block
 * that never reaches a `BlockWriter` is simply collected.
 */
import type { ByteStream } from "../../Socket.js"
import { allocOwned, allocScratch } from "../base/bytes.js"

export const SMALLEST_BLOCK = 16 * 1024
export const LARGEST_BLOCK = 256 * 1024
/** An upload has a little over 1 MiB on its way, most often in pieces of 64 KiB. */
const MOST_SPARE = 32
/** Looking up the buffer of a frame's header would cost more than the odd lost block does. */
const SHORTEST_TAIL = 64

const spare: Array<ArrayBufferLike> = []
/** Where the bytes of each block in use end. */
const ends = new WeakMap<ArrayBufferLike, number>()

/** Uninitialised bytes to fill and write. The byte at `alignedAt` is on a boundary of eight. */
export const allocBlock = (size: number, alignedAt = 0): Uint8Array => {
  if (size < SMALLEST_BLOCK || size > LARGEST_BLOCK) {
    const room = allocScratch(size + 8)
    return new Uint8Array(room.buffer, room.byteOffset + (-(room.byteOffset + alignedAt) & 7), size)
  }
  const start = -alignedAt & 7
  let buffer = spare.pop()
  if (buffer === undefined || buffer.byteLength < start + size) buffer = allocOwned(size + 8).buffer
  ends.set(buffer, start + size)
  return new Uint8Array(buffer, start, size)
}

export const copyToBlock = (bytes: Uint8Array): Uint8Array => {
  const block = bytes.length < SMALLEST_BLOCK ? allocScratch(bytes.length) : allocBlock(bytes.length)
  block.set(bytes)
  return block
}

/** Writes to a stream, and takes back the blocks that the stream has finished with. */
export class BlockWriter {
  private awaitingDrain: Array<ArrayBufferLike> | undefined = undefined

  constructor(private readonly stream: ByteStream) {}

  write(bytes: Uint8Array): boolean {
    if (this.stream.write(bytes)) return true
    if (bytes.length < SHORTEST_TAIL || !this.stream.freesOnDrain) return false
    const { buffer } = bytes
    if (ends.get(buffer) === bytes.byteOffset + bytes.length) {
      ends.set(buffer, -1)
      this.awaitingDrain ??= []
      this.awaitingDrain.push(buffer)
    }
    return false
  }

  onDrain(): void {
    for (const buffer of this.awaitingDrain ?? []) if (spare.length < MOST_SPARE) spare.push(buffer)
    this.awaitingDrain = undefined
  }
}
