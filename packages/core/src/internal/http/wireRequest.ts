/** Turns what a user asked for into a request that is safe to write. Every check throws `Invalid`. */
import type { HeadersInput } from "../../Headers.js"
import { encodeUtf8 } from "../base/bytes.js"
import { Invalid } from "../base/errors.js"
import { isBytes } from "../base/realms.js"
import { type Fields, fieldValue, isToken, toFields, withoutFields } from "./fields.js"
import type { Origin } from "./origin.js"
import type { FindSecrets } from "./secrets.js"

/** A request that has been checked, and is safe to write. */
export interface WireRequest {
  readonly method: string
  readonly scheme: "http" | "https"
  readonly authority: string
  /** The request target. For CONNECT it equals `authority`. */
  readonly path: string
  /** Without `host`, `content-length` and `transfer-encoding`, which are the driver's to write. */
  readonly fields: Fields
  /** The `content-length` to declare. The core holds the body to it. */
  readonly length: number | undefined
  /** A small body that goes out with the head. It is dropped once the exchange is over. */
  body: Uint8Array | undefined
  /** Whether `write` and `end` follow. When they do not, the request is complete. */
  readonly streamed: boolean
  /** The protocol to switch to: Upgrade on HTTP/1.1, and extended CONNECT, whatever `method` says, on HTTP/2. */
  readonly upgrade: string | undefined
  /** Whether the server may act on it twice. */
  readonly idempotent: boolean
  /** The header names that are not to be sent in lower case, by their lower case. */
  readonly headerCase?: ReadonlyMap<string, string> | undefined
  secrets?: FindSecrets | undefined
}

/** How a request is written, where its caller expects more than the usual rules keep. */
export interface Spelling {
  readonly headerCase: WireRequest["headerCase"]
  /** Whether a % that starts no escape is left as it is. */
  readonly keepsPercent: boolean
}

/** What names a request. */
export type RequestLine = Pick<WireRequest, "method" | "scheme" | "authority" | "path" | "secrets">

/** A whole body up to this size goes out with its head. A larger one is sliced, so that its progress shows. */
const INLINE_BODY = 64 * 1024

const STANDARD_METHODS = new Set(["GET", "HEAD", "OPTIONS", "DELETE", "POST", "PUT", "PATCH", "TRACE", "CONNECT"])
const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "DELETE", "PUT", "TRACE", "QUERY"])
const PLAIN_PATH = /^\/[!$&-;=?-~]*$/
const NEEDS_ESCAPE = /[^!$-;=?-~]+|%(?![0-9A-Fa-f]{2})/g
const UNSAFE = /[^!$-;=?-~]+/g
const HOST = /^[\w\-.~%!$&'()*+,;=:[\]]+$/
const NOT_IN_TRAILERS = /^(content-length|transfer-encoding|host|connection|te|trailer|upgrade|keep-alive|expect)$/

/** The one rule for whether a request may run twice. `key` is its `idempotency-key` header. */
export const isIdempotent = (method: string, key?: unknown): boolean => IDEMPOTENT.has(method) || (key ?? "") !== ""

/** Whether a method changes nothing. One that is not known may change anything. */
export const isSafe = (method: string): boolean =>
  /^(GET|HEAD|OPTIONS|TRACE|QUERY|PROPFIND|REPORT|SEARCH)$/.test(method)

const takesBody = (method: string): boolean => method === "POST" || method === "PUT" || method === "PATCH"

export const isDriverField = (name: string): boolean =>
  name === "host" || name === "content-length" || name === "transfer-encoding"

export const checkMethod = (method: unknown): string => {
  if (STANDARD_METHODS.has(method as string)) return method as string
  if (typeof method !== "string" || !isToken(method)) throw new Invalid("the method is not an HTTP token")
  // Methods are case-sensitive, but nobody who types "get" means a method other than GET.
  return STANDARD_METHODS.has(method.toUpperCase()) ? method.toUpperCase() : method
}

const escapeBytes = (text: string): string =>
  Array.from(encodeUtf8(text), (byte) => `%${byte.toString(16).toUpperCase().padStart(2, "0")}`).join("")

/** The request target. Escapes that are there already stay as they are, and a fragment is dropped. */
export const encodeTarget = (method: string, path: unknown, spelling?: Spelling): string => {
  if (typeof path !== "string") throw new Invalid("the path must be a string")
  if (method === "CONNECT") {
    if (HOST.test(path) && /:\d+$/.test(path)) return path
    throw new Invalid("the target of CONNECT must be host:port")
  }
  if (PLAIN_PATH.test(path) || (path === "*" && method === "OPTIONS")) return path
  if (/[\r\n\0]/.test(path)) throw new Invalid("the path holds CR, LF or NUL")
  const [target] = path.split("#", 1)
  if (target !== "" && target[0] !== "/" && target[0] !== "?") throw new Invalid('the path must start with "/"')
  return (target[0] === "/" ? target : `/${target}`).replace(
    spelling?.keepsPercent ? UNSAFE : NEEDS_ESCAPE,
    escapeBytes
  )
}

export const urlOf = (request: RequestLine): string =>
  `${request.scheme}://${request.authority}${request.path[0] === "/" ? request.path : "/"}`

export const toBytes = (data: unknown): Uint8Array => {
  if (typeof data === "string") return encodeUtf8(data)
  if (isBytes(data)) return data
  throw new Invalid(
    "a body must be a string, a Uint8Array or a Stream of them, or, for a verb or request, one of fetch's kinds. For data, use json"
  )
}

export const toTrailers = (input: HeadersInput | undefined): Fields | undefined => {
  const fields = toFields(input)
  const misplaced = fields.find((name, at) => at % 2 === 0 && NOT_IN_TRAILERS.test(name))
  if (misplaced !== undefined) throw new Invalid(`${misplaced} cannot be sent as a trailer`)
  return fields.length > 0 ? fields : undefined
}

/** Whether a request that `start` was given no body for is to get one piece by piece. */
export const announcesBody = (method: string, fields: Fields): boolean =>
  takesBody(method) ||
  fieldValue(fields, "content-type") !== undefined ||
  fieldValue(fields, "transfer-encoding") !== undefined ||
  (fieldValue(fields, "content-length") ?? "0") !== "0"

/** A body that is yet to be written, with its length if that is known. */
export interface OpenBody {
  readonly size: number | undefined
}

export const buildRequest = (
  origin: Origin,
  method: string,
  path: unknown,
  given: Fields,
  body: Uint8Array | OpenBody | undefined,
  upgrade: string | undefined,
  idempotent: boolean,
  spelling: Spelling | undefined
): WireRequest => {
  const target = encodeTarget(method, path, spelling)
  const host = fieldValue(given, "host")
  const declared = fieldValue(given, "content-length")
  const coding = fieldValue(given, "transfer-encoding")
  if (host !== undefined && !HOST.test(host)) throw new Invalid("the header host is not a host and port")
  if (declared !== undefined && !/^\d{1,15}$/.test(declared)) throw new Invalid("content-length is not one number")
  if (coding !== undefined && (coding.toLowerCase() !== "chunked" || declared !== undefined)) {
    throw new Invalid('transfer-encoding can only be "chunked", and not beside content-length')
  }

  const whole = isBytes(body) ? body : undefined
  const size = body === undefined ? 0 : isBytes(body) ? body.length : body.size
  if (size !== undefined && !(Number.isSafeInteger(size) && size >= 0))
    throw new Invalid("the body's size is not a count of bytes")
  if (declared !== undefined && size !== undefined && Number(declared) !== size) {
    throw new Invalid(`the body has ${size} bytes, but content-length declares ${declared}`)
  }
  let length = declared === undefined ? size : Number(declared)
  if (body === undefined ? declared === undefined && !takesBody(method) : coding !== undefined) length = undefined

  const inline =
    whole !== undefined && whole.length <= INLINE_BODY && coding === undefined && !expectsContinue(given, whole.length)
  const overridden = host !== undefined || declared !== undefined || coding !== undefined
  return {
    method,
    scheme: origin.scheme,
    authority: method === "CONNECT" ? target : (host ?? origin.authority),
    path: target,
    fields: overridden ? withoutFields(given, isDriverField) : given,
    length,
    body: inline && whole.length > 0 ? whole : undefined,
    streamed: body !== undefined && !inline,
    upgrade,
    idempotent,
    headerCase: spelling?.headerCase,
    secrets: undefined
  }
}

export const expectsContinue = (fields: Fields, length: number | undefined): boolean =>
  length !== 0 && fieldValue(fields, "expect")?.toLowerCase() === "100-continue"
