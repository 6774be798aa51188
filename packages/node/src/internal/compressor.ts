import * as zlib from "node:zlib"
import { Bytes, type Zlib } from "@effect-gun/core/protocol"
import { Engine } from "./zlibEngine.js"

const { Z_SYNC_FLUSH } = zlib.constants

/** A context takes 256 KiB, and longer to make than a small message does to compress. The last one closed is kept. */
let idle: Compressor | undefined

class Compressor implements Zlib.Compressor {
  private readonly engine: Engine

  constructor(
    readonly windowBits: number,
    readonly level: number
  ) {
    this.engine = new Engine((options) => zlib.createDeflateRaw({ ...options, windowBits, level }))
  }

  compress(bytes: Uint8Array): Uint8Array {
    // Deflate can make data longer: by an eighth at worst, plus block headers.
    const output = Bytes.allocScratch(bytes.length + (bytes.length >>> 2) + 64)
    const size = this.engine.run(Z_SYNC_FLUSH, { bytes, at: 0 }, bytes.length, output)
    if (size === output.length) throw new Error("zlib gave more output than its bound allows")
    return output.subarray(0, size)
  }

  close(): void {
    idle?.engine.recycle(false)
    idle = this.engine.recycle(true) ? this : undefined
  }
}

export const compressor: Zlib.Service["compressor"] = (windowBits, level) => {
  const kept = idle
  if (kept?.windowBits !== windowBits || kept.level !== level) return new Compressor(windowBits, level)
  idle = undefined
  return kept
}
