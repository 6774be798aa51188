/**
 * UTF-8 bytes in, lines out, however the bytes are split.
 *
 * - A line ends at LF or CRLF. A lone CR is text.
 * - A BOM at the start is dropped. Neither it nor a line's ending counts towards the limit.
 * - Blank lines are lines, and so is text after the last ending.
 */
import { ByteQueue } from "./byteQueue.js"
import { decodeUtf8 } from "./bytes.js"

export interface Line {
  readonly text: string
  /** The first line is 1. */
  readonly number: number
}

const LF = 0x0a
const CR = 0x0d
const BOM_SIZE = 3

const startsWithBom = (bytes: Uint8Array): boolean => bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf

export class LineSplitter {
  /** The line `lineNumber` passed the limit. Nothing more is read. */
  overflowed = false
  /** The number of the line that is being read. */
  lineNumber = 1
  private readonly unfinished = new ByteQueue()

  constructor(
    private readonly maxLineSize: number,
    /** For a charset other than UTF-8. */
    private readonly decode?: (bytes: Uint8Array) => string
  ) {}

  /** The lines that these bytes complete, up to any that passes the limit. The bytes are only borrowed. */
  feed(bytes: Uint8Array): Array<Line> {
    const lines: Array<Line> = []
    for (let from = 0; from < bytes.length && !this.overflowed; ) {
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
    }
    return lines
  }

  /** The last line, if it has no ending. Call this only when the input is whole: after a failure that line is cut short. */
  end(): Array<Line> {
    const lines: Array<Line> = []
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
    return this.lineNumber === 1 && startsWithBom(bytes) ? BOM_SIZE : from
  }

  private emit(lines: Array<Line>, bytes: Uint8Array, from: number, end: number): void {
    this.add(lines, bytes, this.textStart(bytes, from), end > from && bytes[end - 1] === CR ? end - 1 : end)
  }

  private add(lines: Array<Line>, bytes: Uint8Array, start: number, end: number): void {
    if (end - start > this.maxLineSize) this.overflowed = true
    else
      lines.push({
        text: this.decode?.(bytes.subarray(start, end)) ?? decodeUtf8(bytes, start, end),
        number: this.lineNumber++
      })
  }
}
