/** When bytes from two responses may be joined (RFC 9110 §13.1.5, §14 and §15.3.7.3). */

import { createHash } from "node:crypto"
import type { Response } from "@effect-gun/core"
import { fieldValue, listOf, parseDate, parseLength } from "@effect-gun/core/protocol"
import { endsByClose, sentFields } from "@effect-gun/core/upgrade"

/** One version of one resource. */
export interface Version {
  /** The digest of the URL that answered. Its query is left out, since a redirect may sign each link anew. */
  readonly source: string
  readonly header: "etag" | "last-modified"
  /** The value of that header, which is a strong validator. */
  readonly validator: string
}

/** The bytes from `start` up to, and without, `end`. */
export interface Span {
  readonly start: number
  readonly end: number | undefined
  readonly total: number | undefined
}

/** A file can change twice within the second that its date names, and the two dates may come from different clocks. */
const SETTLED_MILLIS = 60_000

const MOST_OVERLAP = 4096

/**
 * How many stored bytes to ask for again and compare, since two files can have the same validator. Where the last two
 * responses were both short, it is half of one, or else the download would get nothing but the overlap.
 */
export class Overlap {
  size = MOST_OVERLAP
  private before = Number.POSITIVE_INFINITY

  learn(received: number): void {
    if (received === 0) return
    this.size = Math.min(MOST_OVERLAP, Math.floor(Math.max(received, this.before) / 2))
    this.before = received
  }
}

export const digest = (text: string): string => createHash("sha256").update(text).digest("hex")

const sourceOf = ({ url }: Response): string => digest(url.split("?", 1)[0])

/** A header as it was sent. A decoded response shows neither its coding nor its length. */
const onWire = (response: Response, name: string): string | undefined => fieldValue(sentFields(response), name)

export const codingsOf = (response: Response): ReadonlyArray<string> =>
  listOf(onWire(response, "content-encoding") ?? "").filter((coding) => coding !== "identity")

const isCoded = (response: Response): boolean => codingsOf(response).length > 0

export const isDecoded = (response: Response): boolean =>
  isCoded(response) && response.headers.get("content-encoding") === undefined

export const lengthOf = (response: Response): number | undefined => {
  const length = parseLength(onWire(response, "content-length") ?? "")
  return Number.isNaN(length) || onWire(response, "transfer-encoding") !== undefined ? undefined : length
}

/** Whether the status is that of a whole file. */
export const isWhole = ({ status }: Response): boolean => status === 200 || status === 203

/** Whether a body is the file from its start, and nothing in it shows its end. A coding that is undone marks its own. */
export const isOpenEnded = (response: Response): boolean =>
  isWhole(response) && endsByClose(response) && !isDecoded(response)

export const OPEN_ENDED: Span = { start: 0, end: undefined, total: undefined }

/** Undefined if nothing could be joined to this body. Servers that compress as they send need not do so alike twice. */
export const versionOf = (response: Response): Version | undefined => {
  if (isCoded(response)) return undefined
  const { headers } = response
  const source = sourceOf(response)
  const etag = headers.get("etag")
  if (etag !== undefined) return /^"[^"]*"$/.test(etag) ? { source, header: "etag", validator: etag } : undefined
  const modified = headers.get("last-modified") ?? ""
  const now = Date.now()
  const age = parseDate(headers.get("date") ?? "", now) - parseDate(modified, now)
  return age >= SETTLED_MILLIS ? { source, header: "last-modified", validator: modified } : undefined
}

/** Some servers honour Range and ignore If-Range, so the answer has to show the validator. A 206 may omit a date. */
export const isOfVersion = (
  response: Response,
  { source, header, validator }: Version,
  anySource: boolean
): boolean => {
  const shown = response.headers.get(header) ?? (header === "last-modified" && response.status === 206 && validator)
  return shown === validator && (anySource || sourceOf(response) === source) && !isCoded(response)
}

/** What a 200, 203 or 206 holds. Undefined if its Content-Range is missing, impossible, or at odds with its length. */
export const spanOf = (response: Response): Span | undefined => {
  const length = lengthOf(response)
  if (response.status !== 206) {
    const total = isDecoded(response) ? undefined : length
    return { start: 0, end: total, total }
  }
  const match = /^bytes (\d{1,15})-(\d{1,15})\/(\d{1,15}|\*)$/i.exec(response.headers.get("content-range") ?? "")
  if (match === null) return undefined
  const start = Number(match[1])
  const end = Number(match[2]) + 1
  const total = match[3] === "*" ? undefined : Number(match[3])
  return start < end && end <= (total ?? end) && (length ?? end - start) === end - start
    ? { start, end, total }
    : undefined
}

/** The size that a 416 states. */
export const statedSize = ({ headers }: Response): number | undefined => {
  const size = /^bytes \*\/(\d+)$/i.exec(headers.get("content-range") ?? "")?.[1]
  return size === undefined ? undefined : Number(size)
}
