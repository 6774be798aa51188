/** The service that compresses and decompresses. `NodeZlib.layer` implements it. */
import * as Compat from "#effect"

/** A compression algorithm. "deflate" is the bare stream, without the wrapper of gzip or zlib. */
export type Algorithm = "deflate" | "br" | "zstd"

export interface Input {
  readonly bytes: Uint8Array
  at: number
}

/** The state of one compressed stream, advanced a bounded step at a time. */
export interface Decompressor {
  /** Whether the last step stopped for lack of room, so that the next may give more without input. */
  readonly full: boolean
  /** Set if corrupt data does not throw, and only stops it as the end of the stream does. */
  readonly hidesFaults?: boolean
  /**
   * Decodes some of `bytes` from `at` to `end`, and moves `at` past what it used. The result is lent until the next
   * call, and is in `output` if that is given. It neither uses nor gives anything once the stream has ended, and throws
   * if the data is corrupt. A step of "deflate" stops at the end of a block.
   */
  step(input: Input, end: number, output?: Uint8Array): Uint8Array
  /** Call it once, and use nothing afterwards. */
  close(): void
}

/** The state of one bare DEFLATE stream that is being written. */
export interface Compressor {
  /** Compresses bytes, and ends with a sync flush. The result is in scratch memory. */
  compress(bytes: Uint8Array): Uint8Array
  /** Call it once, and use nothing afterwards. */
  close(): void
}

export interface Service {
  /** Whether this runtime has zstd. */
  readonly zstd: boolean
  decompressor(algorithm: Algorithm): Decompressor
  /** `windowBits` is 9 to 15. */
  compressor(windowBits: number, level: number): Compressor
  /** Continues the CRC-32 `value`, which starts at 0, over `bytes`. */
  crc32(bytes: Uint8Array, value: number): number
  /** Runs `task` once the event loop has had a turn. */
  defer(task: () => void): void
}

export class Zlib extends Compat.Service("effect-gun/Zlib")<Zlib, Service>() {}
