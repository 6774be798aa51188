/** A body as lines of text, and as lines of JSON. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { RequestError } from "../../../Errors.js"
import { concat, EMPTY, encodeUtf8 } from "../../base/bytes.js"
import { type Parser, parsed, toStream } from "../../base/runtime/inbox.js"
import { fieldValue } from "../../http/fields.js"
import { LineSplitter } from "../../http/lineSplitter.js"
import {
  AS_JSON,
  AS_TEXT,
  type Charset,
  labelIn,
  markedEncoding,
  TextFault,
  type TextRules,
  UTF_8,
  utf8For,
  withCharset
} from "../../http/text.js"
import { decodeError, isStillCoded, parseJson, STILL_CODED } from "./bodyFaults.js"
import { bodyInbox } from "./readers.js"
import type { ResponseSource } from "./source.js"

const MAX_LINE = 16 * 1024 * 1024

/** In UTF-16 the byte of a line feed is also half of other characters, so such a body is turned into UTF-8 first. */
class Narrower {
  /** The charset of the bytes that `feed` gives. */
  charset: Charset
  private decoder: TextDecoder | undefined = undefined
  /** What has come, until it is enough to show a BOM. */
  private start: Uint8Array | undefined = EMPTY

  constructor(
    labelled: Charset,
    private readonly rules: TextRules
  ) {
    this.charset = labelled
  }

  feed(piece: Uint8Array, last: boolean): Uint8Array {
    let bytes = piece
    if (this.start !== undefined) {
      bytes = this.start.length > 0 || piece.length < 3 ? concat([this.start, piece]) : piece
      this.start = bytes.length < 3 && !bytes.includes(0x0a) && !last ? bytes : undefined
      if (this.start !== undefined) return EMPTY
      this.begin(bytes)
    }
    return this.decoder === undefined ? bytes : encodeUtf8(this.decoder.decode(bytes, { stream: !last }))
  }

  private begin(start: Uint8Array): void {
    const { charset, rules } = this
    // JSON starts with an ASCII character, which in UTF-16 has a NUL.
    const isWide = charset.encoding.startsWith("utf-16") && (!rules.prefersUtf8 || start.includes(0))
    const encoding = markedEncoding(start) ?? (isWide ? charset.encoding : undefined)
    if (encoding === undefined) return
    this.charset = utf8For(rules)
    if (encoding !== UTF_8) this.decoder = new TextDecoder(encoding, { fatal: rules.fatal })
  }
}

/** Adds what a line stands for, and gives the failure if the line is bad. */
type ReadLine<A> = (text: string, items: Array<A>, number: number) => RequestError | undefined

const byLine = <A>(
  source: ResponseSource,
  narrower: Narrower,
  read: ReadLine<A>,
  keepsText: boolean
): Parser<Uint8Array, A, RequestError> => {
  const limit = Math.min(MAX_LINE, source.limits.maxBodySize)
  const splitter = new LineSplitter(limit, (bytes, start, end) => narrower.charset.decode(bytes, start, end))
  const isCoded = isStillCoded(source)
  let failure: RequestError | undefined
  const notText = (thrown: unknown): RequestError =>
    decodeError(source, `line ${splitter.lineNumber} of the body cannot be read as text`, thrown)
  const narrow = (bytes: Uint8Array, last: boolean): Uint8Array => {
    try {
      return narrower.feed(bytes, last)
    } catch (cause) {
      failure ??= decodeError(
        source,
        "the response body cannot be read as lines",
        new TextFault("it is not valid UTF-16", { cause })
      )
      return EMPTY
    }
  }
  const take = (lines: Array<string>): Array<A> => {
    const items: Array<A> = []
    const first = splitter.lineNumber - lines.length
    for (let at = 0; at < lines.length; at++) failure ??= read(lines[at], items, first + at)
    if (splitter.fault !== undefined) failure ??= notText(splitter.fault)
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
      // Under another label, each line of JSON is read as UTF-8 or not by its own bytes.
      if (!isCoded) return take(splitter.feed(narrow(bytes, false), !keepsText && narrower.charset.encoding === UTF_8))
      failure ??= decodeError(source, "the response body cannot be read as lines", STILL_CODED)
      return []
    },
    end: () => take([...splitter.feed(narrow(EMPTY, true)), ...splitter.end()]),
    failure: () => failure
  }
}

const linesOf = <A>(source: ResponseSource, rules: TextRules, read: ReadLine<A>): Stream.Stream<A, RequestError> => {
  const label = labelIn(fieldValue(source.fields, "content-type"))
  const streamIn = (charset: Charset): Stream.Stream<A, RequestError> =>
    toStream(() => parsed(bodyInbox(source), byLine(source, new Narrower(charset, rules), read, rules === AS_TEXT)))
  if (label === UTF_8) return streamIn(utf8For(rules))
  // A reader who leaves while the charset loads has not opened the body, and must still let go of it.
  const charset = Effect.onInterrupt(withCharset(label, rules, Effect.succeed), () =>
    Effect.sync(() => source.cancel())
  )
  return Stream.unwrap(Effect.map(charset, streamIn))
}

export const textLines = (source: ResponseSource): Stream.Stream<string, RequestError> =>
  linesOf(source, AS_TEXT, (text, items: Array<string>) => void items.push(text))

export const jsonLines = (source: ResponseSource): Stream.Stream<unknown, RequestError> =>
  linesOf(source, AS_JSON, (text, items: Array<unknown>, number) => {
    try {
      // Files that were joined have a BOM each.
      if (text.trim() !== "") items.push(parseJson(text[0] === "\ufeff" ? text.replace(/^\ufeff+/, "") : text))
      return undefined
    } catch (error) {
      return decodeError(source, `line ${number} of the body is not JSON`, error)
    }
  })
