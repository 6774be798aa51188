/**
 * Bytes in, lines out, however the bytes are split. They are in UTF-8, or in another charset that extends ASCII.
 *
 * - A line ends at LF or CRLF. A lone CR is text.
 * - A BOM at the start is dropped. Neither it nor a line's ending counts towards the limit.
 * - Blank lines are lines, and so is text after the last ending.
 *
 * The lines before a bad byte are still given. A streaming TextDecoder would lose them with their piece, and takes 1.5
 * times as long on a feed that sends a line at a time.
 */
import { ByteQueue } from "../base/byteQueue.js"
import { decodeUtf8 } from "../base/bytes.js"
import { markedEncoding, UTF_8 } from "./text.js"

const LF = 0x0a
const CR = 0x0d
const BOM_SIZE = 3

export class LineSplitter {
  /** The line `lineNumber` passed the limit. Nothing more is read. */
  overflowed = false
  /** What `decode` threw for the line `lineNumber`. Nothing more is read. */
  fault: unknown = undefined
  /** The number of the line that is being read. The first is 1. */
  lineNumber = 1
  private readonly unfinished = new ByteQueue()

  constructor(
    private readonly maxLineSize: number,
    private readonly decode: (bytes: Uint8Array, start: number, end: number) => string = decodeUtf8
  ) {}

  /**
   * The lines that these bytes complete, up to any that is too long or not text. The bytes are only borrowed.
   *
   * Decoding them `together` is faster, but a line that is kept then keeps the others in memory.
   */
  feed(bytes: Uint8Array, together = false): Array<string> {
    const lines: Array<string> = []
    for (let from = 0; from < bytes.length && !this.overflowed && this.fault === undefined; ) {
      const end = bytes.indexOf(LF, from)
      if (end === -1) {
        this.hold(bytes.subarray(from))
        break
      }
      if (this.unfinished.size === 0) this.emit(lines, bytes, from, end)
      else if (this.hold(bytes.subarray(from, end))) {
        const whole = this.unfinished.takeScratch()
        this.emit(lines, whole, 0, whole.length)
      }
      from = end + 1
      // Only the first line can have a BOM, or a start that came earlier.
      if (together && lines.length === 1 && from < bytes.length) from = this.addTogether(lines, bytes, from)
    }
    return lines
  }

  /** The last line, if it has no ending. Call this only when the input is whole: after a failure that line is cut short. */
  end(): Array<string> {
    const lines: Array<string> = []
    const rest = this.unfinished.takeScratch()
    const start = this.textStart(rest, 0)
    if (start < rest.length) this.add(lines, rest, start, rest.length)
    return lines
  }

  /** What is held may yet turn out to have a BOM and a CR, so the exact check comes at the line's end. */
  private hold(bytes: Uint8Array): boolean {
    const allowance = (this.lineNumber === 1 ? BOM_SIZE : 0) + 1
    this.overflowed = this.unfinished.size + bytes.length > this.maxLineSize + allowance
    if (this.overflowed) this.unfinished.take()
    else this.unfinished.push(bytes)
    return !this.overflowed
  }

  private textStart(bytes: Uint8Array, from: number): number {
    return this.lineNumber === 1 && markedEncoding(bytes) === UTF_8 ? BOM_SIZE : from
  }

  private emit(lines: Array<string>, bytes: Uint8Array, from: number, end: number): void {
    this.add(lines, bytes, this.textStart(bytes, from), end > from && bytes[end - 1] === CR ? end - 1 : end)
  }

  /** Adds the whole lines after `from`, unless one may be too long or is not text. Gives where the rest starts. */
  private addTogether(lines: Array<string>, bytes: Uint8Array, from: number): number {
    const end = bytes.lastIndexOf(LF)
    if (end < from || end - from > this.maxLineSize || this.overflowed || this.fault !== undefined) return from
    let text: string
    try {
      text = this.decode(bytes, from, end + 1)
    } catch {
      return from
    }
    for (let start = 0; start < text.length; this.lineNumber++) {
      const lf = text.indexOf("\n", start)
      lines.push(text.slice(start, lf > start && text.charCodeAt(lf - 1) === CR ? lf - 1 : lf))
      start = lf + 1
    }
    return end + 1
  }

  private add(lines: Array<string>, bytes: Uint8Array, start: number, end: number): void {
    this.overflowed = end - start > this.maxLineSize
    if (this.overflowed) return
    try {
      lines.push(this.decode(bytes, start, end))
      this.lineNumber++
    } catch (fault) {
      this.fault = fault
    }
  }
}
