/** Compression on `node:zlib`. */
import * as zlib from "node:zlib"
import { afterInput, Zlib } from "@effect-gun/core/protocol"
import * as Layer from "effect/Layer"
import { compressor } from "./internal/compressor.js"
import { decompressor, hasZstd } from "./internal/decompressor.js"

/** For Node 21 to 22.1, which lack `zlib.crc32`. */
const bitwiseCrc32 = (bytes: Uint8Array, value: number): number => {
  let crc = ~value
  for (const byte of bytes) {
    crc ^= byte
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (0xedb88320 & -(crc & 1))
  }
  return ~crc >>> 0
}

/** Makes the `decompress` and `compress` options work. */
export const layer: Layer.Layer<never> = Layer.succeed(Zlib.Zlib, {
  zstd: hasZstd,
  compressor,
  decompressor,
  crc32: zlib.crc32 ?? bitwiseCrc32,
  defer: (task) => void afterInput(task)
})
