/** Byte helpers. This is the one module that uses `Buffer`. */
import { makeRoomFor } from "./bulkMemory.js"

type Slice = (this: Uint8Array, start: number, end: number) => string

// These read a range with no view made of it. A TextDecoder takes 1.5 times as long over 64 bytes.
const { latin1Slice, utf8Slice } = Buffer.prototype as Record<"latin1Slice" | "utf8Slice", Slice>

export const EMPTY: Uint8Array = new Uint8Array(0)

// Node's own pool has room for only two or three buffers of these sizes, and each refill costs a microsecond or two.
const SLAB_FROM = 2048
const SLAB_UP_TO = 4096
const SLAB_SIZE = 32 * 1024
let slab = EMPTY.buffer
let slabUsed = 0

/** Uninitialised bytes that may share memory with others: fill them all, and never hand them to a user. */
export const allocScratch = (size: number): Uint8Array => {
  if (size < SLAB_FROM || size > SLAB_UP_TO) return Buffer.allocUnsafe(size)
  if (slabUsed + size > slab.byteLength) {
    slab = Buffer.allocUnsafeSlow(SLAB_SIZE).buffer
    slabUsed = 0
  }
  slabUsed += size
  return new Uint8Array(slab, slabUsed - size, size)
}

/** Uninitialised bytes with an ArrayBuffer of their own: fill them all. */
export const allocOwned = (size: number): Uint8Array => {
  // Skipping the zero fill pays only for large blocks.
  if (size < 4096) return new Uint8Array(size)
  makeRoomFor(size, Buffer.allocUnsafeSlow)
  return new Uint8Array(Buffer.allocUnsafeSlow(size).buffer, 0, size)
}

/** A copy that is fit to hand to a user. */
export const copy = (bytes: Uint8Array): Uint8Array => {
  const owned = allocOwned(bytes.length)
  owned.set(bytes)
  return owned
}

/** A copy in scratch memory. */
export const copyScratch = (bytes: Uint8Array): Uint8Array => {
  const own = allocScratch(bytes.length)
  own.set(bytes)
  return own
}

export const concat = (parts: ReadonlyArray<Uint8Array>, alloc = allocOwned): Uint8Array => {
  let size = 0
  for (const part of parts) size += part.length
  const whole = alloc(size)
  let offset = 0
  for (const part of parts) {
    whole.set(part, offset)
    offset += part.length
  }
  return whole
}

/** One code unit for each byte. `TextDecoder("latin1")` is windows-1252, so it would not do. */
export const decodeLatin1 = (bytes: Uint8Array, start = 0, end = bytes.length): string =>
  latin1Slice.call(bytes, start, end)

/** One byte for each code unit, in scratch memory. */
export const encodeLatin1 = (text: string): Uint8Array => Buffer.from(text, "latin1")

/** Keeps a BOM, and replaces what is not UTF-8 with U+FFFD. */
export const decodeUtf8 = (bytes: Uint8Array, start = 0, end = bytes.length): string =>
  utf8Slice.call(bytes, start, end)

/** UTF-8, in scratch memory. */
export const encodeUtf8 = (text: string): Uint8Array => Buffer.from(text, "utf8")

export const utf8Length = (text: string): number => Buffer.byteLength(text)

export const encodeBase64 = (bytes: Uint8Array): string => btoa(decodeLatin1(bytes))
