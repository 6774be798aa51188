/** A body as lines of text, and as lines of JSON. */
import type { RequestError } from "../../Errors.js"
import type { Call } from "../call/call.js"
import { fieldValue } from "../message/fields.js"
import { type Line, LineSplitter } from "../message/lineSplitter.js"
import { decodeJsonText, decodeText } from "../message/text.js"
import type { Parser } from "../runtime/inbox.js"
import { describeBody, withoutExcerpt } from "./bodyFaults.js"

const MAX_LINE = 16 * 1024 * 1024

type Decode = (bytes: Uint8Array, contentType: string) => string

/** `read` adds what a line stands for, and gives the failure if the line is bad. */
const byLine = <A>(
  call: Call,
  decode: Decode,
  read: (line: Line, items: Array<A>) => RequestError | undefined
): Parser<Uint8Array, A, RequestError> => {
  const limit = Math.min(MAX_LINE, call.limits.maxBodySize)
  const type = fieldValue(call.fields, "content-type") ?? ""
  const labelled = /charset=(?!"?utf-?8)/i.test(type)
  const splitter = new LineSplitter(limit, labelled ? (bytes) => decode(bytes, type) : undefined)
  let failure: RequestError | undefined
  const take = (lines: Array<Line>): Array<A> => {
    const items: Array<A> = []
    for (const line of lines) failure ??= read(line, items)
    if (splitter.overflowed) {
      const bound = limit === MAX_LINE ? "the limit on a line" : "maxBodySize"
      failure ??= call.streamError("Limit", `line ${splitter.lineNumber} of the body passed ${bound} (${limit} bytes)`)
    }
    return items
  }
  return { feed: (bytes) => take(splitter.feed(bytes)), end: () => take(splitter.end()), failure: () => failure }
}

export const textLines = (call: Call): Parser<Uint8Array, string, RequestError> =>
  byLine(call, decodeText, ({ text }, items: Array<string>) => void items.push(text))

export const jsonLines = (call: Call): Parser<Uint8Array, unknown, RequestError> =>
  byLine(call, decodeJsonText, ({ text, number }, items: Array<unknown>) => {
    try {
      if (text.trim() !== "") items.push(JSON.parse(text))
      return undefined
    } catch (error) {
      const fault = `line ${number} of the body is not JSON (${describeBody(call)})`
      return call.streamError("Decode", fault, withoutExcerpt(error))
    }
  })
