import { Bytes } from "@effect-gun/core/protocol"

const LF = 0x0a
const CR = 0x0d
const BLANK_LINE = /\n\r*\n/g
/** How much of the input is searched as text for the end of a first head. Later heads are taken to be like the last. */
const USUAL_SIZE = 2048
const SIZE_MARGIN = 256

/** Gathers lines up to a blank one, however they are split. Its work is linear in their size. */
export class Section {
  private text: string | undefined = undefined
  private partial = Bytes.EMPTY
  private size = 0
  /** The bytes of the current line so far, not counting CR. */
  private lineLength = 0
  private expected = USUAL_SIZE

  get isEmpty(): boolean {
    return this.size === 0
  }

  /** The text, if `take` has found the blank line. It is given once. */
  finished(): string | undefined {
    const { text } = this
    this.text = undefined
    if (text?.startsWith("HTTP/")) this.expected = text.length + SIZE_MARGIN
    return text
  }

  /** The first bytes gathered so far, as text. */
  peek(count: number): string {
    return Bytes.decodeLatin1(this.partial, 0, Math.min(count, this.size))
  }

  /** Reads from `start`, no further than `limit`, and gives the offset after what it used. */
  take(bytes: Uint8Array, start: number, limit: number): number {
    if (this.size === 0 && bytes[start] > CR) {
      // Most heads come whole, and then a search of their text beats a loop over their bytes.
      const text = Bytes.decodeLatin1(bytes, start, Math.min(limit, start + this.expected))
      BLANK_LINE.lastIndex = 0
      if (BLANK_LINE.test(text)) {
        this.text = text.slice(0, BLANK_LINE.lastIndex)
        return start + BLANK_LINE.lastIndex
      }
    }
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
