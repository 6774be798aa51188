/**
 * The sending side of permessage-deflate (RFC 7692 §7.2.1). With context takeover a socket keeps a zlib context from
 * its first compressed message on. Without, it borrows one for each message.
 */
import type { Zlib } from "@effect-gun/core/protocol"

/** What the handshake agreed for one direction. */
export interface WindowSettings {
  readonly windowBits: number
  readonly takeover: boolean
}

const FLUSH_MARKER_SIZE = 4

export class Deflater {
  private compressor: Zlib.Compressor | undefined = undefined

  constructor(
    private readonly zlib: Zlib.Service,
    private readonly direction: WindowSettings,
    private readonly tuning: { readonly level: number; readonly threshold: number }
  ) {}

  isWorthIt(size: number): boolean {
    return size > 0 && size >= this.tuning.threshold
  }

  /** The payload for the next piece of a message, which is not empty. It is in scratch memory. */
  deflate(piece: Uint8Array, isLast = true): Uint8Array {
    // zlib turns a window of 8 bits into 9. It then looks back 250 bytes at most, which a window of 8 bits still holds.
    this.compressor ??= this.zlib.compressor(Math.max(9, this.direction.windowBits), this.tuning.level)
    const flushed = this.compressor.compress(piece)
    if (!isLast) return flushed
    if (!this.direction.takeover) this.release()
    return flushed.subarray(0, flushed.length - FLUSH_MARKER_SIZE)
  }

  release(): void {
    this.compressor?.close()
    this.compressor = undefined
  }
}
