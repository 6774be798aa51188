/** Compression on a runtime whose copy of zlib's private handle is not Node's. */
import * as zlib from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { ContentDecoder, formatsOf } from "../../core/src/internal/http/codings/decoder.js"
import { compressorsOf } from "../src/internal/compressor.js"
import { decompressorsOf, hasZstd } from "../src/internal/decompressor.js"
import { SAMPLE, tryCompressor, tryDecompressor } from "../src/internal/zlibTrial.js"

const DEFECTS = {
  "a reset that does nothing": (stream) => Object.assign(stream, { reset() {} }),
  "no handle": (stream) => Object.assign(stream, { _handle: undefined }),
  "counts that are not kept": (stream) => Object.assign(stream, { _writeState: new Uint32Array(2) })
}

const serviceWith = (defect) => {
  const spoil = ([name, make]) => [name, name.startsWith("create") ? (options) => defect(make(options)) : make]
  const library = Object.fromEntries(Object.entries(zlib).map(spoil))
  const [decompressor, compressor] = [decompressorsOf(library), compressorsOf(library)]
  return { decompressor, compressor, crc32: zlib.crc32, zstd: hasZstd, defer: setImmediate }
}

const decode = (service, coding, bytes, pieceSize = 1000) =>
  new Promise((resolve, reject) => {
    const pieces = []
    const decoder = new ContentDecoder(service, formatsOf(coding, service), {
      consumed() {},
      data: (piece) => pieces.push(Buffer.from(piece)),
      end: () => resolve(Buffer.concat(pieces).toString()),
      fail: reject
    })
    for (let at = 0; at < bytes.length; at += pieceSize) decoder.write(bytes.subarray(at, at + pieceSize))
    decoder.end(true)
  })

const TEXT = Array.from({ length: 30_000 }, (_, at) => (at * 7919) % 10_007).join()
const PACKED = Object.entries({ gzip: zlib.gzipSync, br: zlib.brotliCompressSync, zstd: zlib.zstdCompressSync })
  .filter(([, pack]) => pack !== undefined)
  .map(([coding, pack]) => [coding, pack(TEXT)])

it("Node's own handle passes the trial, so that the quick way is the one in use", () => {
  const { Z_BLOCK, Z_SYNC_FLUSH } = zlib.constants
  const inflate = (bytes) => zlib.inflateRawSync(bytes, { finishFlush: Z_SYNC_FLUSH })
  expect([
    tryDecompressor(zlib.createInflateRaw, Z_BLOCK, zlib.deflateRawSync(SAMPLE)),
    tryDecompressor(zlib.createBrotliDecompress, 0, zlib.brotliCompressSync(SAMPLE)),
    tryCompressor(zlib.createDeflateRaw, Z_SYNC_FLUSH, inflate)
  ]).toEqual(["reusable", "reusable", "reusable"])
})

describe.each(Object.keys(DEFECTS))("with %s", (name) => {
  it.each(PACKED)("%s bodies are whole, one after another, and a cut one fails", async (coding, packed) => {
    const service = serviceWith(DEFECTS[name])
    for (const size of [1000, packed.length]) expect(await decode(service, coding, packed, size)).toBe(TEXT)
    await expect(decode(service, coding, packed.subarray(0, packed.length >> 1))).rejects.toThrow()
  })

  it("each compressed stream can be read from its start", () => {
    const { compressor } = serviceWith(DEFECTS[name])
    for (const _ of [1, 2]) {
      const stream = compressor(15, 6)
      const pieces = [1, 2].map(() => Buffer.from(stream.compress(Buffer.from("again and again"))))
      stream.close()
      const plain = zlib.inflateRawSync(Buffer.concat(pieces), { finishFlush: zlib.constants.Z_SYNC_FLUSH })
      expect(plain.toString()).toBe("again and again".repeat(2))
    }
  })
})

it("without a handle, a body that would have to be held whole is refused", async () => {
  const bomb = zlib.deflateRawSync(Buffer.alloc(33 * 2 ** 20))
  const service = serviceWith(DEFECTS["no handle"])
  await expect(decode(service, "deflate", bomb, bomb.length)).rejects.toThrow("cannot decode so long a stream")
})
