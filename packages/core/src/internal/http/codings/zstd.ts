/** Zstandard (RFC 8878). Its frames and blocks are followed here, since Node does not say where a stream was cut. */
import type { Decompressor } from "../../../Zlib.js"
import { EMPTY } from "../../base/bytes.js"
import { type CodedInput, type CodingReader, cutShort, type Decoding, littleEndian, replay } from "./input.js"

const MAGIC = [0x28, 0xb5, 0x2f, 0xfd]
const SKIPPABLE_MAGIC = [0x50, 0x2a, 0x4d, 0x18]
const SINGLE_SEGMENT = 0x20
const HAS_CHECKSUM = 4
const RLE_BLOCK = 1

function* content(input: CodedInput, decompressor: Decompressor, size: number): Decoding {
  for (let rest = size; rest > 0 || decompressor.full; ) {
    if (!decompressor.full && !(yield* input.more())) throw cutShort()
    const from = input.at
    const plain = decompressor.step(input, from + Math.min(rest, input.left))
    rest -= input.at - from
    yield plain
  }
}

/** Reads what follows a frame's magic number. */
function* frame(input: CodedInput, decompressor: Decompressor): Decoding {
  const [flags] = yield* input.exactly(1)
  const single = flags & SINGLE_SEGMENT ? 1 : 0
  yield* replay(decompressor, [...MAGIC, flags])
  // The window size, the dictionary's id and the content's size.
  yield* content(input, decompressor, 1 - single + [0, 1, 2, 4][flags & 3] + [single, 2, 4, 8][flags >> 6])
  for (let last = false; !last; ) {
    const header = yield* input.exactly(3)
    last = (header[0] & 1) === 1
    yield* replay(decompressor, header)
    yield* content(input, decompressor, ((header[0] >> 1) & 3) === RLE_BLOCK ? 1 : littleEndian(header) >> 3)
    // A flush ends a block, and leaves no other mark.
    if (!last && !(yield* input.more()) && input.framed) return
  }
  if (flags & HAS_CHECKSUM) {
    const checksum = yield* input.upTo(4)
    if (checksum.length < 4 && !input.framed) throw cutShort()
    yield* replay(decompressor, checksum)
  }
}

export const readZstd: CodingReader = function* (input, zlib) {
  for (let first = true; ; first = false) {
    const magic = yield* input.upTo(4)
    if (magic.length === 0) return
    const skippable = magic.every((byte, at) => (at === 0 ? byte & 0xf0 : byte) === SKIPPABLE_MAGIC[at])
    if (!skippable && magic.some((byte, at) => byte !== MAGIC[at])) {
      if (first) throw new Error("incorrect header check")
      return
    }
    if (magic.length < 4) {
      if (first || magic.length > 1 || !input.framed) throw cutShort()
      return
    }
    if (skippable) {
      if (!(yield* input.skip(littleEndian(yield* input.exactly(4))))) throw cutShort()
      yield EMPTY
      continue
    }
    const decompressor = zlib.decompressor("zstd")
    try {
      yield* frame(input, decompressor)
    } finally {
      decompressor.close()
    }
  }
}
