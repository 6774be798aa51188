/** Reads a HAR of ours or of another tool's. What a replay can do without may be missing. */
import { jsonFault, markedEncoding } from "@effect-gun/core/mock"
import { isBytes } from "@effect-gun/core/protocol"
import { CREATOR } from "./har.js"
import { bytesOf, headersOf, type Json, notHar, objectOf, type Pairs, pairsOf, textOf } from "./harJson.js"
import { type Answer, NO_ANSWER, readResponse } from "./harResponse.js"
import type { Message } from "./requestParts.js"

/** An entry, ready to be matched and sent. */
export interface Recorded extends Message {
  /** Its place in the file, from 1. */
  readonly number: number
  /** Whether a recording of ours wrote it. */
  readonly isOurs: boolean
  readonly headers: Pairs
  /** Whether only the start of the request's body is known, if that. */
  readonly partial: boolean
  /** By name, what tells the request's replaced values from those of other entries. */
  readonly replaced: ReadonlyMap<string, string>
  /** The validator that the request had, or "". */
  readonly condition: string
  /** Whether a replay should meet it, even if another entry has a response. */
  readonly counts: boolean
  readonly response: Answer
  /** The 200 that the response stood for, if it is a 304. */
  readonly seen?: Answer | undefined
}

/** A server passes over the date if there is a tag (RFC 9110 §13.1.3). */
export const conditionOf = (headers: { get(name: string): string | undefined }): string =>
  headers.get("if-none-match") ?? headers.get("if-modified-since") ?? ""

const readBody = (
  request: Json,
  sent: Map<string, string>,
  number: number
): Pick<Recorded, "type" | "body" | "partial"> => {
  const data = objectOf(request.postData)
  const type = sent.get("content-type") ?? textOf(data.mimeType) ?? ""
  const text = textOf(data.text) ?? ""
  const params = pairsOf(data.params)
  // Some tools make parameters even of JSON, which cannot be put together again.
  if (text === "" && params.length > 0 && /^$|form/i.test(type)) {
    const form = new URLSearchParams(params).toString()
    return { type: "application/x-www-form-urlencoded", body: bytesOf(form, undefined, number), partial: false }
  }
  const hadBody = Number(request.bodySize) > 0 || Number(sent.get("content-length")) > 0 || params.length > 0
  const partial = data._truncated === true || (text === "" && (hadBody || data._file !== undefined))
  return { type, body: bytesOf(text, data._encoding ?? data.encoding, number), partial }
}

const readEntry = (entry: unknown, number: number, creator: string): Array<Recorded> => {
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
  const headers = headersOf(request.headers)
  const sent = new Map(headers)
  const condition = conditionOf(sent)
  const answered = status >= 200
  return [
    {
      number,
      method,
      host: sent.get("host") ?? url.host,
      url,
      isOurs: creator === CREATOR.name,
      headers,
      ...readBody(request, sent, number),
      replaced: new Map(pairsOf(request._replaced)),
      condition,
      counts: answered || response._unprocessed === false,
      ...(answered ? readResponse(response, { number, method, creator }, condition !== "") : { response: NO_ANSWER })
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
  const { entries, creator } = objectOf(log)
  if (!Array.isArray(entries)) return notHar("it has no list at log.entries")
  return entries.flatMap((entry, at) => readEntry(entry, at + 1, textOf(objectOf(creator).name) ?? ""))
}
