/** Compression on `node:zlib`. */
import * as zlib from "node:zlib"
import { afterInput, Zlib } from "@effect-gun/core/protocol"
import * as Layer from "effect/Layer"
import { compressor } from "./internal/compressor.js"
import { decompressor, hasZstd } from "./internal/decompressor.js"

/** Makes the `decompress` and `compress` options work. */
export const layer: Layer.Layer<never> = Layer.succeed(Zlib.Zlib, {
  zstd: hasZstd,
  compressor,
  decompressor,
  crc32: zlib.crc32,
  defer: (task) => void afterInput(task)
})
