import * as zlib from "node:zlib"
import { Bytes, type Zlib } from "@effect-gun/core/protocol"
import { Engine } from "./zlibEngine.js"
import { type Fitness, tryCompressor } from "./zlibTrial.js"

const { Z_SYNC_FLUSH } = zlib.constants

interface Shared {
  readonly library: typeof zlib
  /** Found at the first use. */
  fitness?: Fitness
  /** A context takes 256 KiB, and longer to make than a small message does to compress. The last one closed is kept. */
  idle?: Compressor | undefined
}

class Compressor implements Zlib.Compressor {
  private readonly engine: Engine

  constructor(
    private readonly shared: Shared,
    readonly windowBits: number,
    readonly level: number
  ) {
    this.engine = new Engine((options) => shared.library.createDeflateRaw({ ...options, windowBits, level }))
  }

  compress(bytes: Uint8Array): Uint8Array {
    // Deflate can make data longer: by an eighth at worst, plus block headers.
    const output = Bytes.allocScratch(bytes.length + (bytes.length >>> 2) + 64)
    const size = this.engine.run(Z_SYNC_FLUSH, { bytes, at: 0 }, bytes.length, output)
    if (size === output.length) throw new Error("zlib gave more output than its bound allows")
    return output.subarray(0, size)
  }

  close(): void {
    const { shared } = this
    shared.idle?.engine.recycle(false)
    shared.idle = this.engine.recycle(shared.fitness === "reusable") ? this : undefined
  }
}

/** On the public API. A piece that refers to no earlier one is longer, but is as valid a part of the stream. */
const forgetful = (windowBits: number, level: number): Zlib.Compressor => ({
  compress: (bytes) => zlib.deflateRawSync(bytes, { windowBits, level, finishFlush: Z_SYNC_FLUSH }),
  close: () => {}
})

const inflate = (bytes: Uint8Array): Uint8Array => zlib.inflateRawSync(bytes, { finishFlush: Z_SYNC_FLUSH })

export const compressorsOf = (library: typeof zlib): Zlib.Service["compressor"] => {
  const shared: Shared = { library }
  return (windowBits, level) => {
    shared.fitness ??= tryCompressor(library.createDeflateRaw, Z_SYNC_FLUSH, inflate)
    if (shared.fitness === "unfit") return forgetful(windowBits, level)
    const kept = shared.idle
    if (kept?.windowBits !== windowBits || kept.level !== level) return new Compressor(shared, windowBits, level)
    shared.idle = undefined
    return kept
  }
}

export const compressor: Zlib.Service["compressor"] = compressorsOf(zlib)
