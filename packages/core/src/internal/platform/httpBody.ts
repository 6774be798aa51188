/** Every kind of `HttpBody` as a body of ours. */
import type { HttpBody } from "@effect/platform/HttpBody"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import type { Body } from "../../Exchange.js"
import { knownSizes } from "../bodySource.js"

export interface Content {
  readonly body: Body<unknown> | undefined
  /** The `content-type`, unless the request has its own. */
  readonly type?: string | undefined
}

type Converted = Content | Effect.Effect<Content, unknown>

/** A Blob up to this size is read first, which lets the request be replayed and redirected. */
const SMALL_BLOB = 1024 * 1024

const NO_CONTENT: Content = { body: undefined }

const fromBlob = (blob: Blob, type: string | undefined): Converted => {
  if (blob.size <= SMALL_BLOB) {
    const read = Effect.tryPromise({ try: () => blob.arrayBuffer(), catch: identity })
    return Effect.map(read, (buffer) => ({ body: new Uint8Array(buffer), type }))
  }
  const body = Stream.fromReadableStream<Uint8Array, unknown>(() => blob.stream(), identity)
  knownSizes.set(body, blob.size)
  return { body, type }
}

const withCrlf = (text: string): string => text.replace(/\r\n|\r|\n/g, "\r\n")

const quoted = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`

// `new Response(form)` would encode it too, but hides the length, and some servers refuse a chunked upload.
const fromFormData = (form: FormData): Converted => {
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

/** What `fetch` or undici would take. Anything else goes on as it is, to be refused as an invalid request. */
const fromRaw = (raw: unknown): Converted => {
  if (typeof raw === "string") return { body: raw, type: "text/plain;charset=UTF-8" }
  if (raw instanceof ArrayBuffer) return { body: new Uint8Array(raw) }
  if (ArrayBuffer.isView(raw)) return { body: new Uint8Array(raw.buffer, raw.byteOffset, raw.byteLength) }
  if (raw instanceof URLSearchParams)
    return { body: raw.toString(), type: "application/x-www-form-urlencoded;charset=UTF-8" }
  if (raw instanceof Blob) return fromBlob(raw, raw.type || undefined)
  if (raw instanceof FormData) return fromFormData(raw)
  if (raw instanceof ReadableStream)
    return { body: Stream.fromReadableStream<Uint8Array, unknown>(() => raw, identity) }
  if (Predicate.hasProperty(raw, Symbol.asyncIterator)) {
    return { body: Stream.fromAsyncIterable(raw as AsyncIterable<Uint8Array>, identity) }
  }
  return { body: (raw ?? undefined) as Body | undefined }
}

export const contentOf = (body: HttpBody): Converted => {
  switch (body._tag) {
    case "Empty":
      return NO_CONTENT
    case "Uint8Array":
      return { body: body.body }
    case "Stream":
      return { body: body.stream }
    case "FormData":
      return fromFormData(body.formData)
    case "Raw":
      return fromRaw(body.body)
  }
}
