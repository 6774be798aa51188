/** The headers of one of the platform's requests, as ours. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { Headers } from "#effect/http"
import type { HeadersInput } from "../../../Headers.js"
import { overDefaults, pairsOf } from "../../message/headerPairs.js"
import { isStream, knownSizes } from "../../request/bodySource.js"
import type { Content } from "../../request/content.js"

// `fetch` sends both of these, and some servers refuse a request without them.
// Each is a new literal, because V8 is slow to add properties to an object that a spread has made.
const usualHeaders = (): Record<string, string> => ({ accept: "*/*", "user-agent": "effect-gun" })

const hasOwnText = (value: object): boolean =>
  typeof value.toString === "function" &&
  value.toString !== Object.prototype.toString &&
  !Array.isArray(value) &&
  !Redacted.isRedacted(value)

/**
 * The platform does not check that a value is a string, and `fetch` makes it one and trims it, which mends a token that
 * was read from a file. What has no text of its own goes on as it is, to be refused.
 */
const asFetchWould = (value: unknown): unknown => {
  if (typeof value === "string") return /[\r\n]/.test(value) ? value.replace(/^[\t\n\r ]+|[\t\n\r ]+$/g, "") : value
  const printable = typeof value === "object" ? value === null || hasOwnText(value) : typeof value !== "function"
  return printable && value !== undefined ? String(value) : value
}

const overUsual = (headers: HeadersInput): HeadersInput => {
  try {
    return overDefaults(pairsOf(usualHeaders()), pairsOf(headers))
  } catch {
    // The pool refuses them by name.
    return headers
  }
}

/** The Layer's `headers` option, which replaces the usual headers as a request's own do. */
export const withUsualHeaders = (headers: HeadersInput | Effect.Effect<HeadersInput, unknown, unknown>): unknown =>
  Effect.isEffect(headers) ? Effect.map(headers, overUsual) : overUsual(headers)

export const headersFor = (
  given: Headers.Headers,
  { body, type }: Content,
  withUsual: boolean
): Record<string, string | undefined> => {
  const headers: Record<string, string | undefined> = withUsual ? usualHeaders() : {}
  for (const name of Object.keys(given)) headers[name] = asFetchWould(given[name]) as string
  if (type !== undefined) headers["content-type"] ??= type
  // A length that we know is counted afresh, as the header can outlive the body that it was set for.
  if (!isStream(body) || knownSizes.has(body)) headers["content-length"] = undefined
  return headers
}
