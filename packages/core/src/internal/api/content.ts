/** What `fetch` or undici would take as a body, as a body of ours. */
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Body } from "../../Exchange.js"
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

/** Anything that is not known here goes on as it is: to be sent if it is a Stream, or else refused as invalid. */
export const toContent = (raw: unknown): Converted => {
  if (typeof raw === "string") return { body: raw, type: "text/plain;charset=UTF-8" }
  if (ArrayBuffer.isView(raw)) return { body: new Uint8Array(raw.buffer, raw.byteOffset, raw.byteLength) }
  if (isA(raw, "ArrayBuffer", "SharedArrayBuffer")) return { body: new Uint8Array(raw as ArrayBuffer) }
  if (isA(raw, "URLSearchParams")) return { body: String(raw), type: "application/x-www-form-urlencoded;charset=UTF-8" }
  if (isA(raw, "Blob", "File")) return fromBlob(raw as Blob, (raw as Blob).type || undefined)
  if (isA(raw, "FormData")) return fromFormData(raw as FormData)
  if (raw instanceof ReadableStream)
    return { body: Stream.fromReadableStream<Uint8Array, unknown>({ evaluate: () => raw, onError: identity }) }
  if (Predicate.hasProperty(raw, Symbol.asyncIterator)) {
    return { body: Stream.fromAsyncIterable(raw as AsyncIterable<Uint8Array>, identity) }
  }
  // An Effect is iterable too.
  if (Predicate.isIterable(raw) && !Compat.isStream(raw) && !Effect.isEffect(raw))
    return fromIterable(raw as Iterable<Uint8Array>)
  return { body: (raw ?? undefined) as Body | undefined }
}
