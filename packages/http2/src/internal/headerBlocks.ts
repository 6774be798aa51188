/** Joins the fragments of a header block, within limits, and decodes it (RFC 9113 §4.3). */
import { ByteQueue } from "@effect-gun/core/protocol"
import type { Config } from "./config.js"
import { Code, protocolError, Type, typeName, Violation } from "./frames.js"
import { Decoder, type HeaderList } from "./hpack/decoder.js"

export class HeaderBlocks {
  private readonly decoder: Decoder
  /** The fragments so far of a block that is not yet whole. */
  private pending: ByteQueue | undefined = undefined
  private continuations = 0

  constructor(private readonly config: Config) {
    this.decoder = new Decoder(config.maxHeadSize)
  }

  /** Checks that a frame may come next, when the latest block was on stream `blockId`. */
  admit(type: number, id: number, blockId: number): void {
    if (this.pending === undefined) {
      if (type === Type.CONTINUATION) throw protocolError("a CONTINUATION frame follows no header block")
      return
    }
    if (type !== Type.CONTINUATION || id !== blockId) {
      throw protocolError(`a ${typeName(type)} frame on stream ${id} interrupts a header block`)
    }
    const { maxContinuations } = this.config
    if (++this.continuations > maxContinuations) {
      const message = `a header block passed http2.maxContinuations (${maxContinuations} frames)`
      throw new Violation(Code.ENHANCE_YOUR_CALM, message)
    }
  }

  /** Gives the header list after the last fragment. */
  add(bytes: Uint8Array, start: number, end: number, last: boolean): HeaderList | undefined {
    if (last && this.pending === undefined) return this.decoder.decode(bytes, start, end)
    this.pending ??= new ByteQueue()
    this.pending.push(bytes.subarray(start, end))
    if (last) {
      const block = this.pending.takeWhole()
      this.pending = undefined
      this.continuations = 0
      return this.decoder.decode(block)
    }
    // A block that is somewhat too large is still decoded, so that it costs its own stream and not the connection.
    const { maxHeadSize } = this.config
    if (this.pending.size > 2 * maxHeadSize) {
      const message = `a header block passed twice http2.maxHeadSize (${maxHeadSize} bytes)`
      throw new Violation(Code.ENHANCE_YOUR_CALM, message)
    }
    return undefined
  }
}
