/** What `fetch` or undici would take as a body, as a body of ours. */

import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import type { StreamError } from "../../../Errors.js"
import { encodeUtf8 } from "../../base/bytes.js"
import { coerceToText } from "../../base/coerce.js"
import { Invalid } from "../../base/errors.js"
import { bytesIn, isBytes, tagOf } from "../../base/realms.js"
import { type Pairs, valueIn } from "../../http/headerPairs.js"
import { encodeForm, encodeJson } from "../../http/params.js"
import type { Revealed } from "../../http/secrets.js"
import { toBytes } from "../../http/wireRequest.js"
import { fromStream, isStream, RequestBody, unreadable } from "./body.js"
import { fromIterable, fromParts } from "./pieces.js"

export const TEXT_TYPE = "text/plain;charset=UTF-8"

/** A tag counts as much as the class does, for the sake of undici's package and of polyfills. */
export const webClassOf = (value: object): "Blob" | "URLSearchParams" | "FormData" | undefined => {
  const tag = tagOf(value)
  if (tag === "Blob" || tag === "File" || value instanceof Blob) return "Blob"
  if (tag === "URLSearchParams" || value instanceof URLSearchParams) return "URLSearchParams"
  // Naming FormData makes Node load all of its `fetch`.
  return tag === "FormData" || ("getAll" in value && value instanceof FormData) ? "FormData" : undefined
}

const withCrlf = (text: string): string => text.replace(/\r\n|\r|\n/g, "\r\n")

const quoted = (text: string): string => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`

const BOUNDARY_START = "effect-gun-"

// `new Response(form)` would encode it too, but hides the length, and some servers refuse a chunked upload.
const fromFormData = (form: FormData): RequestBody => {
  if (!Predicate.isIterable(form)) {
    throw new Invalid("a form of the package form-data cannot be sent: use the global FormData, or its getBuffer()")
  }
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
  return fromParts(parts, `multipart/form-data; boundary=${boundary}`)
}

/** Some iterables are one value, and not a run of pieces. */
const hasPieces = (raw: object): boolean => {
  if (Array.isArray(raw)) return raw.every((piece) => typeof piece === "string" || isBytes(piece))
  const isOneValue = Effect.isEffect(raw) || raw instanceof String || tagOf(raw) === "Map" || tagOf(raw) === "Headers"
  return Symbol.asyncIterator in raw || (Symbol.iterator in raw && !isOneValue)
}

const convert = (raw: object): RequestBody | undefined => {
  const bytes = bytesIn(raw)
  if (bytes !== undefined) return new RequestBody(bytes)
  switch (webClassOf(raw)) {
    case "URLSearchParams":
      return new RequestBody(String(raw), `${FORM_TYPE};charset=UTF-8`)
    case "Blob":
      return fromParts([raw as Blob], (raw as Blob).type || undefined)
    case "FormData":
      return fromFormData(raw as FormData)
    default:
      return hasPieces(raw) ? fromIterable(raw as AsyncIterable<Uint8Array>) : undefined
  }
}

/** A body that could not be taken, such as a stream that has been read. It fails its request before that is sent. */
export const failedBody = (error: StreamError): RequestBody =>
  new RequestBody(Stream.fail(error), undefined, { read: Effect.fail(error), readsFirst: true })

/** As in `fetch`, what is no kind of body is sent as its text. Throws `Invalid` if it has none. */
export const toBody = (raw: unknown): RequestBody | undefined => {
  if (raw === undefined || raw === null) return undefined
  if (typeof raw === "string" || isBytes(raw)) return new RequestBody(raw)
  if (raw instanceof RequestBody) return raw
  if (isStream(raw)) return fromStream(raw)
  let body: RequestBody | undefined
  try {
    body = typeof raw === "object" ? convert(raw) : undefined
  } catch (cause) {
    return failedBody(unreadable(cause))
  }
  return body ?? new RequestBody(coerceToText(raw) ?? toBytes(raw), TEXT_TYPE)
}

const JSON_TYPE = "application/json"
const FORM_TYPE = "application/x-www-form-urlencoded"

/** A record or a list was meant as JSON, and its text would lose what it holds. */
const isData = (body: unknown): boolean =>
  typeof body === "object" &&
  body !== null &&
  (Array.isArray(body) ||
    (body.constructor?.name === "Object" && !Object.hasOwn(body, "toString") && !isStream(body))) &&
  !hasPieces(body) &&
  webClassOf(body) === undefined

/** The one body among a request's options. Throws `Invalid`. */
export const bodyAmong = (
  { body, json, form }: Partial<Record<"body" | "json" | "form", unknown>>,
  revealed: Revealed = []
): RequestBody | undefined => {
  if (json === undefined && form === undefined) return toBody(isData(body) ? toBytes(body) : body)
  if ((body !== undefined && body !== null) || (json !== undefined && form !== undefined)) {
    const given = Object.entries({ body: body ?? undefined, json, form }).filter(([, value]) => value !== undefined)
    throw new Invalid(`a request has one body, and not ${given.map(([name]) => name).join(" and ")}`)
  }
  return json === undefined
    ? new RequestBody(encodeForm(form, "form", revealed), FORM_TYPE)
    : new RequestBody(encodeJson(json, revealed), JSON_TYPE)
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
