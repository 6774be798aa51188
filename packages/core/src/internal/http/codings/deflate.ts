/**
 * DEFLATE and its two wrappers, gzip (RFC 1952) and zlib (RFC 1950). The wrappers are read here because zlib's own
 * reader cannot tell a missing trailer from a cut block, and takes what follows a gzip stream for a corrupt member.
 * Strict, it refuses bodies that browsers read; lenient, it gives half a body as whole.
 */
import type { Service } from "../../../Zlib.js"
import {
  type CodedInput,
  type CodingReader,
  cutShort,
  type Decoding,
  littleEndian,
  positionOf,
  replay
} from "./input.js"

/** An empty final block, and a spare byte. */
const ENDING = Uint8Array.of(1, 0, 0, 0xff, 0xff, 0)
/** The last four bytes of a flush. */
const FLUSH_MARKER = 0x0000ffff

const FHCRC = 2
const FEXTRA = 4
const FNAME = 8
const FCOMMENT = 16
const RESERVED_FLAGS = 0xe0

/** Reads blocks, from the bytes in `taken` on, and shows `observe` what they give if a wrapper has a use for it. */
function* blocks(
  input: CodedInput,
  zlib: Service,
  observe?: (plain: Uint8Array) => void,
  taken?: Array<number>
): Decoding {
  const decompressor = zlib.decompressor("deflate")
  try {
    let tail = -1
    if (taken !== undefined) {
      yield* replay(decompressor, taken)
      for (const byte of taken) tail = (tail << 8) | byte
    }
    while (input.left > 0 || decompressor.full || (yield* input.more())) {
      const { at: from, bytes } = input
      const plain = decompressor.step(input, bytes.length)
      if (plain.length === 0 && input.at === from && input.left > 0) return
      for (let at = Math.max(from, input.at - 4); at < input.at; at++) tail = (tail << 8) | bytes[at]
      observe?.(plain)
      yield plain
    }
    const position = positionOf(decompressor, ENDING)
    const flushed = position === "between" && tail === FLUSH_MARKER
    if (position !== "ended" && !(flushed && input.framed)) throw cutShort()
  } finally {
    decompressor.close()
  }
}

/** A trailer may stop early in a framed body, but as much of it as is there must be right. */
function* trailer(input: CodedInput, expected: ReadonlyArray<number>): Decoding {
  const found = yield* input.upTo(expected.length)
  const wrong = found.findIndex((byte, at) => byte !== expected[at])
  if (wrong >= 0) throw new Error(wrong < 4 ? "incorrect data check" : "incorrect length check")
  if (found.length < expected.length && !input.framed) throw cutShort()
}

const lowByteFirst = (word: number): Array<number> => [word & 255, (word >>> 8) & 255, (word >>> 16) & 255, word >>> 24]

const adler32 = (bytes: Uint8Array, value: number): number => {
  let low = value & 0xffff
  let high = value >>> 16
  for (let at = 0; at < bytes.length; ) {
    // The sums stay within 31 bits for a run of this length.
    for (const end = Math.min(at + 2048, bytes.length); at < end; at++) {
      low += bytes[at]
      high += low
    }
    low %= 65521
    high %= 65521
  }
  return (high << 16) | low
}

const isZlibHeader = ([method, flags]: ReadonlyArray<number>): boolean =>
  (method & 0x0f) === 8 && method >> 4 <= 7 && flags !== undefined && ((method << 8) | flags) % 31 === 0

function* zlibBody(input: CodedInput, zlib: Service, header: ReadonlyArray<number>): Decoding {
  if (header[1] & 0x20) throw new Error("the stream needs a preset dictionary")
  let sum = 1
  yield* blocks(input, zlib, (plain) => {
    sum = adler32(plain, sum)
  })
  yield* trailer(input, lowByteFirst(sum).reverse())
}

/** "deflate" means the zlib format, but some servers send the bare stream. The first two bytes tell. */
export const readDeflate: CodingReader = function* (input, zlib) {
  const start = yield* input.upTo(2)
  yield* isZlibHeader(start) ? zlibBody(input, zlib, start) : blocks(input, zlib, undefined, start)
}

/** Passes over the optional fields that follow the `fixed` ten bytes of a gzip header. */
function* optionalFields(input: CodedInput, zlib: Service, fixed: Array<number>): Decoding {
  const flags = fixed[3]
  if (flags & RESERVED_FLAGS) throw new Error("unknown header flags set")
  let crc = zlib.crc32(Uint8Array.from(fixed), 0)
  if (flags & FEXTRA) {
    const size = yield* input.exactly(2)
    const extra = yield* input.exactly(littleEndian(size))
    crc = zlib.crc32(Uint8Array.from(size.concat(extra)), crc)
  }
  for (const field of [FNAME, FCOMMENT]) {
    for (let zero = -1; flags & field && zero < 0; ) {
      if (!(yield* input.more())) throw cutShort()
      zero = input.bytes.indexOf(0, input.at)
      const end = zero < 0 ? input.bytes.length : zero + 1
      crc = zlib.crc32(input.bytes.subarray(input.at, end), crc)
      input.at = end
    }
  }
  if (flags & FHCRC && littleEndian(yield* input.exactly(2)) !== (crc & 0xffff)) throw new Error("header crc mismatch")
}

const MEMBER_START = [0x1f, 0x8b, 8]

const isGzipMagic = (bytes: ReadonlyArray<number>): boolean => bytes[0] === 0x1f && bytes[1] === 0x8b

export const readGzip: CodingReader = function* (input, zlib) {
  const start = yield* input.exactly(2)
  // curl reads the zlib format under this name too.
  if (isZlibHeader(start)) return yield* zlibBody(input, zlib, start)
  let header = start.concat(yield* input.upTo(8))
  if (!isGzipMagic(header) || (header[2] ?? 8) !== 8) throw new Error("incorrect header check")
  do {
    if (header.length < 10) throw cutShort()
    if (header[3] !== 0) yield* optionalFields(input, zlib, header)
    let crc = 0
    let size = 0
    yield* blocks(input, zlib, (plain) => {
      if (plain.length > 0) crc = zlib.crc32(plain, crc)
      size += plain.length
    })
    yield* trailer(input, lowByteFirst(crc).concat(lowByteFirst(size)))
    header = yield* input.upTo(10)
  } while (isGzipMagic(header) && (header[2] ?? 8) === 8)
  if (header.length === 1 && header[0] === 0x1f) throw cutShort()
  // What has two of a member's first three bytes is a damaged member, and not padding.
  if (MEMBER_START.filter((byte, at) => header[at] === byte).length > 1) throw new Error("incorrect header check")
}
