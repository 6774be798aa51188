/**
 * A zlib stream, a step at a time. Node's public API offers only a new context for each buffer, or a trip to the thread
 * pool for each piece, so this drives the native handle as Node's own synchronous functions do.
 */
import * as zlib from "node:zlib"
import type { Zlib } from "@effect-gun/core/protocol"

import { isNode } from "./runtime.js"

/** The parts of a zlib stream that Node's types leave out. */
interface Stream {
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

export type Create = (options: { readonly chunkSize: number }) => unknown

export class Engine {
  private readonly stream: Stream
  private fault: Error | undefined = undefined

  constructor(create: Create) {
    // The stream's own buffer goes unused.
    this.stream = create({ chunkSize: zlib.constants.Z_MIN_CHUNK }) as Stream
    this.stream._handle.onerror = (message, errno, code) => {
      this.fault = Object.assign(new Error(message), { errno, code })
    }
  }

  /** Moves `input.at` past what it used, and gives the size of the output. */
  run(flush: number, input: Zlib.Input, end: number, output: Uint8Array): number {
    const { _handle, _writeState } = this.stream
    _handle.writeSync(flush, input.bytes, input.at, end - input.at, output, 0, output.length)
    if (this.fault !== undefined) throw this.fault
    input.at = end - _writeState[1]
    return output.length - _writeState[0]
  }

  /** Makes it ready for another stream if it is `wanted` and sound, and says whether it did. Otherwise it is freed. */
  recycle(wanted: boolean): boolean {
    // Other runtimes copy the handle only in part: after a reset, Deno's brotli gives nothing and reports no fault.
    const kept = wanted && isNode && this.fault === undefined
    if (kept) this.stream.reset()
    else this.stream.close()
    return kept
  }
}
