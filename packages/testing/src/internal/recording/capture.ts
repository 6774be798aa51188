/** A body as it passes, and what is kept of it. */
import { decodeAtOnce } from "@effect-gun/core/mock"
import { Bytes, listOf, type Zlib } from "@effect-gun/core/protocol"
import type { Content } from "./har.js"
import { LARGEST_BODY } from "./options.js"
import { isUnlabelledTable, type Redactor } from "./redaction.js"

const TEXTUAL = /^(text|multipart)\/|json|xml|yaml|toml|script|graphql|pem|urlencoded/i
const UTF16_BOM = /^(\xff\xfe|\xfe\xff)/
const STRICT_UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

export const hasOtherCharset = (type: string): boolean => /charset=(?!"?utf-?8)/i.test(type)

export const asText = (bytes: Uint8Array, type: string): string | undefined => {
  try {
    const text = STRICT_UTF8.decode(bytes)
    return text.includes("\0") || (text.length < bytes.length && hasOtherCharset(type)) ? undefined : text
  } catch {
    return undefined
  }
}

/** A body that was cut short may end in the middle of a character. */
const isCutText = (bytes: Uint8Array, flaw: string | undefined): boolean =>
  flaw !== undefined && [1, 2, 3].some((rest) => asText(bytes.subarray(0, -rest), "") !== undefined)

/** Without its zeros and its BOM, the ASCII in UTF-16 can be searched, but not written back. */
const hidesInUtf16 = (bytes: string, type: string, redactor: Redactor): boolean => {
  const isLabelled = /utf-?16/i.test(type)
  if (!isLabelled && !UTF16_BOM.test(bytes)) return false
  const ascii = bytes.replace(UTF16_BOM, "").replaceAll("\0", "")
  return (isLabelled || TEXTUAL.test(type) || isUnlabelledTable(ascii, type)) && redactor.body(ascii, type) !== ascii
}

/** A HAR's `content`. */
export type Kept = Content & { size: number; encoding?: "base64" }

export class Capture {
  /** Why this is not the whole body, if it is not. */
  flaw: string | undefined = "the body had not ended"
  /** The body's content codings, unless they were undone before it came here. */
  codings = ""
  /** All the bytes that have passed, of which only the first `limit` are kept. */
  size = 0
  private readonly pieces: Array<Uint8Array> = []

  constructor(
    readonly limit: number,
    readonly type: string
  ) {}

  get bytes(): Uint8Array {
    return Bytes.concat(this.pieces)
  }

  get isTextual(): boolean {
    return TEXTUAL.test(this.type)
  }

  /** Whether it may be a piece of text, whatever its type says. Either end may be inside a character. */
  get mayBeText(): boolean {
    if (this.isTextual) return true
    const { bytes } = this
    const start = bytes.subarray(0, 4).findIndex((byte) => (byte & 0xc0) !== 0x80)
    return [0, 1, 2, 3].some(
      (rest) => asText(bytes.subarray(Math.max(start, 0), bytes.length - rest), "") !== undefined
    )
  }

  add(bytes: Uint8Array): void {
    if (this.size < this.limit) this.pieces.push(Bytes.copy(bytes.subarray(0, this.limit - this.size)))
    this.size += bytes.length
  }

  /** The body with its content codings undone, if they can be. */
  decoded(zlib: Zlib.Service | undefined): Uint8Array {
    const raw = this.bytes
    const output = this.decode(raw, zlib)
    return output === undefined ? raw : output.bytes
  }

  /** This runs inside a parser's callback, so it must not throw, as a RegExp of the user's can on a long body. */
  toContent(redactor: Redactor, zlib: Zlib.Service | undefined): Kept {
    try {
      return this.redacted(redactor, zlib)
    } catch {
      return this.withheld("the body could not be redacted")
    }
  }

  withheld(why: string): Kept {
    return { size: 0, mimeType: this.type, text: "", _truncated: true, comment: why }
  }

  private redacted(redactor: Redactor, zlib: Zlib.Service | undefined): Kept {
    const raw = this.bytes
    const flaw = this.size > this.limit ? `the body passed maxBodySize (${this.limit} bytes)` : this.flaw
    const isCoded = raw.length > 0 && listOf(this.codings).some((coding) => coding !== "identity")
    if (!isCoded) return this.plain(raw, flaw, redactor).kept

    const decoded = this.decode(raw, zlib)
    if (decoded === undefined && this.isTextual) {
      return this.plain(Bytes.EMPTY, "the body could not be decompressed, to look for credentials", redactor).kept
    }
    const { kept, changed } =
      decoded?.plain(decoded.bytes, flaw ?? decoded.flaw, redactor) ?? this.plain(raw, flaw, redactor)
    return changed || kept._truncated ? kept : { ...kept, _encoded: Bytes.encodeBase64(raw) }
  }

  private plain(bytes: Uint8Array, flaw: string | undefined, redactor: Redactor): { kept: Kept; changed: boolean } {
    const { type } = this
    const text = asText(bytes, type)
    const before = text ?? Bytes.decodeLatin1(bytes)
    if (text === undefined && hidesInUtf16(before, type, redactor))
      return { ...this.plain(Bytes.EMPTY, "the body is UTF-16, and holds a credential", redactor), changed: true }
    const isText =
      text !== undefined ||
      TEXTUAL.test(type) ||
      isCutText(bytes, flaw) ||
      (!before.includes("\0") && isUnlabelledTable(before, type))
    const after = isText ? redactor.body(before, type) : before
    const content =
      text === undefined
        ? { size: after.length, text: btoa(after), encoding: "base64" as const }
        : { size: Bytes.encodeUtf8(after).length, text: after }
    const mark = flaw === undefined ? undefined : { _truncated: true as const, comment: flaw }
    return { kept: { mimeType: type, ...content, ...mark }, changed: after !== before }
  }

  /** Undoes the codings in one go, as far as the limit. */
  private decode(raw: Uint8Array, zlib: Zlib.Service | undefined): Capture | undefined {
    const decoded = decodeAtOnce(zlib, this.codings, raw, this.limit)
    if (decoded === undefined) return undefined
    const output = new Capture(this.limit, this.type)
    output.add(decoded.bytes)
    output.flaw = decoded.isWhole ? undefined : "the body does not decompress to its end"
    if (output.size > this.limit) output.flaw = `decompressed, the body passed maxBodySize (${this.limit} bytes)`
    return output
  }
}

export const decompressed = (body: Uint8Array, codings: string, zlib: Zlib.Service | undefined): Uint8Array => {
  const capture = new Capture(LARGEST_BODY, "")
  capture.codings = codings
  capture.add(body)
  return capture.decoded(zlib)
}
