/** What a response puts out of date (RFC 9111 §4.3 and §4.4). */
import { type Fields, fieldValue, parseLength } from "../../http/fields.js"
import { type Entry, supersedes } from "./entry.js"
import { describes } from "./validation.js"

/** The URL that a field of a response names, unless it is on another origin, which the server has no say over. */
export const namedBy = (name: "location" | "content-location", fields: Fields, base: string): string | undefined => {
  const reference = fieldValue(fields, name)
  if (reference === undefined || !URL.canParse(reference, base)) return undefined
  const { origin, pathname, search } = new URL(reference, base)
  return base.startsWith(`${origin}/`) ? origin + pathname + search : undefined
}

/** These refuse a change because the resource is not as the caller thought, which it may have learnt from the cache. */
const NOT_AS_THOUGHT = [404, 409, 410, 412]

/** The URLs that the answer to a request with an unsafe method invalidates. */
export const changedBy = (url: string, status: number, fields: Fields): Iterable<string> => {
  if (status >= 400) return NOT_AS_THOUGHT.includes(status) ? [url] : []
  return new Set([url, namedBy("location", fields, url) ?? url, namedBy("content-location", fields, url) ?? url])
}

const differsInSize = (size: string | undefined, entry: Entry): boolean =>
  size !== undefined && /^\d+$/.test(size) && parseLength(size) !== entry.body.length

/** What a request has asked, as far as that decides what its answer means. */
export interface Question {
  readonly line: { readonly method: string }
  readonly fields: Fields
}

/** Whether an answer with this status can put an entry out of date. */
export const isTelling = (status: number): boolean => supersedes(status) || [206, 304, 412, 416].includes(status)

/** Whether the head of the answer to a GET or a HEAD shows that the server no longer has what an entry holds. */
export const outdates = (question: Question, status: number, fields: Fields, entry: Entry): boolean => {
  const isSame = describes(fields, entry)
  // Some servers give a 304 the time of day as its date of change, so only its etag counts.
  if (status === 304) return isSame === false && fieldValue(fields, "etag") !== undefined
  if (status === 206 || status === 416) {
    const size = fieldValue(fields, "content-range")?.split("/")[1]
    return (status === 206 && isSame === false) || (entry.status === 200 && differsInSize(size, entry))
  }
  if (status === 412) {
    const etag = fieldValue(entry.fields, "etag")
    return etag !== undefined && fieldValue(question.fields, "if-match") === etag
  }
  if (!supersedes(status)) return false
  if (question.line.method !== "HEAD") return status !== entry.status || isSame !== true
  const differs =
    status !== entry.status || isSame === false || differsInSize(fieldValue(fields, "content-length"), entry)
  return status !== 405 && differs
}
