/** The service that compresses and decompresses. `NodeZlib.layer` implements it. */
import * as Compat from "#effect"
import type { RawDeflate } from "./internal/protocol/rawDeflate.js"

/** A compression algorithm. "deflate" is the bare stream, without the wrapper of gzip or zlib. */
export type Algorithm = "deflate" | "br" | "zstd"

/** The state of one compressed stream, advanced a bounded step at a time. */
export interface Decompressor {
  /** Whether the last step stopped for lack of room, so that the next may give more without input. */
  readonly full: boolean
  /**
   * Decodes some of `bytes` from `at` to `end`, and moves `at` past what it used. The result is lent until the next
   * call. It neither uses nor gives anything once the stream has ended, and throws if the data is corrupt.
   */
  step(input: { readonly bytes: Uint8Array; at: number }, end: number): Uint8Array
  /** Call it once, and use nothing afterwards. */
  close(): void
}

export interface Service extends RawDeflate {
  /** Whether this runtime has zstd. */
  readonly zstd: boolean
  decompressor(algorithm: Algorithm): Decompressor
  /** Continues the CRC-32 `value`, which starts at 0, over `bytes`. */
  crc32(bytes: Uint8Array, value: number): number
  /** Runs `task` once the event loop has had a turn. */
  defer(task: () => void): void
}

export class Zlib extends Compat.Service("effect-gun/Zlib")<Zlib, Service>() {}
