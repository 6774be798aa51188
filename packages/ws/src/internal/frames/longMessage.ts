import { ByteQueue, Bytes } from "@effect-gun/core/protocol"
import type { Message } from "../../Frame.js"
import type { Deflater } from "./deflate.js"
import { maskedFrame, maskedPieces } from "./masking.js"
import * as Wire from "./wire.js"

/** As much as is compressed in one turn of the event loop. */
export const PIECE_SIZE = 128 * 1024

const isLeadSurrogate = (unit: number): boolean => (unit & 0xfc00) === 0xd800

/** A message that becomes a frame a piece at a time. Until it is done or `detach`ed, it reads the caller's memory. */
export class LongMessage {
  /** Its size before compression, in bytes or code units. */
  readonly length: number
  /** Gives the frame's bytes in order, the last as its result. While it is compressing, they are empty. */
  readonly steps: Generator<Uint8Array, Uint8Array, void> = this.encode()
  private detached = false

  constructor(
    private rest: Message,
    private readonly deflater: Deflater
  ) {
    this.length = rest.length
  }

  detach(): void {
    if (!this.detached && typeof this.rest !== "string") this.rest = Bytes.copy(this.rest)
    this.detached = true
  }

  private *encode(): Generator<Uint8Array, Uint8Array, void> {
    const first = Wire.FIN | Wire.COMPRESSED | (typeof this.rest === "string" ? Wire.TEXT : Wire.BINARY)
    const payload = new ByteQueue()
    for (;;) {
      const piece = this.takePiece()
      payload.push(this.deflater.deflate(piece, this.rest.length === 0))
      if (this.rest.length === 0) break
      yield Bytes.EMPTY
    }
    if (payload.size <= PIECE_SIZE) return maskedFrame(first, payload.takeScratch())
    return yield* maskedPieces(first, payload.size, payload.take())
  }

  private takePiece(): Uint8Array {
    const { rest } = this
    if (typeof rest !== "string") {
      this.rest = rest.subarray(PIECE_SIZE)
      return rest.subarray(0, PIECE_SIZE)
    }
    const end = PIECE_SIZE - (isLeadSurrogate(rest.charCodeAt(PIECE_SIZE - 1)) ? 1 : 0)
    this.rest = rest.slice(end)
    return Bytes.encodeUtf8(rest.slice(0, end))
  }
}
