/** Compression on `node:zlib`. */
import * as zlib from "node:zlib"
import { Zlib } from "@effect-gun/core/protocol"
import * as Layer from "effect/Layer"
import { NodeStream } from "./internal/nodeStream.js"
import { rawDeflate } from "./internal/rawDeflate.js"

// Each chunk is one trip to the thread pool, so larger ones than the default 16 KiB decode faster.
const options = { chunkSize: 64 * 1024 }

const decompressors = {
  gzip: zlib.createGunzip,
  deflate: zlib.createInflate,
  "deflate-raw": zlib.createInflateRaw,
  br: zlib.createBrotliDecompress
}

/** Makes the `decompress` and `compress` options work. */
export const layer: Layer.Layer<never> = Layer.succeed(Zlib.Zlib, {
  ...rawDeflate,
  decompressor: (format) => new NodeStream(decompressors[format](options))
})
