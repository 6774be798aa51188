/**
 * Memory for long frames, used again once the stream has let go of it. Fresh memory costs page faults and collections,
 * which together outweigh the masking.
 */
import { Bytes } from "@effect-gun/core/protocol"

export const LONG_FRAME = 16 * 1024
/** No larger than an outbox slice, so a pooled frame is always written whole. */
export const LARGEST_POOLED = 256 * 1024
const MOST_SPARE = 8

const spare: Array<Uint8Array> = []

/** At least `size` bytes, with any content. */
export const allocFrame = (size: number): Uint8Array => {
  if (size < LONG_FRAME) return Bytes.allocScratch(size)
  const room = size <= LARGEST_POOLED ? spare.pop() : undefined
  return room !== undefined && room.length >= size ? room : Bytes.allocOwned(size)
}

/** Takes back a frame of at least `LONG_FRAME` bytes, to which nothing else refers. */
export const recycle = ({ buffer }: Uint8Array): void => {
  if (buffer.byteLength <= LARGEST_POOLED && spare.length < MOST_SPARE) spare.push(new Uint8Array(buffer))
}
