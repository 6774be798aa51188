/**
 * Tells a body that is still compressed from text. `content-encoding` alone cannot: other clients keep it after they
 * have decoded, and some servers send it with plain text, or put a charset in it.
 */
import { listOf } from "./fields.js"
import { wholeBodyEncoding } from "./text.js"

/** So many compressed bytes never pass for text, and so few bytes of text seldom hold a stray one. */
const SAMPLE = 32

const GZIP = /^(x-)?gzip$/
const UNMARKED = /^(deflate|br|zstd)$/

const isControl = (byte: number): boolean => byte < 0x09 || (byte > 0x0d && byte < 0x20 && byte !== 0x1b)

/** Looks at the start of a body, however it is split. */
export class CodingCheck {
  private readonly start: Array<number> = []
  private verdict = false

  constructor(
    private readonly outermost: string,
    private readonly contentType: string
  ) {}

  /** Takes the next bytes. */
  isCoded(bytes: Uint8Array): boolean {
    if (this.verdict || this.start.length === SAMPLE) return this.verdict
    this.start.push(...bytes.subarray(0, SAMPLE - this.start.length))
    this.verdict = this.judge(Uint8Array.from(this.start))
    return this.verdict
  }

  private judge(start: Uint8Array): boolean {
    if (GZIP.test(this.outermost)) return start[0] === 0x1f
    const isUnmarked = UNMARKED.test(this.outermost)
    if (!isUnmarked && wholeBodyEncoding(start, this.contentType) !== undefined) return false
    if (start.some(isControl)) return true
    return isUnmarked && new TextDecoder().decode(start, { stream: true }).includes("\ufffd")
  }
}

/** Undefined if the headers name no coding. */
export const codingCheck = (contentEncoding: string, contentType = ""): CodingCheck | undefined => {
  const outermost = listOf(contentEncoding)
    .filter((coding) => coding !== "identity" && coding !== "none")
    .pop()
  return outermost === undefined ? undefined : new CodingCheck(outermost, contentType)
}
