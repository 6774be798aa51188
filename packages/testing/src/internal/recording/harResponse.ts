/** An entry's response. A body that the file does not hold whole is sent as far as it goes, and then cut. */
import { Bytes } from "@effect-gun/core/protocol"
import { BREAKS } from "../response.js"
import { hasOtherCharset } from "./capture.js"
import { CREATOR } from "./har.js"
import { bytesOf, headersOf, isPlain, type Json, notHar, objectOf, type Pairs, textOf } from "./harJson.js"

export interface Answer {
  readonly status: number
  readonly headers: Pairs
  readonly body: Uint8Array
  readonly trailers?: Pairs
  readonly [BREAKS]?: "at once" | "midway"
}

export interface Source {
  /** The entry's place in the file, from 1. */
  readonly number: number
  readonly method: string
  /** The name of the tool that wrote the file. */
  readonly creator: string
}

export const NO_ANSWER: Answer = { status: 0, headers: [], body: Bytes.EMPTY, [BREAKS]: "at once" }

/** The mock server frames the body in its own way. */
const FRAMING = /^(connection|keep-alive|transfer-encoding|trailer|upgrade)$/
const BINARY = /^(image\/(?!svg)|audio\/|video\/|font\/)|octet-stream|protobuf|grpc|pdf|zip|wasm/i
const BOM_SIZE = 3

const parsed = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

class Saved {
  readonly content: Json
  readonly headers: Pairs
  readonly text: string
  readonly body: Uint8Array
  /** Whether the body is still in its content codings. */
  readonly isCoded: boolean
  /** Whether the body was saved as characters, and so is UTF-8 now, whatever it was. */
  readonly isText: boolean
  private readonly named: Map<string, string>

  constructor(
    private readonly response: Json,
    private readonly source: Source
  ) {
    const content = objectOf(response.content)
    if (typeof (content.text ?? "") !== "string") notHar(`the body of entry ${source.number} is not a string`)
    this.content = content
    this.headers = headersOf(response.headers)
    this.named = new Map(this.headers)
    this.text = textOf(content.text) ?? ""
    const encoded = textOf(content._encoded)
    const encoding = encoded !== undefined ? "base64" : this.isPollysHex() ? "hex" : content.encoding
    // Polly.js saves a compressed body as a JSON list of its chunks.
    const list =
      !isPlain(encoding) && encoded === undefined && this.text.startsWith("[") ? parsed(this.text) : undefined
    const chunks = Array.isArray(list) ? list.map(String) : [encoded ?? this.text]
    this.body = Bytes.concat(chunks.map((chunk) => bytesOf(chunk, encoding, source.number)))
    this.isText = isPlain(encoding)
    this.isCoded = encoded !== undefined || Array.isArray(list) || (!this.isText && !this.isOurs && this.looksCoded())
  }

  /** Our own files mark each body that is not whole. */
  private get isOurs(): boolean {
    return this.source.creator === CREATOR.name
  }

  private get length(): number {
    return Number.parseInt(this.named.get("content-length") ?? "", 10)
  }

  get type(): string {
    const type = this.named.get("content-type") ?? textOf(this.content.mimeType) ?? ""
    return /^[\w.+-]+\/[ -~]+$/.test(type) ? type : ""
  }

  isWhole(status: number): boolean {
    const { content, response } = this
    if (content._truncated || response._error || response._failureText) return false
    if (this.isOurs && (this.text !== "" || content.size === 0)) return true
    // Beside a redirect, a browser gives the size of the page that it led to.
    if (this.text === "" && status >= 300 && status < 400) return !(this.length > 0)
    return this.text === "" ? this.wasEmpty() : this.isCoded || this.hasItsSize()
  }

  private isPollysHex(): boolean {
    const isList = this.named.has("content-encoding") && /^\["[\da-f",]*"\]$/.test(this.text)
    return this.content._isBinary === true || (this.source.creator === "Polly.JS" && isList && !this.content.encoding)
  }

  /** HAR has bodies decoded, but a proxy saves as it came one that it could not decode. */
  private looksCoded(): boolean {
    const { body } = this
    const codings = this.named.get("content-encoding")
    if (codings === undefined) return false
    if (!/gzip/i.test(codings)) return body.length === this.length
    return body[0] === 0x1f && body[1] === 0x8b && (Number.isNaN(this.length) || this.length === body.length)
  }

  /** Tools leave a body out in many ways, so any sign that there was one counts. */
  private wasEmpty(): boolean {
    const { content, length, named } = this
    const size = Number(content.size ?? 0)
    if (size > 0 || length > 0) return false
    if (length === 0) return true
    if (content._file !== undefined || size < 0 || (content.size === undefined && this.type !== "")) return false
    const isDescribed = ["content-type", "content-encoding", "transfer-encoding"].some((name) => named.has(name))
    return !isDescribed && !(Number(this.response.bodySize) > 0)
  }

  private hasItsSize(): boolean {
    const { body, text, type } = this
    const size = Number(this.content.size)
    if (!(size > 0) || size === body.length) return true
    // Polly.js gives the size of the base64.
    if (!this.isText) return size < body.length || size === text.length
    // An object that parses is whole, even if someone has edited it.
    if (typeof parsed(text) === "object") return true
    // Bytes that were saved as characters cannot be had back.
    if (BINARY.test(type)) return false
    // Text may have lost its BOM and its carriage returns, or have been UTF-16.
    return size <= (/utf-?16/i.test(type) ? 2 * text.length : body.length) + BOM_SIZE + text.split("\n").length
  }
}

const withBody = (saved: Saved, status: number, isWhole: boolean, trailers: unknown): Answer => {
  const { body, text, type } = saved
  const isRecoded = saved.isText && hasOtherCharset(type) && (body.length > text.length || /utf-?16/i.test(type))
  const sentType = isRecoded ? type.replace(/charset=[^;]*/i, "charset=utf-8") : type
  const headers = saved.headers
    .filter(
      ([name]) => !FRAMING.test(name) && name !== "content-length" && (name !== "content-encoding" || saved.isCoded)
    )
    .map(([name, value]): [string, string] => [name, name === "content-type" && isRecoded ? sentType : value])
  if (type !== "" && body.length > 0 && !headers.some(([name]) => name === "content-type"))
    headers.push(["content-type", sentType])
  return isWhole
    ? { status, headers, body, trailers: headersOf(trailers) }
    : { status, headers, body, [BREAKS]: "midway" }
}

/** `seen` is what a 304 stood for. A browser saves beside it what it had in its cache, and gave to its page. */
export const readResponse = (
  response: Json,
  source: Source,
  isConditional: boolean
): { response: Answer; seen?: Answer } => {
  const saved = new Saved(response, source)
  const status = response.status as number
  const bare = { status, headers: saved.headers.filter(([name]) => !FRAMING.test(name)), body: Bytes.EMPTY }
  if (status === 304 && (isConditional || saved.text !== "" || Number(saved.content.size) > 0)) {
    const isWhole = source.method === "HEAD" || (saved.text !== "" && saved.isWhole(200))
    return { response: bare, seen: withBody(saved, 200, isWhole, undefined) }
  }
  if (source.method === "HEAD" || status === 204 || status === 304) return { response: bare }
  return { response: withBody(saved, status, saved.isWhole(status), response._trailers) }
}

/** A 304 updates the headers of the response that a cache has stored (RFC 9111 §4.3.4). */
export const refreshed = (seen: Answer, stored: Answer | undefined): Answer => {
  const tagOf = ({ headers }: Answer): string | undefined => new Map(headers).get("etag")?.replace(/^W\//, "")
  if (stored === undefined || (tagOf(seen) ?? tagOf(stored)) !== tagOf(stored)) return seen
  const hasBody = seen.body.length > 0
  const kept = stored.headers.filter(([name]) => name !== "set-cookie" && !(hasBody && name === "content-encoding"))
  const fresh = seen.headers.filter(([name]) => hasBody || name !== "content-type")
  const names = new Set(fresh.map(([name]) => name))
  return { ...(hasBody ? seen : stored), headers: [...kept.filter(([name]) => !names.has(name)), ...fresh] }
}
