/** The headers of one of the platform's requests, as ours. */
import * as Redacted from "effect/Redacted"
import type { Headers } from "#effect/http"
import type { RequestBody } from "../../request/body.js"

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

export const headersFor = (
  given: Headers.Headers,
  body: RequestBody | undefined
): Record<string, string | undefined> => {
  const headers: Record<string, string | undefined> = {}
  for (const name of Object.keys(given)) headers[name] = asFetchWould(given[name]) as string
  if (body?.type !== undefined) headers["content-type"] ??= body.type
  // A length that we know is counted afresh, as the header can outlive the body that it was set for.
  if (body?.streamed === undefined || body.size !== undefined) headers["content-length"] = undefined
  return headers
}
