import { Bytes } from "@effect-gun/core/protocol"

const LF = 0x0a
const CR = 0x0d

/** Gathers lines up to a blank one, however they are split. Each byte is looked at once. */
export class Section {
  /** The text, once `take` has found the blank line. */
  text: string | undefined = undefined
  private partial = Bytes.EMPTY
  private size = 0
  /** The bytes of the current line so far, not counting CR. */
  private lineLength = 0

  get isEmpty(): boolean {
    return this.size === 0
  }

  /** The first bytes gathered so far, as text. */
  peek(count: number): string {
    return Bytes.decodeLatin1(this.partial, 0, Math.min(count, this.size))
  }

  /** Reads from `start`, no further than `limit`, and gives the offset after what it used. */
  take(bytes: Uint8Array, start: number, limit: number): number {
    let lineLength = this.lineLength
    for (let at = start; at < limit; at++) {
      const byte = bytes[at]
      if (byte > CR || (byte !== LF && byte !== CR)) lineLength++
      else if (byte === LF) {
        if (lineLength === 0) return this.finish(bytes, start, at + 1)
        lineLength = 0
      }
    }
    this.lineLength = lineLength
    this.text = undefined
    this.append(bytes.subarray(start, limit))
    return limit
  }

  private finish(bytes: Uint8Array, start: number, end: number): number {
    this.text = Bytes.decodeLatin1(bytes, start, end)
    if (this.size > 0) this.text = this.peek(this.size) + this.text
    this.partial = Bytes.EMPTY
    this.size = this.lineLength = 0
    return end
  }

  private append(bytes: Uint8Array): void {
    const size = this.size + bytes.length
    if (size > this.partial.length) {
      const grown = new Uint8Array(size * 2)
      grown.set(this.partial.subarray(0, this.size))
      this.partial = grown
    }
    this.partial.set(bytes, this.size)
    this.size = size
  }
}
