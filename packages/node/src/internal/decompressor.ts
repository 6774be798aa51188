import * as zlib from "node:zlib"
import { Bytes, type Zlib } from "@effect-gun/core/protocol"
import { isDeno } from "./runtime.js"
import { type Create, Engine } from "./zlibEngine.js"

/** Node 22.15 has zstd, and its types for Node 20 do not. */
const { createZstdDecompress } = zlib as typeof zlib & { readonly createZstdDecompress: Create }

export const hasZstd: boolean = createZstdDecompress !== undefined

const OUTPUT_SIZE = 64 * 1024
/** Making a context costs more than decoding a small body, so this many of each algorithm are kept for reuse. */
const MAX_IDLE = 4

interface Kind {
  readonly create: Create
  readonly flush: number
  readonly idle: Array<Decompressor>
}

const kinds: Record<Zlib.Algorithm, Kind> = {
  // Node does not count the output of a step that fails. Stopping after each block saves the blocks before a fault.
  deflate: { create: zlib.createInflateRaw, flush: zlib.constants.Z_BLOCK, idle: [] },
  br: { create: zlib.createBrotliDecompress, flush: 0, idle: [] },
  zstd: { create: createZstdDecompress, flush: 0, idle: [] }
}

class Decompressor implements Zlib.Decompressor {
  full = false
  readonly hidesFaults: boolean
  private readonly engine: Engine
  private output: Uint8Array | undefined = undefined

  constructor(private readonly kind: Kind) {
    this.engine = new Engine(kind.create)
    this.hidesFaults = isDeno && kind === kinds.br
  }

  step(input: Zlib.Input, end: number, output: Uint8Array = this.ownOutput()): Uint8Array {
    const size = this.engine.run(this.kind.flush, input, end, output)
    this.full = size === output.length
    return size === 0 ? Bytes.EMPTY : output.subarray(0, size)
  }

  close(): void {
    const { idle } = this.kind
    this.full = false
    if (this.engine.recycle(idle.length < MAX_IDLE)) idle.push(this)
  }

  private ownOutput(): Uint8Array {
    this.output ??= Bytes.allocOwned(OUTPUT_SIZE)
    return this.output
  }
}

export const decompressor: Zlib.Service["decompressor"] = (algorithm) =>
  kinds[algorithm].idle.pop() ?? new Decompressor(kinds[algorithm])
