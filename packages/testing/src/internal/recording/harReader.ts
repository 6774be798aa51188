/** Reads a HAR of ours or of a browser's. What a replay can do without may be missing. */
import { jsonFault, markedEncoding } from "@effect-gun/core/mock"
import { Bytes, type Fields, Invalid, isBytes, isToken, withoutFields } from "@effect-gun/core/protocol"
import * as Predicate from "effect/Predicate"
import { BREAKS, type Response } from "../response.js"
import { hasOtherCharset } from "./capture.js"

/** An entry, ready to be matched and sent. */
export interface Recorded {
  /** Its place in the file, from 1. */
  readonly number: number
  readonly method: string
  readonly host: string
  readonly url: URL
  /** The forms that the request's body may come in: decoded, and as it was sent. */
  readonly bodies: ReadonlyArray<Uint8Array>
  /** Whether only the start of the request's body is known, if that. */
  readonly partial: boolean
  /** Whether a replay should meet it, even if another entry has a response. */
  readonly counts: boolean
  readonly response: Response
}

type Json = Readonly<Record<string, unknown>>

/** Firefox keeps 1 MiB of a body, less any character that the cut splits, and gives the size of all of it. */
const FIREFOX_LIMIT = 1024 * 1024 - 3

/** The mock server frames the body in its own way. */
const FRAMING = /^(connection|keep-alive|transfer-encoding|trailer|upgrade)$/

const objectOf = (value: unknown): Json => (Predicate.isObject(value) ? (value as Json) : {})

const textOf = (value: unknown): string | undefined => (typeof value === "string" ? value : undefined)

const notHar = (why: string): never => {
  throw new Invalid(`Recording.routes: this is not HAR: ${why}`)
}

const pairsOf = (list: unknown): Array<[string, string]> =>
  (Array.isArray(list) ? list : []).map(objectOf).map(({ name, value }) => [String(name), String(value ?? "")])

/** Leaves out pseudo-headers. A browser joins repeats with a line feed, and has decoded what is not Latin-1. */
const fieldsOf = (list: unknown): Array<string> =>
  pairsOf(list).flatMap(([name, value]) => {
    const bytes = /[\u0100-\uffff]/.test(value) ? Bytes.decodeLatin1(Bytes.encodeUtf8(value)) : value
    return isToken(name) ? bytes.split(/\r?\n/).flatMap((line) => [name.toLowerCase(), line]) : []
  })

const asHeaders = (fields: Fields): Array<[string, string]> =>
  fields.flatMap((name, at) => (at % 2 === 0 ? [[name, fields[at + 1]] as [string, string]] : []))

const bytesOf = (text: string, encoding: unknown, number: number): Uint8Array => {
  if (encoding !== "base64") return Bytes.encodeUtf8(text)
  try {
    return Bytes.encodeLatin1(atob(text))
  } catch {
    return notHar(`a body of entry ${number} is not the base64 that it says it is`)
  }
}

const readResponse = (response: Json, method: string, number: number): Response => {
  const content = objectOf(response.content)
  const text = textOf(content.text) ?? ""
  const encoded = textOf(content._encoded)
  const body = encoded === undefined ? bytesOf(text, content.encoding, number) : bytesOf(encoded, "base64", number)
  // A browser puts what it had in its cache beside a 304, which answered a question that only its cache asked.
  const status = response.status === 304 && body.length > 0 ? 200 : (response.status as number)
  let fields = withoutFields(fieldsOf(response.headers), (name) => FRAMING.test(name))
  if (method === "HEAD" || status === 204 || status === 304) return { status, headers: asHeaders(fields) }

  fields = withoutFields(fields, (name) => name === "content-length" || (name === "content-encoding" && !encoded))
  const isUnicode = encoded === undefined && content.encoding !== "base64" && body.length > text.length
  const headers = asHeaders(fields).map(([name, value]): [string, string] => [
    name,
    isUnicode && name === "content-type" && hasOtherCharset(value)
      ? value.replace(/charset=[^;]*/i, "charset=utf-8")
      : value
  ])
  const isRedirect = status >= 300 && status < 400
  const lacksSome = Number(content.size) > body.length && !encoded && (text === "" || body.length >= FIREFOX_LIMIT)
  if (content._truncated || response._error || (lacksSome && !isRedirect))
    return { status, headers, body, [BREAKS]: "midway" }
  return { status, headers, body, trailers: asHeaders(fieldsOf(response._trailers)) }
}

const readBodies = (request: Json, number: number): Pick<Recorded, "bodies" | "partial"> => {
  const data = objectOf(request.postData)
  const text = textOf(data.text) || new URLSearchParams(pairsOf(data.params)).toString()
  const bodies = [bytesOf(text, data._encoding ?? data.encoding, number)]
  if (typeof data._encoded === "string") bodies.push(bytesOf(data._encoded, "base64", number))
  return { bodies, partial: data._truncated === true || (text === "" && Number(request.bodySize) > 0) }
}

const readEntry = (entry: unknown, at: number): Array<Recorded> => {
  const number = at + 1
  const request = objectOf(objectOf(entry).request)
  const response = objectOf(objectOf(entry).response)
  const { method, url: href } = request
  const { status } = response
  if (typeof method !== "string" || typeof href !== "string") return notHar(`entry ${number} has no method and URL`)
  if (typeof status !== "number") return notHar(`entry ${number} has no status that is a number`)
  // A browser also lists data: URLs, WebSockets and the like.
  if (!/^https?:/i.test(href) || status === 101) return []
  if (!URL.canParse(href)) return notHar(`the URL of entry ${number} is not valid`)
  const url = new URL(href)
  const sent = new Map(asHeaders(fieldsOf(request.headers)))
  const answered = status >= 200
  return [
    {
      number,
      method,
      host: sent.get("host") ?? url.host,
      url,
      ...readBodies(request, number),
      counts: answered || response._unprocessed === false,
      response: answered ? readResponse(response, method, number) : { [BREAKS]: "at once" }
    }
  ]
}

const textIn = (file: Uint8Array): string => {
  if (file[0] === 0x1f && file[1] === 0x8b) return notHar("it is compressed with gzip: decompress it first")
  if (file[0] === 0x50 && file[1] === 0x4b) return notHar("it is a zip archive: give the .har file that is in it")
  const encoding = markedEncoding(file) ?? "utf-8"
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(file)
  } catch {
    return notHar(`it is not valid ${encoding.toUpperCase()}: save it as UTF-8`)
  }
}

const parse = (file: string): unknown => {
  const text = file.replace(/^\uFEFF+/, "")
  try {
    return JSON.parse(text)
  } catch (error) {
    if (text.includes("\0"))
      return notHar("it seems to be UTF-16: save it as UTF-8, or give the file's bytes with their BOM")
    if (/^[^\s{[<][^\n{]*$/.test(text)) return notHar("it is not JSON. Give the contents of a file, and not its path")
    // The parser's message would quote the file, and a browser's has credentials in it.
    return notHar(`it is not JSON: ${jsonFault(text, error)}`)
  }
}

/** Throws `Invalid`. */
export const readHar = (har: unknown): Array<Recorded> => {
  const { log } = objectOf(typeof har === "string" ? parse(har) : isBytes(har) ? parse(textIn(har)) : har)
  const { entries } = objectOf(log)
  return Array.isArray(entries) ? entries.flatMap(readEntry) : notHar("it has no list at log.entries")
}
