/** What a request that changes something puts out of date (RFC 9111 §4.4). */
import { type Fields, fieldValue } from "../../http/fields.js"

/** The URL that a field of a response names, unless it is on another origin, which the server has no say over. */
export const namedBy = (name: "location" | "content-location", fields: Fields, base: string): string | undefined => {
  const reference = fieldValue(fields, name)
  if (reference === undefined || !URL.canParse(reference, base)) return undefined
  const { origin, pathname, search } = new URL(reference, base)
  return base.startsWith(`${origin}/`) ? origin + pathname + search : undefined
}

export const changedBy = (url: string, status: number, fields: Fields): Iterable<string> =>
  status >= 400
    ? []
    : new Set([url, namedBy("location", fields, url) ?? url, namedBy("content-location", fields, url) ?? url])
