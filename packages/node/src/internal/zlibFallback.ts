/**
 * Decompresses with zlib's public functions, where its private handle does not work. They keep no state between calls,
 * so each step decodes the stream again from its start, and a long stream is refused.
 */
import { Bytes, type Zlib } from "@effect-gun/core/protocol"

const MIB = 1024 * 1024
const MAX_OUTPUT = 32 * MIB
/** The most bytes to go over for one stream, in all its steps: a few seconds' work. */
const MAX_WORK = 1024 * MIB
/** What a call counts for besides its bytes. */
const CALL_COST = 16 * 1024

/** Such as `zlib.inflateRawSync`. */
export type DecodeWhole = (bytes: Uint8Array, options: object) => unknown

interface Decoded {
  readonly buffer: Uint8Array
  readonly engine: { readonly bytesWritten: number }
}

const tooLong = (): Error =>
  new Error("this runtime's zlib cannot decode so long a stream: use Node, or no compression")

export class FallbackEngine {
  private seen = Bytes.EMPTY
  private decoded = Bytes.EMPTY
  private given = 0
  private work = 0
  private ended = false

  /** `finishFlush` is the flush that lets the input stop anywhere. */
  constructor(
    private readonly decode: DecodeWhole,
    private readonly finishFlush: number
  ) {}

  run(_flush: number, input: Zlib.Input, end: number, output: Uint8Array): number {
    if (this.given === this.decoded.length && !this.ended && input.at < end) this.take(input, end)
    const piece = this.decoded.subarray(this.given, this.given + output.length)
    output.set(piece)
    this.given += piece.length
    return piece.length
  }

  recycle(_wanted: boolean): boolean {
    return false
  }

  private take(input: Zlib.Input, end: number): void {
    const all = Bytes.concat([this.seen, input.bytes.subarray(input.at, end)])
    this.work += CALL_COST + all.length + this.decoded.length
    if (this.work > MAX_WORK || all.length > MAX_OUTPUT) throw tooLong()
    const { buffer, engine } = this.decodeAll(all)
    input.at += Math.max(engine.bytesWritten - this.seen.length, 0)
    this.ended = engine.bytesWritten < all.length
    this.seen = all
    this.decoded = buffer
  }

  private decodeAll(bytes: Uint8Array): Decoded {
    try {
      return this.decode(bytes, { finishFlush: this.finishFlush, maxOutputLength: MAX_OUTPUT, info: true }) as Decoded
    } catch (error) {
      throw (error as { code?: unknown }).code === "ERR_BUFFER_TOO_LARGE" ? tooLong() : error
    }
  }
}
