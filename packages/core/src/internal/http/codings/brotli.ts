/** Brotli (RFC 7932), which has neither a wrapper nor a checksum. */
import type { Service } from "../../../Zlib.js"
import { ByteQueue } from "../../base/byteQueue.js"
import { type CodingReader, cutShort, type Decoding, positionOf, replay } from "./input.js"

/** Three empty metadata blocks, an empty last block, and a spare byte. */
const ENDING = Uint8Array.of(6, 6, 6, 3, 0)

/** The start of a stream is kept for `salvage` until its input or its output passes these. */
const KEPT_INPUT = 64 * 1024
const KEPT_OUTPUT = 1024 * 1024
/** The most input for one step, and so the most whose output a fault can take with it beyond that start. */
const STEP = 4096

/** A step that fails gives nothing. This goes over `start` again a byte at a time, for what follows the `given` bytes. */
function* salvage(zlib: Service, start: Uint8Array, given: number): Decoding {
  const decompressor = zlib.decompressor("br")
  try {
    let skip = given
    for (const byte of start) {
      for (const plain of replay(decompressor, [byte])) {
        yield plain.subarray(skip)
        skip = Math.max(0, skip - plain.length)
      }
    }
  } finally {
    decompressor.close()
  }
}

export const readBrotli: CodingReader = function* (input, zlib) {
  const decompressor = zlib.decompressor("br")
  let start: ByteQueue | undefined = new ByteQueue()
  let given = 0
  try {
    while (input.left > 0 || decompressor.full || (yield* input.more())) {
      const { at: from, bytes } = input
      const end = Math.min(from + STEP, bytes.length)
      let plain: Uint8Array
      try {
        plain = decompressor.step(input, end)
      } catch (fault) {
        start?.push(bytes.subarray(from, end))
        if (start !== undefined) yield* salvage(zlib, start.takeWhole(), given)
        throw fault
      }
      if (plain.length === 0 && input.at === from && input.left > 0) {
        if (decompressor.hidesFaults) throw new Error("the data is corrupt, or other bytes follow it")
        return
      }
      start?.push(bytes.subarray(from, input.at))
      given += plain.length
      if (start !== undefined && (start.size > KEPT_INPUT || given > KEPT_OUTPUT)) start = undefined
      yield plain
    }
    const position = positionOf(decompressor, ENDING)
    if (position === "inside" || (position === "between" && !input.framed)) throw cutShort()
  } finally {
    decompressor.close()
  }
}
