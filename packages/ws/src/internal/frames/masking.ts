/** Writes masked frames (RFC 6455 §5.2, §5.3). A payload is masked in its copy, so the caller's bytes never change. */
import { allocBlock, Bytes } from "@effect-gun/core/protocol"
import { MASKED } from "./wire.js"

const KEY_SIZE = 4
const WORD_SIZE = 8
const WORTH_A_WORD_VIEW = 256

// Keys must be unpredictable (§10.3). A call to the generator costs more than a small frame, so it fills a batch.
const keys = new Uint8Array(2048 * KEY_SIZE)
let nextKey = keys.length

const wideKeyBytes = new Uint8Array(WORD_SIZE)
const wideKey = new BigInt64Array(wideKeyBytes.buffer)

const headerSize = (length: number): number => (length < 126 ? 2 : length < 65536 ? 4 : 10) + KEY_SIZE

/** Fills the bytes before `payloadAt`, which end with a fresh key. */
const writeHeader = (frame: Uint8Array, first: number, length: number, payloadAt: number): void => {
  const keyAt = payloadAt - KEY_SIZE
  frame[0] = first
  frame[1] = MASKED | (length < 126 ? length : length < 65536 ? 126 : 127)
  for (let at = keyAt - 1, rest = length; at >= 2; at--, rest = Math.floor(rest / 256)) frame[at] = rest % 256
  if (nextKey === keys.length) {
    globalThis.crypto.getRandomValues(keys)
    nextKey = 0
  }
  for (let at = keyAt; at < payloadAt; at++) frame[at] = keys[nextKey++]
}

/** Masks in place, four words a round. V8 compiles this to 64-bit integer code that allocates no BigInt. */
const maskWords = (words: BigInt64Array): void => {
  const key = wideKey[0]
  for (let at = 0; at < words.length; at += 4) {
    words[at] ^= key
    words[at + 1] ^= key
    words[at + 2] ^= key
    words[at + 3] ^= key
  }
}

/** Copies the payload to `at`, a word boundary, and masks it. Its first byte meets the key's byte number `phase`. */
const maskLong = (to: Uint8Array, at: number, payload: Uint8Array, key: Uint8Array, phase: number): void => {
  for (let byte = 0; byte < WORD_SIZE; byte++) wideKeyBytes[byte] = key[(phase + byte) % KEY_SIZE]
  to.set(payload, at)
  const whole = payload.length - (payload.length % (4 * WORD_SIZE))
  maskWords(new BigInt64Array(to.buffer, to.byteOffset + at, whole / WORD_SIZE))
  for (let byte = whole; byte < payload.length; byte++) to[at + byte] ^= wideKeyBytes[byte & 3]
}

/** A frame whose first byte, of flags and opcode, is `first`. */
export const maskedFrame = (first: number, payload: Uint8Array): Uint8Array => {
  const { length } = payload
  const payloadAt = headerSize(length)
  const keyAt = payloadAt - KEY_SIZE
  const isLong = length >= WORTH_A_WORD_VIEW
  const frame = isLong ? allocBlock(payloadAt + length, payloadAt) : Bytes.allocScratch(payloadAt + length)
  writeHeader(frame, first, length, payloadAt)
  if (isLong) maskLong(frame, payloadAt, payload, frame.subarray(keyAt, payloadAt), 0)
  else for (let at = 0; at < length; at++) frame[payloadAt + at] = payload[at] ^ frame[keyAt + (at & 3)]
  return frame
}

/** The same for a payload of `size` bytes in pieces: the header, and then each piece. The last is the result. */
export function* maskedPieces(
  first: number,
  size: number,
  pieces: ReadonlyArray<Uint8Array>
): Generator<Uint8Array, Uint8Array, void> {
  let bytes: Uint8Array = new Uint8Array(headerSize(size))
  writeHeader(bytes, first, size, bytes.length)
  const key = bytes.slice(-KEY_SIZE)
  let offset = 0
  for (const piece of pieces) {
    yield bytes
    bytes = allocBlock(piece.length)
    maskLong(bytes, 0, piece, key, offset)
    offset += piece.length
  }
  return bytes
}

/** The same for text. Short ASCII goes straight into the frame, which is quicker than a call to the UTF-8 encoder. */
export const maskedTextFrame = (first: number, text: string): Uint8Array => {
  if (text.length < 126) {
    const payloadAt = headerSize(text.length)
    const frame = Bytes.allocScratch(payloadAt + text.length)
    writeHeader(frame, first, text.length, payloadAt)
    let bits = 0
    for (let at = 0; at < text.length; at++) {
      const unit = text.charCodeAt(at)
      bits |= unit
      frame[payloadAt + at] = unit ^ frame[payloadAt - KEY_SIZE + (at & 3)]
    }
    if (bits < 0x80) return frame
  }
  return maskedFrame(first, Bytes.encodeUtf8(text))
}
