/** A server's side of the wire, written apart from the code under test. */
import { seeded as generator } from "../../../test/support/seeded.js"

export const bytes = (data: string | Uint8Array | ReadonlyArray<number>): Uint8Array =>
  typeof data === "string" ? new TextEncoder().encode(data) : new Uint8Array(data)

export const hex = (digits: string): Uint8Array => bytes(Buffer.from(digits.replaceAll(" ", ""), "hex"))

export const join = (...parts: ReadonlyArray<Uint8Array>): Uint8Array => bytes(Buffer.concat(parts))

/** A header, from its first byte: 0x81 is a final text frame. */
export const header = (first: number, length: number): Uint8Array => {
  if (length < 126) return bytes([first, length])
  const extended = Buffer.alloc(8)
  extended.writeBigUInt64BE(BigInt(length))
  return length < 65536 ? join(bytes([first, 126]), extended.subarray(6)) : join(bytes([first, 127]), extended)
}

export const frame = (first: number, payload: string | Uint8Array = ""): Uint8Array =>
  join(header(first, bytes(payload).length), bytes(payload))

export const closePayload = (code: number, reason: string | Uint8Array = ""): Uint8Array =>
  join(bytes([code >> 8, code & 0xff]), bytes(reason))

export const close = (code: number, reason?: string | Uint8Array): Uint8Array => frame(0x88, closePayload(code, reason))

/** One message, in frames of `size` bytes. `first` is its opcode and reserved bits. */
export const fragments = (first: number, payload: Uint8Array, size: number): Uint8Array => {
  const frames: Array<Uint8Array> = []
  for (let at = 0; at < payload.length; at += size) {
    frames.push(
      frame((at === 0 ? first : 0) | (at + size >= payload.length ? 0x80 : 0), payload.subarray(at, at + size))
    )
  }
  return bytes(Buffer.concat(frames))
}

export interface Sent {
  readonly first: number
  readonly payload: Uint8Array
}

export const sent = (first: number, payload: string | Uint8Array = ""): Sent => ({ first, payload: bytes(payload) })

/** Reads whole client frames, which must be masked and give their length in its shortest form. */
export const parse = (wire: Uint8Array): Array<Sent> => {
  const buffer = Buffer.from(wire)
  const frames: Array<Sent> = []
  for (let at = 0; at < buffer.length; ) {
    if (buffer[at + 1] < 0x80) throw new Error("a client frame is not masked")
    const short = buffer[at + 1] & 0x7f
    const length =
      short < 126 ? short : short === 126 ? buffer.readUInt16BE(at + 2) : Number(buffer.readBigUInt64BE(at + 2))
    if (header(0, length)[1] !== short) throw new Error("a client frame's length is not in its shortest form")
    const keyAt = at + header(0, length).length
    const payload = bytes(buffer.subarray(keyAt + 4, keyAt + 4 + length))
    if (payload.length < length) throw new Error("a client frame is cut short")
    for (let index = 0; index < length; index++) payload[index] ^= buffer[keyAt + (index % 4)]
    frames.push({ first: buffer[at], payload })
    at = keyAt + 4 + length
  }
  return frames
}

/** A seeded source of integers below a bound. */
export const seeded = (seed: number): ((bound: number) => number) => {
  const { int } = generator(seed)
  return (bound) => int(0, bound - 1)
}

/** Bytes that do not compress. */
export const noise = (size: number, seed = 1): Uint8Array => {
  const next = seeded(seed)
  const data = new Uint8Array(size)
  for (let at = 0; at < size; at++) data[at] = next(256)
  return data
}

/** ASCII that repeats itself at near and far distances. */
export const prose = (size: number, seed = 1): string => {
  const next = seeded(seed)
  let text = ""
  while (text.length < size) text += `word${next(900)} `
  return text.slice(0, size)
}

/** Deep equality of long arrays is too slow for a matcher. */
export const same = (actual: unknown, expected: string | Uint8Array): boolean =>
  typeof expected === "string"
    ? actual === expected
    : actual instanceof Uint8Array && Buffer.compare(actual, expected) === 0
