/** Reads the arguments of `fetch`. The runtime's own Request checks them, so the same ones are refused. */
import { concat, copy, EMPTY } from "../../message/bytes.js"
import { isToken } from "../../message/fields.js"
import type { Pairs } from "../../message/headerPairs.js"
import type { AsFetch } from "../../message/wireRequest.js"

export type Input = string | URL | Request

export type FetchBody =
  string | Uint8Array | Blob | FormData | URLSearchParams | AsyncIterable<Uint8Array> | ReadableStream

export interface FetchRequest {
  readonly request: Request
  /** Has the same signal, and no body to speak of. It follows the caller's only while it and `given` are kept. */
  readonly follower: Request
  /** The caller's own Request, if the signal is that one's. */
  readonly given: Request | undefined
  /** Absolute, or relative to the pool's `baseUrl`. */
  readonly target: string
  readonly headers: Pairs
  readonly spelling: AsFetch["spelling"]
  readonly body: FetchBody | Promise<FetchBody> | undefined
}

/** The body of a Request does not say its length. Up to this size it is read first, so that one can be declared. */
const MOST_READ_AHEAD = 64 * 1024 * 1024

/** A Request is given this in place of the URL, which it would quote in its errors. */
const STAND_IN = "http://localhost/"

const KEPT_AS_GIVEN = /^\[object (Blob|File|FormData|URLSearchParams)\]$/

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
  url.hash = ""
  return url.href
}

/** A body that we can send with its length, and again after a redirect. */
const wholeBody = (body: unknown): FetchBody | undefined => {
  if (body === undefined || body === null) return undefined
  // The caller may use its memory again as soon as `fetch` returns.
  if (ArrayBuffer.isView(body)) return copy(new Uint8Array(body.buffer, body.byteOffset, body.byteLength))
  const tag = Object.prototype.toString.call(body)
  if (tag === "[object ArrayBuffer]") return copy(new Uint8Array(body as ArrayBuffer))
  if (KEPT_AS_GIVEN.test(tag)) return body as FetchBody
  return typeof body === "object" && Symbol.asyncIterator in body ? undefined : String(body)
}

const construct = (input: string | Request, init: RequestInit | undefined): Request => {
  try {
    return new Request(input, init)
  } catch (error) {
    // The runtime quotes the value, which may be a credential.
    if (error instanceof TypeError && /invalid header (name|value)/i.test(error.message)) {
      throw new TypeError("a header has an invalid name or value")
    }
    throw error
  }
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

const INSPECT = Symbol.for("nodejs.util.inspect.custom")
const PRINTED_NAME = /(?<=[{,]\s+'?)[\w-]+(?='?: )/g

/** Node's Headers give their names in lower case, and yet send them as they were written. Only printing shows that. */
const namesAsWritten = (headers: unknown): ReadonlyArray<unknown> => {
  if (typeof headers !== "object" || headers === null) return []
  if (Array.isArray(headers)) return headers.map((pair) => pair?.[0])
  if (headers instanceof Map) return [...headers.keys()]
  if (!(headers instanceof Headers)) return Object.keys(headers)
  try {
    return (
      (headers as unknown as Record<symbol, (depth: number, options: object) => string>)
        [INSPECT](1, {})
        .match(PRINTED_NAME) ?? []
    )
  } catch {
    return []
  }
}

const spellingOf = (headers: unknown): AsFetch["spelling"] => {
  const names = namesAsWritten(headers).filter(
    (name): name is string => typeof name === "string" && /[A-Z]/.test(name) && isToken(name)
  )
  return names.length === 0 ? undefined : new Map(names.reverse().map((name) => [name.toLowerCase(), name]))
}

const headersOf = ({ headers, cache }: Request, body: FetchRequest["body"]): Pairs => {
  // Headers that were copied from another request may declare that one's body.
  const isDropped = (name: string): boolean => name === "host" || (name === "content-length" && body === undefined)
  const pairs: Pairs = [...headers].filter(([name]) => !isDropped(name))
  const suggest = (name: string, value: string): unknown => headers.has(name) || pairs.push([name, value])
  if (typeof body === "string") suggest("content-type", "text/plain;charset=UTF-8")
  if (cache === "no-cache") suggest("cache-control", "max-age=0")
  if (cache === "no-store" || cache === "reload") {
    suggest("pragma", "no-cache")
    suggest("cache-control", "no-cache")
  }
  return pairs
}

/** Throws what `fetch` rejects with. */
export const readRequest = (input: Input, init: RequestInit | undefined, hasBase: boolean): FetchRequest => {
  const given = isRequest(input) ? input : undefined
  const target = targetOf(given?.url ?? String(input), hasBase)
  const whole = wholeBody(init?.body)
  const request = construct(
    given ?? STAND_IN,
    whole === undefined ? init : Object.create(init as object, { body: { value: EMPTY } })
  )
  const body = whole ?? (init?.body ? (request.body ?? undefined) : bodyOf(request))
  const signal = init?.signal === undefined ? given?.signal : init.signal
  return {
    request,
    follower: body === whole ? request : new Request(STAND_IN, { signal: signal ?? null }),
    given: init?.signal === undefined ? given : undefined,
    target,
    headers: headersOf(request, body),
    spelling: spellingOf(init?.headers ?? given?.headers),
    body
  }
}
