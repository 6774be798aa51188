/** What `fetch` or undici would take as a body, as a body of ours. */
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Compat from "#effect"
import type { Body } from "../../Exchange.js"
import { concat, encodeUtf8 } from "../message/bytes.js"
import { type Pairs, valueIn } from "../message/headerPairs.js"
import { Invalid } from "../message/invalid.js"
import { encodeForm, encodeJson } from "../message/params.js"
import { knownTypes } from "./bodySource.js"
import { fromIterable, fromParts, type Parts, readParts, sizeOf } from "./pieces.js"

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

const readAll = async (parts: Parts): Promise<Uint8Array> => {
  const pieces: Array<Uint8Array> = []
  for await (const piece of readParts(parts)) pieces.push(piece)
  return concat(pieces)
}

/** A Blob, or a FormData once it is encoded. */
interface Stored {
  readonly parts: Parts
  readonly type: string | undefined
}

const fromStored = ({ parts, type }: Stored): Converted =>
  sizeOf(parts) > SMALL_BLOB
    ? { body: fromParts(parts), type }
    : Effect.map(Effect.tryPromise({ try: () => readAll(parts), catch: identity }), (body) => ({ body, type }))

const withCrlf = (text: string): string => text.replace(/\r\n|\r|\n/g, "\r\n")

const quoted = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`

const BOUNDARY_START = "effect-gun-"

// `new Response(form)` would encode it too, but hides the length, and some servers refuse a chunked upload.
const encodeMultipart = (form: FormData): Stored => {
  const boundary = BOUNDARY_START + crypto.randomUUID()
  const parts: Array<Uint8Array | Blob> = []
  let text = ""
  for (const [name, value] of form) {
    text += `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`
    if (typeof value === "string") text += `\r\n\r\n${withCrlf(value)}\r\n`
    else {
      const type = value.type || "application/octet-stream"
      parts.push(encodeUtf8(`${text}; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`), value)
      text = "\r\n"
    }
  }
  parts.push(encodeUtf8(`${text}--${boundary}--\r\n`))
  return { parts, type: `multipart/form-data; boundary=${boundary}` }
}

export const fromFormData = (form: FormData): Converted => fromStored(encodeMultipart(form))

/** Undefined unless it is a Blob or a FormData. */
export const storedOf = (raw: unknown): Stored | undefined => {
  if (isA(raw, "Blob", "File")) return { parts: [raw as Blob], type: (raw as Blob).type || undefined }
  return isA(raw, "FormData") ? encodeMultipart(raw as FormData) : undefined
}

/** Anything that is not known here goes on as it is: to be sent if it is a Stream, or else refused as invalid. */
export const toContent = (raw: unknown): Converted => {
  if (typeof raw === "string") return { body: raw, type: "text/plain;charset=UTF-8" }
  if (ArrayBuffer.isView(raw)) return { body: new Uint8Array(raw.buffer, raw.byteOffset, raw.byteLength) }
  if (isA(raw, "ArrayBuffer", "SharedArrayBuffer")) return { body: new Uint8Array(raw as ArrayBuffer) }
  if (isA(raw, "URLSearchParams")) return { body: String(raw), type: "application/x-www-form-urlencoded;charset=UTF-8" }
  const stored = storedOf(raw)
  if (stored !== undefined) return fromStored(stored)
  // An Effect is iterable too.
  const iterable = Predicate.isIterable(raw) && !Compat.isStream(raw) && !Effect.isEffect(raw)
  if (!iterable && !Predicate.hasProperty(raw, Symbol.asyncIterator))
    return { body: (raw ?? undefined) as Body | undefined }
  try {
    return { body: fromIterable(raw as AsyncIterable<Uint8Array>) }
  } catch (error) {
    return Effect.fail(error)
  }
}

/** Whether a body needs no conversion. */
export const isPlainBody = (body: unknown): boolean =>
  typeof body !== "object" ||
  body === null ||
  body instanceof Uint8Array ||
  (Compat.isStream(body) && !knownTypes.has(body))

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
  if (isPlainBody(body) || Array.isArray(body)) return { body: body as Body | undefined }
  return Compat.isStream(body) ? { body: body as Body, type: knownTypes.get(body as object) } : toContent(body)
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
  // A Blob's type has been put in lower case, so its boundary may no longer be that of its bytes.
  if (bare !== given[1] && !boundary.includes(BOUNDARY_START)) return own
  return own.map((pair) => (pair === given ? [pair[0], bare + boundary] : pair))
}
