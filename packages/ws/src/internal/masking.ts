/** Writes masked frames (RFC 6455 §5.2, §5.3). A payload is masked in its copy, so the caller's bytes never change. */
import { Bytes } from "@effect-gun/core/protocol"
import { allocFrame } from "./framePool.js"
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

/** Copies and masks the payload from `from`, a multiple of four, to its end. */
const maskBytes = (frame: Uint8Array, payloadAt: number, payload: Uint8Array, from: number): void => {
  const keyAt = payloadAt - KEY_SIZE
  for (let at = from; at < payload.length; at++) frame[payloadAt + at] = payload[at] ^ frame[keyAt + (at & 3)]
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

const largeFrame = (first: number, payload: Uint8Array): Uint8Array => {
  const payloadAt = headerSize(payload.length)
  const size = payloadAt + payload.length
  // The frame starts where it puts the payload on a word boundary, which a view of words requires.
  const room = allocFrame(size + WORD_SIZE)
  const start = room.byteOffset + WORD_SIZE - ((room.byteOffset + payloadAt) % WORD_SIZE)
  const frame = new Uint8Array(room.buffer, start, size)
  writeHeader(frame, first, payload.length, payloadAt)
  frame.set(payload, payloadAt)
  for (let at = 0; at < WORD_SIZE; at++) wideKeyBytes[at] = frame[payloadAt - KEY_SIZE + (at & 3)]
  const whole = payload.length - (payload.length % (4 * WORD_SIZE))
  maskWords(new BigInt64Array(room.buffer, start + payloadAt, whole / WORD_SIZE))
  maskBytes(frame, payloadAt, payload, whole)
  return frame
}

/** A frame whose first byte, of flags and opcode, is `first`. */
export const maskedFrame = (first: number, payload: Uint8Array): Uint8Array => {
  if (payload.length >= WORTH_A_WORD_VIEW) return largeFrame(first, payload)
  const payloadAt = headerSize(payload.length)
  const frame = Bytes.allocScratch(payloadAt + payload.length)
  writeHeader(frame, first, payload.length, payloadAt)
  maskBytes(frame, payloadAt, payload, 0)
  return frame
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
