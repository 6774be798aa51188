/** Conditional requests: ours to the server, and the caller's to us (RFC 9111 §3.2 and §4.3). */

import { parseDate } from "../../http/dates.js"
import { type Fields, fieldValue, withoutFields } from "../../http/fields.js"
import type { Pairs } from "../../http/headerPairs.js"
import { Entry, type Head } from "./entry.js"

/** The fields that ask whether an entry is still good. There are none if it has no validator. */
export const conditionsFor = ({ status, fields }: Entry): Pairs => {
  // A server ignores conditions where its answer would not be a success (RFC 9110 §13.2.1).
  if (status >= 300) return []
  const etag = fieldValue(fields, "etag")
  const modified = fieldValue(fields, "last-modified")
  const conditions: Pairs = etag ? [["if-none-match", etag]] : []
  return modified ? [...conditions, ["if-modified-since", modified]] : conditions
}

const opaque = (etag: string): string => etag.replace(/^W\//i, "").replaceAll('"', "")

/** Apache and others add the coding to the tag of a body that they compress, and leave it off their 304. */
const uncoded = (etag: string): string => opaque(etag).replace(/-(gzip|br|zstd|deflate)$/, "")

/** Whether a 304, or the answer to a HEAD, is about the entry's body. Undefined if they have no validator in common. */
export const describes = (fields: Fields, entry: Pick<Entry, "fields">): boolean | undefined => {
  const [etag, storedEtag] = [fieldValue(fields, "etag"), fieldValue(entry.fields, "etag")]
  if (etag !== undefined && storedEtag !== undefined) return uncoded(etag) === uncoded(storedEtag)
  const [modified, storedModified] = [fieldValue(fields, "last-modified"), fieldValue(entry.fields, "last-modified")]
  return modified === undefined || storedModified === undefined ? undefined : modified === storedModified
}

/** These describe the stored bytes, so a response without those bytes cannot change them. */
const OF_THE_BODY = ["content-length", "content-encoding", "content-range", "content-md5", "content-digest"]

/** Nor does it replace these. Many servers give a 304 their default type, whose charset would garble the stored text. */
const KEPT_IF_STORED = ["etag", "content-type"]

/** The entry with the fields and the age of a newer response. */
export const freshened = (entry: Entry, newer: Head): Entry => {
  const isKept = (name: string): boolean =>
    KEPT_IF_STORED.includes(name) && fieldValue(entry.fields, name) !== undefined
  const updates = withoutFields(newer.fields, (name) => OF_THE_BODY.includes(name) || isKept(name))
  const kept = withoutFields(entry.fields, (name) => name === "date" || fieldValue(updates, name) !== undefined)
  const updated = new Entry({ ...newer, status: entry.status, fields: [...kept, ...updates] }, entry.shared)
  updated.body = entry.body
  return updated
}

export const isConditional = (request: Fields): boolean =>
  (fieldValue(request, "if-none-match") ?? fieldValue(request, "if-modified-since")) !== undefined

/** Conditions that only the server can judge. */
export const hasPreconditions = (request: Fields): boolean =>
  (fieldValue(request, "if-match") ?? fieldValue(request, "if-unmodified-since")) !== undefined

const ETAGS = /(?:W\/)?"[^"]*"|[^\s,]+/gi

/** Whether the caller's own conditions show that it has the entry's body already. */
export const isNotModified = (request: Fields, { status, fields, responseTime }: Entry): boolean => {
  if (status >= 300) return false
  const tags = fieldValue(request, "if-none-match")
  if (tags !== undefined) {
    const etag = fieldValue(fields, "etag")
    return tags === "*" || (etag !== undefined && (tags.match(ETAGS) ?? []).some((tag) => opaque(tag) === opaque(etag)))
  }
  const since = fieldValue(request, "if-modified-since")
  if (since === undefined) return false
  const modified = fieldValue(fields, "last-modified") ?? fieldValue(fields, "date") ?? ""
  return parseDate(modified, responseTime) <= parseDate(since, responseTime)
}

/** The fields of a 304 for a response with these (RFC 9110 §15.4.5). */
export const notModifiedFields = (fields: Fields): Fields =>
  withoutFields(fields, (name) => OF_THE_BODY.includes(name) || name === "content-type" || name === "content-language")
