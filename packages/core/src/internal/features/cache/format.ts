/**
 * What a user's store is given, as docs/contributing/formats.md describes it: a line of JSON, a body, and a checksum
 * of both. Users keep these values, so a change to them needs a new version.
 */
import { concat, copy, decodeUtf8, EMPTY, encodeUtf8 } from "../../base/bytes.js"
import { isBytes } from "../../base/realms.js"
import { Entry } from "./entry.js"
import type { Varies } from "./storage.js"

const VERSION = 1
const NEWLINE = 0x0a
const CHECKSUM_SIZE = 4

/** What is known of a URL. Its entries count only while they have its generation, so a new one invalidates them. */
export interface Index {
  readonly generation: string
  readonly varies: Varies
  /** When its `ttl` ends, if it was given one. */
  readonly expiresAt: number | undefined
  /** Names the latest invalidation, so that other processes can tell that an answer on its way is older than that. */
  readonly change: string | undefined
}

/** FNV-1a, which notices a value that was cut short or torn by two writers. */
const checksum = (bytes: Uint8Array, end: number): number => {
  let hash = 0x811c9dc5 | 0
  for (let at = 0; at < end; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193)
  return hash
}

const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

const encode = (key: string, facts: object, body: Uint8Array): Uint8Array => {
  const line = encodeUtf8(`${JSON.stringify({ version: VERSION, key, ...facts })}\n`)
  const value = concat([line, body, new Uint8Array(CHECKSUM_SIZE)])
  const end = value.length - CHECKSUM_SIZE
  viewOf(value).setInt32(end, checksum(value, end))
  return value
}

/** Undefined unless the value is whole, of this version, and was made for this key. */
const decode = (key: string, value: unknown): { facts: Record<string, unknown>; body: Uint8Array } | undefined => {
  if (!isBytes(value) || value.length <= CHECKSUM_SIZE) return undefined
  const end = value.length - CHECKSUM_SIZE
  if (viewOf(value).getInt32(end) !== checksum(value, end)) return undefined
  const lineEnd = value.indexOf(NEWLINE)
  try {
    const facts = JSON.parse(decodeUtf8(value, 0, lineEnd))
    return facts.version === VERSION && facts.key === key
      ? { facts, body: value.subarray(lineEnd + 1, end) }
      : undefined
  } catch {
    return undefined
  }
}

const isTexts = (value: unknown): value is Array<string> =>
  Array.isArray(value) && value.every((text) => typeof text === "string")

const isLists = (value: unknown): value is Array<Array<string>> => Array.isArray(value) && value.every(isTexts)

const isWhole = (value: unknown): value is number => Number.isSafeInteger(value)

export const encodeIndex = (key: string, index: Index): Uint8Array => encode(key, index, EMPTY)

export const decodeIndex = (key: string, value: unknown): Index | undefined => {
  const { generation, varies, expiresAt, change } = decode(key, value)?.facts ?? {}
  if (typeof generation !== "string" || !isLists(varies)) return undefined
  return {
    generation,
    varies,
    expiresAt: isWhole(expiresAt) ? expiresAt : undefined,
    change: typeof change === "string" ? change : undefined
  }
}

export const encodeEntry = (key: string, generation: string, entry: Entry): Uint8Array => {
  const { status, protocol } = entry
  const headers = [...entry.fields, "age", String(entry.ageValue / 1000)]
  const [requestTime, responseTime] = [entry.requestTime, entry.responseTime].map(Math.floor)
  return encode(key, { generation, status, protocol, headers, requestTime, responseTime }, entry.body)
}

export const decodeEntry = (key: string, generation: string, value: unknown, shared: boolean): Entry | undefined => {
  const decoded = decode(key, value)
  if (decoded?.facts.generation !== generation) return undefined
  const { status, protocol, headers, requestTime, responseTime } = decoded.facts
  if (!isWhole(status) || !isWhole(requestTime) || !isWhole(responseTime)) return undefined
  if (!isTexts(headers) || headers.length % 2 !== 0 || (protocol !== "http1" && protocol !== "http2")) return undefined
  const entry = new Entry({ status, protocol, fields: headers, requestTime, responseTime }, shared)
  // The store may use its memory again.
  entry.body = copy(decoded.body)
  return entry
}
