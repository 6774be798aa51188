import * as zlib from "node:zlib"
import { Bytes, type Zlib } from "@effect-gun/core/protocol"
import { type Create, Engine } from "./zlibEngine.js"
import { type DecodeWhole, FallbackEngine } from "./zlibFallback.js"
import { type Fitness, SAMPLE, tryDecompressor } from "./zlibTrial.js"

/** Node 22.15 has zstd, and its types for Node 20 do not. */
type Library = typeof zlib & {
  readonly createZstdDecompress: Create
  readonly zstdDecompressSync: DecodeWhole
  zstdCompressSync(bytes: Uint8Array): Uint8Array
}

export const hasZstd: boolean = (zlib as Library).createZstdDecompress !== undefined

const OUTPUT_SIZE = 64 * 1024
/** Making a context costs more than decoding a small body, so this many of each algorithm are kept for reuse. */
const MAX_IDLE = 4

interface Kind {
  readonly create: Create
  readonly flush: number
  readonly pack: (bytes: Uint8Array) => Uint8Array
  readonly fallback: () => FallbackEngine
  readonly idle: Array<Decompressor>
  /** Found when the algorithm is first used. */
  fitness?: Fitness
}

const { Z_BLOCK, Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY } = zlib.constants
const ZSTD_FLUSH = 1

const kindsOf = (library: Library): Record<Zlib.Algorithm, Kind> => ({
  deflate: {
    create: library.createInflateRaw,
    // Node does not count the output of a step that fails. Stopping after each block saves the blocks before a fault.
    flush: Z_BLOCK,
    pack: library.deflateRawSync,
    fallback: () => new FallbackEngine(library.inflateRawSync, Z_SYNC_FLUSH),
    idle: []
  },
  br: {
    create: library.createBrotliDecompress,
    flush: 0,
    pack: (bytes) => library.brotliCompressSync(bytes, { params: { [BROTLI_PARAM_QUALITY]: 0 } }),
    fallback: () => new FallbackEngine(library.brotliDecompressSync, BROTLI_OPERATION_FLUSH),
    idle: []
  },
  zstd: {
    create: library.createZstdDecompress,
    flush: 0,
    pack: library.zstdCompressSync,
    fallback: () => new FallbackEngine(library.zstdDecompressSync, ZSTD_FLUSH),
    idle: []
  }
})

class Decompressor implements Zlib.Decompressor {
  full = false
  private readonly engine: Engine | FallbackEngine
  private output: Uint8Array | undefined = undefined

  constructor(private readonly kind: Kind) {
    kind.fitness ??= tryDecompressor(kind.create, kind.flush, kind.pack(SAMPLE))
    this.engine = kind.fitness === "unfit" ? kind.fallback() : new Engine(kind.create)
  }

  step(input: Zlib.Input, end: number, output: Uint8Array = this.ownOutput()): Uint8Array {
    const size = this.engine.run(this.kind.flush, input, end, output)
    this.full = size === output.length
    return size === 0 ? Bytes.EMPTY : output.subarray(0, size)
  }

  close(): void {
    const { idle, fitness } = this.kind
    this.full = false
    if (this.engine.recycle(fitness === "reusable" && idle.length < MAX_IDLE)) idle.push(this)
  }

  private ownOutput(): Uint8Array {
    this.output ??= Bytes.allocOwned(OUTPUT_SIZE)
    return this.output
  }
}

export const decompressorsOf = (library: typeof zlib): Zlib.Service["decompressor"] => {
  const kinds = kindsOf(library as Library)
  return (algorithm) => kinds[algorithm].idle.pop() ?? new Decompressor(kinds[algorithm])
}

export const decompressor: Zlib.Service["decompressor"] = decompressorsOf(zlib)
