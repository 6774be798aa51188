/**
 * Node's decompressors, a step at a time. Its public API offers only a whole buffer at once, or a trip to the thread
 * pool for each piece, so this drives the native handle as Node's own synchronous functions do.
 */
import * as zlib from "node:zlib"
import { Bytes, type Zlib } from "@effect-gun/core/protocol"

/** The parts of a zlib stream that Node's types leave out. */
interface Engine {
  readonly _handle: {
    writeSync(
      flush: number,
      from: Uint8Array,
      at: number,
      size: number,
      to: Uint8Array,
      toAt: number,
      room: number
    ): void
    onerror: (message: string, errno: number, code: string) => void
  }
  /** After a write: the room that is left, and the input that is left. */
  readonly _writeState: Uint32Array
  reset(): void
  close(): void
}

type Create = (options: { readonly chunkSize: number }) => unknown

const createZstd = (zlib as { createZstdDecompress?: Create }).createZstdDecompress

export const hasZstd: boolean = createZstd !== undefined

const OUTPUT_SIZE = 64 * 1024
/** Making a context costs more than decoding a small body, so this many of each algorithm are kept for reuse. */
const MAX_IDLE = 4

interface Kind {
  readonly create: Create | undefined
  readonly flush: number
  readonly idle: Array<Decompressor>
}

const kinds: Record<Zlib.Algorithm, Kind> = {
  // Node does not count the output of a step that fails. Stopping after each block saves the blocks before a fault.
  deflate: { create: zlib.createInflateRaw, flush: zlib.constants.Z_BLOCK, idle: [] },
  br: { create: zlib.createBrotliDecompress, flush: 0, idle: [] },
  zstd: { create: createZstd, flush: 0, idle: [] }
}

class Decompressor implements Zlib.Decompressor {
  full = false
  private readonly engine: Engine
  private readonly output = Bytes.allocOwned(OUTPUT_SIZE)
  private fault: Error | undefined = undefined

  constructor(private readonly kind: Kind) {
    // The stream's own buffer goes unused.
    this.engine = kind.create?.({ chunkSize: zlib.constants.Z_MIN_CHUNK }) as Engine
    this.engine._handle.onerror = (message, errno, code) => {
      this.fault = Object.assign(new Error(message), { errno, code })
    }
  }

  step(input: { readonly bytes: Uint8Array; at: number }, end: number): Uint8Array {
    const { engine, output } = this
    engine._handle.writeSync(this.kind.flush, input.bytes, input.at, end - input.at, output, 0, OUTPUT_SIZE)
    if (this.fault !== undefined) throw this.fault
    const room = engine._writeState[0]
    input.at = end - engine._writeState[1]
    this.full = room === 0
    return room === OUTPUT_SIZE ? Bytes.EMPTY : output.subarray(0, OUTPUT_SIZE - room)
  }

  close(): void {
    const { idle } = this.kind
    if (this.fault !== undefined || idle.length >= MAX_IDLE) this.engine.close()
    else {
      this.engine.reset()
      this.full = false
      idle.push(this)
    }
  }
}

export const decompressor = (algorithm: Zlib.Algorithm): Zlib.Decompressor =>
  kinds[algorithm].idle.pop() ?? new Decompressor(kinds[algorithm])
