/** Reads the arguments of `fetch`. The runtime's own Request checks them, so the same ones are refused. */

import { concat, copy, EMPTY } from "../../base/bytes.js"
import { bytesIn } from "../../base/realms.js"
import { locate } from "../../client/request/request.js"
import { TEXT_TYPE, webClassOf } from "../../client/request/toBody.js"
import type { BaseUrl } from "../../http/baseUrl.js"
import { isToken } from "../../http/fields.js"
import type { Pairs } from "../../http/headerPairs.js"
import type { Spelling } from "../../http/wireRequest.js"

import { refererOf } from "./referrer.js"

export type FetchInput = string | URL | Request

export type FetchBody =
  string | Uint8Array | Blob | FormData | URLSearchParams | AsyncIterable<Uint8Array> | ReadableStream

export interface FetchRequest {
  readonly request: Request
  readonly signal: AbortSignal | undefined
  /** The caller's Request, if the signal belongs to it. That signal follows the caller's own only while the Request is alive. */
  readonly given: Request | undefined
  /** Absolute, or relative to the pool's `baseUrl`. */
  readonly target: string
  readonly headers: Pairs
  readonly spelling: Spelling["headerCase"]
  readonly body: FetchBody | Promise<FetchBody> | undefined
}

/** The body of a Request does not say its length. Up to this size it is read first, so that one can be declared. */
const MOST_READ_AHEAD = 64 * 1024 * 1024

/** A Request is given this in place of the URL, which it would quote in its errors. */
const STAND_IN = "http://localhost/"

const isRequest = (input: unknown): input is Request => Object.prototype.toString.call(input) === "[object Request]"

const targetOf = (text: string, hasBase: boolean): string => {
  if (!URL.canParse(text)) {
    if (hasBase && !/^\s*[a-z][a-z\d+.-]*:\/\//i.test(text)) return text
    throw new TypeError(`the URL does not parse${hasBase ? "" : ", and a relative one needs the option baseUrl"}`)
  }
  const url = new URL(text)
  if (url.username !== "" || url.password !== "") {
    throw new TypeError("the URL holds credentials: send an authorization header instead")
  }
  if (text.includes("#")) url.hash = ""
  return url.href
}

/** A body that we can send with its length, and again after a redirect. */
const wholeBody = (body: unknown): FetchBody | undefined => {
  if (body === undefined || body === null) return undefined
  if (typeof body !== "object") return `${body}`
  // The caller may use its memory again as soon as `fetch` returns.
  const bytes = bytesIn(body)
  if (bytes !== undefined) return copy(bytes)
  if (webClassOf(body) !== undefined) return body as FetchBody
  return Symbol.asyncIterator in body ? undefined : `${body}`
}

const OPTIONS = [
  ...["method", "headers", "duplex", "redirect", "integrity", "cache", "credentials"],
  ...["mode", "keepalive", "priority", "referrer", "referrerPolicy", "window"]
] as Array<keyof RequestInit>

/** A Request is given no signal, since it would leave a listener on it until it is collected. */
const optionsOf = (init: RequestInit | undefined, given: Request | undefined, body: unknown): RequestInit => {
  if (init !== undefined && init !== null && Object(init) !== init) return init
  if ((init as { dispatcher?: unknown } | undefined)?.dispatcher) {
    throw new TypeError("pool.fetch cannot use a dispatcher: give the pool its proxy, TLS and timeouts")
  }
  // Any option at all resets the referrer of a Request.
  const options: Record<string, unknown> = { referrer: given?.referrer, referrerPolicy: given?.referrerPolicy }
  for (const name of OPTIONS) if (init?.[name] !== undefined) options[name] = init[name]
  options.body = body
  options.signal = null
  return options
}

const checkSignal = (signal: AbortSignal | null | undefined): AbortSignal | undefined => {
  if (signal === undefined || signal === null) return undefined
  if (typeof signal.aborted === "boolean" && typeof signal.addEventListener === "function") return signal
  throw new TypeError("the option signal must be an AbortSignal")
}

const areValid = (headers: RequestInit["headers"]): boolean => {
  try {
    return new Headers(headers) instanceof Headers
  } catch {
    return false
  }
}

const construct = (input: string | Request, init: RequestInit): Request => {
  try {
    return new Request(input, init)
  } catch (error) {
    // The runtime quotes a bad header's value, which may be a credential.
    throw areValid(init.headers) ? error : new TypeError("a header has an invalid name or value")
  }
}

let plain: Request | undefined

/** Nothing changes a Request here, so the calls that give only a URL share one. */
const plainRequest = (): Request => {
  plain ??= new Request(STAND_IN)
  return plain
}

async function* replaying(first: Array<Uint8Array>, rest: ReadableStream<Uint8Array>): AsyncIterable<Uint8Array> {
  yield* first.splice(0)
  yield* rest as unknown as AsyncIterable<Uint8Array>
}

const readAhead = async (stream: ReadableStream<Uint8Array>): Promise<FetchBody> => {
  const reader = stream.getReader()
  const pieces: Array<Uint8Array> = []
  for (let size = 0; ; ) {
    const { done, value } = await reader.read()
    if (done) return pieces.length === 1 ? pieces[0] : concat(pieces)
    pieces.push(value)
    // Text and bytes come as one piece, so they keep their length whatever it is.
    if (size > MOST_READ_AHEAD) break
    size += value.length
  }
  reader.releaseLock()
  return replaying(pieces, stream)
}

/** The one way that the standard has to tell a body made from a stream: such a body cannot be sent as "no-cors". */
const bodyOf = (request: Request): FetchRequest["body"] => {
  if (request.body === null) return undefined
  let whole: Request
  try {
    whole = new Request(request, { method: "POST", mode: "no-cors", cache: "default", signal: null })
  } catch {
    return request.body
  }
  return readAhead(whole.body as ReadableStream<Uint8Array>)
}

/** A Headers object gives its names in lower case, so it has none to add. */
const namesAsWritten = (headers: unknown): ReadonlyArray<unknown> => {
  if (typeof headers !== "object" || headers === null) return []
  if (Array.isArray(headers)) return headers.map((pair) => pair?.[0])
  if (headers instanceof Map) return [...headers.keys()]
  return Object.keys(headers)
}

const spellingOf = (headers: unknown): Spelling["headerCase"] => {
  const names = namesAsWritten(headers).filter(
    (name): name is string => typeof name === "string" && /[A-Z]/.test(name) && isToken(name)
  )
  return names.length === 0 ? undefined : new Map(names.reverse().map((name) => [name.toLowerCase(), name]))
}

const headersOf = (request: Request, url: string, body: FetchRequest["body"]): Pairs => {
  const { headers, cache } = request
  // Headers that were copied from another request may declare that one's body.
  const isDropped = (name: string): boolean => name === "host" || (name === "content-length" && body === undefined)
  const pairs: Pairs = [...headers].filter(([name]) => !isDropped(name))
  const suggest = (name: string, value: string): unknown => headers.has(name) || pairs.push([name, value])
  if (typeof body === "string") suggest("content-type", TEXT_TYPE)
  const referer = refererOf(request, url)
  if (referer !== undefined) suggest("referer", referer)
  if (cache === "no-cache") suggest("cache-control", "max-age=0")
  if (cache === "no-store" || cache === "reload") {
    suggest("pragma", "no-cache")
    suggest("cache-control", "no-cache")
  }
  return pairs
}

/** Throws what `fetch` rejects with. */
export const readRequest = (
  input: FetchInput,
  init: RequestInit | undefined,
  baseUrl: BaseUrl | undefined
): FetchRequest => {
  const given = isRequest(input) ? input : undefined
  const target = targetOf(given?.url ?? String(input), baseUrl !== undefined)
  const signal = checkSignal(init?.signal === undefined ? given?.signal : init.signal)
  const whole = wholeBody(init?.body)
  const request =
    init === undefined && given === undefined
      ? plainRequest()
      : construct(given ?? STAND_IN, optionsOf(init, given, whole === undefined ? init?.body : EMPTY))
  const body = whole ?? (init?.body ? (request.body ?? undefined) : bodyOf(request))
  return {
    request,
    signal,
    given: init?.signal === undefined ? given : undefined,
    target,
    headers: headersOf(request, locate(baseUrl, target), body),
    spelling: spellingOf(init?.headers),
    body
  }
}
