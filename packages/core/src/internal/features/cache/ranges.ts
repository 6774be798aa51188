/** Answers a Range request from a whole entry (RFC 9110 §14). */

import { parseDate } from "../../http/dates.js"
import { type Fields, fieldValue, withoutFields } from "../../http/fields.js"
import type { Entry } from "./entry.js"

/** From `start` up to, but not including, `end`. */
export interface Range {
  readonly start: number
  readonly end: number
}

/** If-Range takes only a strong validator. A date is one if the response came a second or more after it. */
const isSameBody = (validator: string, { fields, responseTime }: Entry): boolean => {
  if (validator.startsWith('"')) return validator === fieldValue(fields, "etag")
  const date = parseDate(fieldValue(fields, "date") ?? "", responseTime)
  return validator === fieldValue(fields, "last-modified") && date - parseDate(validator, responseTime) >= 1000
}

/**
 * The one range that a request asks for, if the entry has it. The server is left to answer for several ranges, one
 * past the end, another version, and a body that it may have compressed on the way.
 */
export const rangeIn = (entry: Entry, request: Fields): Range | undefined => {
  const [, first, last] = /^bytes=\s*(\d*)-(\d*)$/i.exec(fieldValue(request, "range") ?? "") ?? []
  if (!(first || last) || entry.status !== 200 || fieldValue(entry.fields, "content-encoding") !== undefined) return
  const validator = fieldValue(request, "if-range")
  if (validator !== undefined && !isSameBody(validator, entry)) return
  const size = entry.body.length
  const start = first ? Number(first) : Math.max(size - Number(last), 0)
  const end = first && last ? Math.min(Number(last) + 1, size) : size
  return start < end ? { start, end } : undefined
}

/** The fields of a 206, from those of the whole. */
export const partialFields = (fields: Fields, { start, end }: Range, size: number): Fields => [
  ...withoutFields(fields, (name) => /^content-(length|range|md5|digest)$/.test(name)),
  ...["content-range", `bytes ${start}-${end - 1}/${size}`, "content-length", String(end - start)]
]
