/**
 * Reads a complete head or trailer section. It accepts what curl and browsers accept (a bare LF, folded lines, a line
 * that is no field), unless that would leave the framing in doubt.
 */
import { type Fields, fieldValue, isToken, listOf, NO_FIELDS, parseLength, trimBlanks } from "@effect-gun/core/protocol"

/** The peer's bytes cannot be a response, or pass the size limit. The connection cannot be used after either. */
export class ParseError extends Error {
  constructor(
    message: string,
    readonly reason: "Protocol" | "Limit" = "Protocol"
  ) {
    super(message)
  }
}

export interface Head {
  readonly status: number
  readonly fields: Fields
  /** Whether the server lets the connection be used again. */
  persistent: boolean
  /** Whether it has `connection: close`. */
  readonly closes: boolean
  readonly legacy: boolean
  readonly contentLength: string | undefined
  readonly transferEncoding: string | undefined
}

export const CHUNKED = -1
export const UNTIL_CLOSE = -2

const STATUS_LINE = /^HTTP\/1\.(\d)[ \t]+([1-9]\d\d)(?:[ \t]|\r?\n)/
const KEEP_ALIVE = ["keep-alive"]
const FORBIDDEN = /\0|\r(?!\n)/

const isFraming = (name: string): boolean => name === "content-length" || name === "transfer-encoding"

/** Common names in their two usual spellings. Finding one here spares checking it and lowering its case. */
const COMMON_NAMES = new Map(
  `accept-ranges access-control-allow-origin age cache-control connection content-encoding content-length content-type
  date etag expires keep-alive last-modified location server set-cookie strict-transport-security transfer-encoding
  vary via x-content-type-options x-frame-options x-request-id`
    .split(/\s+/)
    .flatMap((name) =>
      [name, name.replace(/\b[a-z]/g, (first) => first.toUpperCase())].map((spelt) => [spelt, name] as const)
    )
)

/** The lower-case name of a field, or undefined if the line is no field. */
const nameOf = (spelt: string): string | undefined => {
  if (isToken(spelt)) return spelt.toLowerCase()
  const name = trimBlanks(spelt).toLowerCase()
  if (isFraming(name)) throw new ParseError(`the header name ${name} has white space around it`)
  return isToken(name) && isToken(spelt[0]) ? name : undefined
}

/** The fields from `start` up to the blank line that ends `text`. */
export const parseFields = (text: string, start: number): Array<string> => {
  // Parsers disagree on whether these end a line (RFC 9110 §5.5).
  if (FORBIDDEN.test(text)) throw new ParseError("a header holds NUL or a bare CR")
  const fields: Array<string> = []
  let continuable = false
  let colon = -1
  for (let from = start, feed = 0; ; from = feed + 1) {
    feed = text.indexOf("\n", from)
    const end = feed > from && text.charCodeAt(feed - 1) === 0x0d ? feed - 1 : feed
    if (end === from) return fields

    const first = text.charCodeAt(from)
    if (continuable && (first === 0x20 || first === 0x09)) {
      // A folded line stands for one space (RFC 9112 §5.2).
      const more = trimBlanks(text, from, end)
      if (more !== "") fields[fields.length - 1] += fields[fields.length - 1] === "" ? more : ` ${more}`
      continue
    }
    // A colon that was found beyond an earlier line is kept, so that lines without one are not searched again.
    if (colon < from) colon = (text.indexOf(":", from) + 1 || text.length + 1) - 1
    const spelt = colon < end ? text.slice(from, colon) : ""
    const name = COMMON_NAMES.get(spelt) ?? nameOf(spelt)
    continuable = name !== undefined
    if (name !== undefined) fields.push(name, trimBlanks(text, colon + 1, end))
  }
}

const join = (list: string | undefined, value: string): string => (list === undefined ? value : `${list},${value}`)

export const parseHead = (text: string): Head => {
  const line = STATUS_LINE.exec(text)
  if (line === null) throw new ParseError("the response does not start with an HTTP/1.x status line")
  const fields = parseFields(text, text.indexOf("\n") + 1)
  let contentLength: string | undefined
  let transferEncoding: string | undefined
  let connection: string | undefined
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at]
    if (name === "content-length") contentLength = join(contentLength, fields[at + 1])
    else if (name === "connection") connection = join(connection, fields[at + 1])
    else if (name === "transfer-encoding") transferEncoding = join(transferEncoding, fields[at + 1])
  }
  const legacy = line[1] === "0"
  const options = connection === undefined ? NO_FIELDS : connection === "keep-alive" ? KEEP_ALIVE : listOf(connection)
  const closes = options.includes("close")
  const persistent = !closes && (!legacy || options.includes("keep-alive"))
  return { status: Number(line[2]), fields, persistent, closes, legacy, contentLength, transferEncoding }
}

/** Checks that a 101 switches to the protocol that was asked for (RFC 9110 §7.8). */
export const checkSwitch = ({ fields }: Head, protocol: string): void => {
  const offered = listOf(protocol)
  if (!listOf(fieldValue(fields, "upgrade") ?? "").some((name) => offered.includes(name))) {
    throw new ParseError(`the server's 101 does not name ${protocol} in its upgrade header`)
  }
  if (!listOf(fieldValue(fields, "connection") ?? "").includes("upgrade")) {
    throw new ParseError("the server's 101 lacks connection: upgrade")
  }
}

/** The length of the body that follows a head, or CHUNKED or UNTIL_CLOSE (RFC 9112 §6.3). It may clear `persistent`. */
export const framingOf = (head: Head): number => {
  const codings = head.transferEncoding === undefined ? undefined : listOf(head.transferEncoding)
  if (codings?.some((coding) => coding !== "identity")) {
    if (codings.some((coding) => coding !== "chunked" && coding !== "identity") || codings.at(-1) !== "chunked") {
      throw new ParseError("the response has a transfer coding other than chunked")
    }
    // Chunked wins, but something on the path may have framed this message another way (RFC 9112 §6.1).
    if (head.contentLength !== undefined || head.legacy || codings.length > 1) head.persistent = false
    return CHUNKED
  }
  if (codings !== undefined) head.persistent = false
  if (head.contentLength === undefined) {
    head.persistent = false
    return UNTIL_CLOSE
  }
  const length = parseLength(head.contentLength)
  if (Number.isNaN(length)) throw new ParseError("the response has an invalid or conflicting content-length")
  return length
}
