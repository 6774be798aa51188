/**
 * Bytes in, lines out, however the bytes are split. They are in UTF-8, or in another charset that extends ASCII.
 *
 * - A line ends at LF or CRLF. A lone CR is text.
 * - A BOM at the start is dropped. Neither it nor a line's ending counts towards the limit.
 * - Blank lines are lines, and so is text after the last ending.
 *
 * Each line is decoded by itself, so those before a bad byte are still given. A streaming TextDecoder would lose them
 * with their piece, and takes 1.5 times as long on a feed that sends a line at a time.
 */
import { ByteQueue } from "../base/byteQueue.js"
import { decodeUtf8 } from "../base/bytes.js"
import { markedEncoding, UTF_8 } from "./text.js"

export interface Line {
  readonly text: string
  /** The first line is 1. */
  readonly number: number
}

const LF = 0x0a
const CR = 0x0d
const BOM_SIZE = 3

export class LineSplitter {
  /** The line `lineNumber` passed the limit. Nothing more is read. */
  overflowed = false
  /** What `decode` threw for the line `lineNumber`. Nothing more is read. */
  fault: unknown = undefined
  /** The number of the line that is being read. */
  lineNumber = 1
  private readonly unfinished = new ByteQueue()

  constructor(
    private readonly maxLineSize: number,
    private readonly decode: (bytes: Uint8Array, start: number, end: number) => string = decodeUtf8
  ) {}

  /** The lines that these bytes complete, up to any that is too long or not text. The bytes are only borrowed. */
  feed(bytes: Uint8Array): Array<Line> {
    const lines: Array<Line> = []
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
    return this.lineNumber === 1 && markedEncoding(bytes) === UTF_8 ? BOM_SIZE : from
  }

  private emit(lines: Array<Line>, bytes: Uint8Array, from: number, end: number): void {
    this.add(lines, bytes, this.textStart(bytes, from), end > from && bytes[end - 1] === CR ? end - 1 : end)
  }

  private add(lines: Array<Line>, bytes: Uint8Array, start: number, end: number): void {
    this.overflowed = end - start > this.maxLineSize
    if (this.overflowed) return
    try {
      lines.push({ text: this.decode(bytes, start, end), number: this.lineNumber++ })
    } catch (fault) {
      this.fault = fault
    }
  }
}
