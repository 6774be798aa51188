/** What `fetch` or undici would take as a body, as a body of ours. */
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Body } from "../../Exchange.js"
import { type Pairs, valueIn } from "../message/headerPairs.js"
import { Invalid } from "../message/invalid.js"
import { encodeForm, encodeJson } from "../message/params.js"
import { knownSizes, repeatable } from "./bodySource.js"

export interface Content {
  readonly body: Body<unknown> | undefined
  /** The `content-type`, unless the request has its own. */
  readonly type?: string | undefined
}

/** An Effect where something has to be read first. It fails with whatever the reading threw. */
export type Converted = Content | Effect.Effect<Content, unknown>

/** A Blob up to this size is read first, which costs less than running a Stream. */
const SMALL_BLOB = 1024 * 1024

/** By its tag, so that the classes of undici's package and of polyfills count too. */
const isA = (value: unknown, ...tags: Array<string>): boolean =>
  Predicate.hasProperty(value, Symbol.toStringTag) && tags.includes(value[Symbol.toStringTag] as string)

const fromBlob = (blob: Blob, type: string | undefined): Converted => {
  if (blob.size <= SMALL_BLOB) {
    const read = Effect.tryPromise({ try: () => blob.arrayBuffer(), catch: identity })
    return Effect.map(read, (buffer) => ({ body: new Uint8Array(buffer), type }))
  }
  const body = Stream.fromReadableStream<Uint8Array, unknown>({ evaluate: () => blob.stream(), onError: identity })
  knownSizes.set(body, blob.size)
  repeatable.add(body)
  return { body, type }
}

const withCrlf = (text: string): string => text.replace(/\r\n|\r|\n/g, "\r\n")

const quoted = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`

// `new Response(form)` would encode it too, but hides the length, and some servers refuse a chunked upload.
export const fromFormData = (form: FormData): Converted => {
  const boundary = `effect-gun-${crypto.randomUUID()}`
  const parts: Array<string | Blob> = []
  for (const [name, value] of form) {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`
    if (typeof value === "string") parts.push(`${head}\r\n\r\n${withCrlf(value)}\r\n`)
    else {
      const type = value.type || "application/octet-stream"
      parts.push(`${head}; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`, value, "\r\n")
    }
  }
  return fromBlob(new Blob([...parts, `--${boundary}--\r\n`]), `multipart/form-data; boundary=${boundary}`)
}

/** `Stream.fromIterable` would take every piece at once, and make a defect of a generator's exception. */
async function* lazily(pieces: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  yield* pieces
}

const fromIterable = (pieces: Iterable<Uint8Array>): Content => {
  const body = Stream.suspend(() => Stream.fromAsyncIterable(lazily(pieces), identity))
  if (Array.isArray(pieces)) repeatable.add(body)
  return { body }
}

const usedUp = new WeakSet<object>()

/** A source that is used up would end at once, and a request that is run again would pass an empty body off as whole. */
const readOnce = (source: object, stream: Stream.Stream<Uint8Array, unknown>): Content => ({
  body: Stream.suspend(() => {
    if (usedUp.has(source)) return Stream.fail(new Error("the body can be read only once, and has been read"))
    usedUp.add(source)
    return stream
  })
})

/** Anything that is not known here goes on as it is: to be sent if it is a Stream, or else refused as invalid. */
export const toContent = (raw: unknown): Converted => {
  if (typeof raw === "string") return { body: raw, type: "text/plain;charset=UTF-8" }
  if (ArrayBuffer.isView(raw)) return { body: new Uint8Array(raw.buffer, raw.byteOffset, raw.byteLength) }
  if (isA(raw, "ArrayBuffer", "SharedArrayBuffer")) return { body: new Uint8Array(raw as ArrayBuffer) }
  if (isA(raw, "URLSearchParams")) return { body: String(raw), type: "application/x-www-form-urlencoded;charset=UTF-8" }
  if (isA(raw, "Blob", "File")) return fromBlob(raw as Blob, (raw as Blob).type || undefined)
  if (isA(raw, "FormData")) return fromFormData(raw as FormData)
  if (raw instanceof ReadableStream) {
    return readOnce(raw, Stream.fromReadableStream<Uint8Array, unknown>({ evaluate: () => raw, onError: identity }))
  }
  if (Predicate.hasProperty(raw, Symbol.asyncIterator)) {
    const body = Stream.suspend(() => Stream.fromAsyncIterable(raw as AsyncIterable<Uint8Array>, identity))
    // An iterator, or one of Node's streams. Anything else makes a fresh iterator each time.
    return "next" in raw || "read" in raw ? readOnce(raw, body) : { body }
  }
  // An Effect is iterable too.
  if (Predicate.isIterable(raw) && !Compat.isStream(raw) && !Effect.isEffect(raw))
    return fromIterable(raw as Iterable<Uint8Array>)
  return { body: (raw ?? undefined) as Body | undefined }
}

/** Whether a body needs no conversion. */
export const isPlainBody = (body: unknown): boolean =>
  typeof body !== "object" || body === null || body instanceof Uint8Array || Compat.isStream(body)

const JSON_TYPE = "application/json"

/** The one body among a request's options. Throws `Invalid`. */
export const contentOf = (options: Partial<Record<"body" | "json" | "form", unknown>>): Converted => {
  const { body, json, form } = options
  const given = Object.entries({ body: body ?? undefined, json, form }).filter(([, value]) => value !== undefined)
  if (given.length > 1)
    throw new Invalid(`a request has one body, and not ${given.map(([name]) => name).join(" and ")}`)
  if (json !== undefined) return { body: encodeJson(json), type: JSON_TYPE }
  if (form !== undefined) return { body: encodeForm(form, "form"), type: "application/x-www-form-urlencoded" }
  // An array is more likely meant as JSON than as pieces, so it is left to be refused.
  return isPlainBody(body) || Array.isArray(body) ? { body: body as Body | undefined } : toContent(body)
}

/** A request's headers with its body's type, which beats a default unless that is a kind of JSON for JSON. */
export const withContentType = (own: Pairs, type: string, defaults: Pairs): Pairs => {
  const given = own.find(([name]) => name === "content-type")
  if (given === undefined) {
    const keepsDefault = type === JSON_TYPE && /json/i.test(String(valueIn(defaults, "content-type")))
    return keepsDefault ? own : [...own, ["content-type", type]]
  }
  // Only the encoder knows the boundary, and no server could read the parts without it.
  const boundary = /; boundary=.*/.exec(type)?.[0]
  if (boundary === undefined || !/^multipart\//i.test(String(given[1]))) return own
  const bare = String(given[1]).replace(/;\s*boundary=[^;]*/i, "")
  return own.map((pair) => (pair === given ? [pair[0], bare + boundary] : pair))
}
