/**
 * A later range lacks the names that show its credentials, such as a table's first line, and may start inside a value.
 * So it is judged together with all that comes before it, and text that cannot be judged so is left out.
 */
import { Bytes, type Fields, fieldValue } from "@effect-gun/core/protocol"
import { Capture, type Kept } from "./capture.js"
import type { Entry } from "./har.js"
import { LARGEST_BODY } from "./options.js"

/** Where a response's body belongs. */
interface Place {
  /** The URL without its query, which a signed link changes. */
  readonly resource: string
  /** The same for all the ranges of one body. */
  readonly version: string
  readonly from: number
  /** The size of the whole body, or NaN. */
  readonly total: number
}

/** The body of a 200 or a 206. */
export interface Part extends Place {
  /** Whether any value in it was replaced. */
  readonly isChanged: boolean
  /** Undefined for a whole 200, which has nothing to be joined to. */
  readonly raw:
    | { readonly capture: Capture; redact(joined: Capture): { content: Kept; isChanged: boolean } }
    | undefined
}

export const placeOf = (url: URL, status: number, fields: Fields): Place => {
  const [range, etag, modified, codings] = ["content-range", "etag", "last-modified", "content-encoding"].map((name) =>
    fieldValue(fields, name)
  )
  const [, first, size] = /^bytes +(\d+)-\d+\/(.+)/i.exec(range ?? "") ?? []
  const resource = url.origin + url.pathname
  const version = JSON.stringify([resource, codings, etag ?? [url.search, modified]])
  // A 206 with no range of its own is multipart, and its parts may start anywhere.
  return { resource, version, from: Number(first ?? (status === 206 ? Infinity : 0)), total: Number(size) }
}

/** How far from its start a body is known to need no change, and all of it if it needs some and has come whole. */
interface Verdict {
  readonly cleanUntil: number
  readonly whole?: Kept | undefined
}

/** Joins sorted parts up to the first gap. It gives nothing if two that overlap differ, as two files with one etag do. */
const join = (parts: ReadonlyArray<Part>, { limit, type, codings }: Capture): Capture | undefined => {
  const joined = new Capture(Math.min(limit * parts.length, LARGEST_BODY), type)
  joined.codings = codings
  let last = { from: 0, bytes: Bytes.EMPTY as Uint8Array }
  for (const { from, raw } of parts) {
    if (raw === undefined || from > joined.size) continue
    const { bytes } = raw.capture
    const overlap = bytes.subarray(0, joined.size - from)
    if (overlap.some((byte, at) => byte !== last.bytes[from - last.from + at])) return undefined
    if (overlap.length === bytes.length) continue
    joined.add(bytes.subarray(overlap.length))
    last = { from, bytes }
  }
  if (parts.some(({ total }) => total === joined.size)) joined.flaw = undefined
  return joined
}

const judge = (parts: Array<Part>): Verdict => {
  const [first] = parts.sort((one, other) => one.from - other.from)
  if (first.from > 0 || parts[parts.length - 1].from === 0) return { cleanUntil: 0 }
  // A whole body of another size is another body, whatever its etag says.
  const clean = parts.find(({ raw, isChanged }) => raw === undefined && !isChanged)
  if (clean !== undefined && parts.every(({ total }) => total === clean.total || Number.isNaN(total))) {
    return { cleanUntil: clean.total }
  }
  const start = parts.find(({ from, raw }) => from === 0 && raw !== undefined)?.raw
  if (start === undefined) return { cleanUntil: 0 }

  const joined = join(parts, start.capture)
  if (joined === undefined) return { cleanUntil: 0 }
  const { content, isChanged } = start.redact(joined)
  const isClean = !isChanged && content.text !== "" && !parts.some((part) => part.isChanged)
  if (isClean) return { cleanUntil: Math.min(joined.size, joined.limit) }
  return { cleanUntil: 0, whole: content._truncated ? undefined : content }
}

/**
 * `parts` has an item for each entry. A replaced value moves all that follows it, so a replay could not resume where
 * the app did. The 200 that was cut is then given the whole body.
 */
export const withRangesJudged = (
  entries: ReadonlyArray<Entry>,
  parts: ReadonlyArray<Part | undefined>
): Array<Entry> => {
  const versions = new Map<string, Array<Part>>()
  const secretResources = new Set<string>()
  for (const part of parts) {
    if (part === undefined) continue
    if (versions.get(part.version)?.push(part) === undefined) versions.set(part.version, [part])
    if (part.isChanged) secretResources.add(part.resource)
  }
  const verdicts = new Map(Array.from(versions, ([version, all]) => [version, judge(all)]))
  return entries.map((entry, at) => {
    const part = parts[at]
    if (part?.raw === undefined) return entry
    const { cleanUntil, whole } = verdicts.get(part.version) as Verdict
    const withContent = (content: Kept): Entry => ({ ...entry, response: { ...entry.response, content } })
    if (part.from === 0) return whole !== undefined && entry.response.status === 200 ? withContent(whole) : entry
    const { capture } = part.raw
    const isJudgedClean = part.from + Math.min(capture.size, capture.limit) <= cleanUntil
    if (isJudgedClean) return entry
    if (!secretResources.has(part.resource) && whole === undefined && !capture.mayBeText) return entry
    return withContent(capture.withheld("the body is part of one that may hold credentials"))
  })
}
