/** A body as lines of text, and as lines of JSON. */
import type { RequestError } from "../../Errors.js"
import { concat, EMPTY, encodeUtf8 } from "../message/bytes.js"
import { fieldValue } from "../message/fields.js"
import { type Line, LineSplitter } from "../message/lineSplitter.js"
import { decodeJsonText, decodeText, wholeBodyEncoding } from "../message/text.js"
import type { Parser } from "../runtime/inbox.js"
import { codingCheckOf, decodeError, parseJson, STILL_CODED } from "./bodyFaults.js"
import type { ResponseSource } from "./source.js"

const MAX_LINE = 16 * 1024 * 1024

type Decode = (bytes: Uint8Array, contentType: string) => string

/** In UTF-16 the byte of a line feed is also half of other characters, so such a body is turned into UTF-8 first. */
class Narrower {
  private decoder: TextDecoder | undefined = undefined
  /** What has come, until it is enough to show a BOM. */
  private start: Uint8Array | undefined = EMPTY

  constructor(private readonly type: string) {}

  get isActive(): boolean {
    return this.decoder !== undefined
  }

  feed(piece: Uint8Array, last: boolean): Uint8Array {
    let bytes = piece
    if (this.start !== undefined) {
      if (this.start.length > 0) bytes = concat([this.start, piece])
      this.start = bytes.length < 3 && bytes[0] >= 0xef && bytes[1] !== 0x0a && !last ? bytes : undefined
      if (this.start !== undefined) return EMPTY
      const label = wholeBodyEncoding(bytes, this.type)
      if (label !== undefined) this.decoder = new TextDecoder(label)
    }
    return this.decoder === undefined ? bytes : encodeUtf8(this.decoder.decode(bytes, { stream: !last }))
  }
}

/** `read` adds what a line stands for, and gives the failure if the line is bad. */
const byLine = <A>(
  source: ResponseSource,
  decode: Decode,
  read: (line: Line, items: Array<A>) => RequestError | undefined
): Parser<Uint8Array, A, RequestError> => {
  const limit = Math.min(MAX_LINE, source.limits.maxBodySize)
  const type = fieldValue(source.fields, "content-type") ?? ""
  const labelled = /charset=(?!"?utf-?8)/i.test(type)
  // JSON that is valid UTF-8 is that, whatever its label.
  const narrower = new Narrower(decode === decodeText ? type : "")
  const asLabelled = (bytes: Uint8Array): string => decode(bytes, narrower.isActive ? "" : type)
  const splitter = new LineSplitter(limit, labelled ? asLabelled : undefined)
  const coding = codingCheckOf(source)
  let failure: RequestError | undefined
  const take = (lines: Array<Line>): Array<A> => {
    const items: Array<A> = []
    for (const line of lines) failure ??= read(line, items)
    if (splitter.overflowed) {
      const bound = limit === MAX_LINE ? "the limit on a line" : "maxBodySize"
      failure ??= source.streamError(
        "Limit",
        `line ${splitter.lineNumber} of the body passed ${bound} (${limit} bytes)`
      )
    }
    return items
  }
  return {
    feed: (bytes) => {
      if (!coding?.isCoded(bytes)) return take(splitter.feed(narrower.feed(bytes, false)))
      failure ??= decodeError(source, "the response body cannot be read as lines", STILL_CODED)
      return []
    },
    end: () => take([...splitter.feed(narrower.feed(EMPTY, true)), ...splitter.end()]),
    failure: () => failure
  }
}

export const textLines = (source: ResponseSource): Parser<Uint8Array, string, RequestError> =>
  byLine(source, decodeText, ({ text }, items: Array<string>) => void items.push(text))

export const jsonLines = (source: ResponseSource): Parser<Uint8Array, unknown, RequestError> =>
  byLine(source, decodeJsonText, ({ text, number }, items: Array<unknown>) => {
    try {
      // Files that were joined have a BOM each.
      if (text.trim() !== "") items.push(parseJson(text[0] === "\ufeff" ? text.replace(/^\ufeff+/, "") : text))
      return undefined
    } catch (error) {
      return decodeError(source, `line ${number} of the body is not JSON`, error)
    }
  })
