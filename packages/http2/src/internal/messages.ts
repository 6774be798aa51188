/** HTTP messages as header lists (RFC 9113 §8). A reader that gives a string is saying what is wrong. */
import {
  type Fields,
  fieldValue,
  isRedactedIn,
  listOf,
  markRedacted,
  parseLength,
  trimBlanks,
  type WireRequest
} from "@effect-gun/core/protocol"
import { type Field, fieldSize } from "./hpack/table.js"

const CONNECTION_SPECIFIC = new Set(["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"])
const REQUEST_PSEUDO = [":method", ":scheme", ":authority", ":path"]

// Visible ASCII without the colon and the capitals (RFC 9113 §8.2.1).
const NAME = /^[!-9;-@[-~]+$/
const FORBIDDEN_IN_VALUE = /[\0\n\r]/
const STATUS = /^[1-9]\d\d$/
const PATH = /^\/[!-~\x80-\xff]*$/

export const isTunnel = (request: WireRequest): boolean => request.upgrade !== undefined || request.method === "CONNECT"

/** Appends the fields that HTTP/2 can carry (RFC 9113 §8.2.2). */
export const appendSendable = (list: Array<string>, fields: Fields, upgrading = false): Array<string> => {
  const connection = fieldValue(fields, "connection")
  const hopByHop = connection === undefined ? undefined : new Set(listOf(connection))
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at]
    if (name === "te") {
      if (listOf(fields[at + 1]).includes("trailers")) list.push(name, "trailers")
    } else if (!CONNECTION_SPECIFIC.has(name) && !hopByHop?.has(name) && !(upgrading && name === "sec-websocket-key")) {
      list.push(name, fields[at + 1])
    }
  }
  return markRedacted(list, fields.redacted)
}

export const requestList = (request: WireRequest): Fields => {
  const { method, scheme, authority, path, upgrade, length } = request
  const list =
    method === "CONNECT" && upgrade === undefined
      ? [":method", method, ":authority", authority]
      : [
          ":method",
          upgrade === undefined ? method : "CONNECT",
          ":scheme",
          scheme,
          ":authority",
          authority,
          ":path",
          path
        ]
  if (upgrade !== undefined) list.push(":protocol", upgrade)
  appendSendable(list, request.fields, upgrade !== undefined)
  if (length !== undefined && !isTunnel(request)) list.push("content-length", String(length))
  if (isRedactedIn(request.fields, "host")) markRedacted(list, [":authority"])
  return list
}

export const listSize = (list: Fields): number => {
  let size = 0
  for (let at = 0; at < list.length; at += 2) size += fieldSize(list[at], list[at + 1])
  return size
}

const flawOf = ({ name, value }: Field): string | undefined => {
  if (!NAME.test(name)) {
    return name.startsWith(":") ? "has a pseudo-header that is unknown or out of place" : "has an invalid field name"
  }
  if (CONNECTION_SPECIFIC.has(name) || (name === "te" && value.toLowerCase() !== "trailers")) {
    return `has the connection-specific field ${name}`
  }
  return FORBIDDEN_IN_VALUE.test(value) ? "has NUL, CR or LF in a field value" : undefined
}

/** The fields from `start` on, none of which may be a pseudo-header. */
export const readFields = (list: ReadonlyArray<Field>, start: number): Fields | string => {
  const fields: Array<string> = []
  for (let at = start; at < list.length; at++) {
    const field = list[at]
    let value = field.value
    if (!field.checked) {
      const flaw = flawOf(field)
      if (flaw !== undefined) return flaw
      // RFC 9113 §8.2.1 calls blanks around a value malformed, but servers relay them from HTTP/1.1.
      value = trimBlanks(value)
      field.checked = value.length === field.value.length
    }
    fields.push(field.name, value)
  }
  return fields
}

/** The status of a response, whose other fields start at 1. */
export const readStatus = (list: ReadonlyArray<Field>): number | string => {
  if (list.length === 0 || list[0].name !== ":status") return "does not begin with :status"
  if (!STATUS.test(list[0].value)) return "has an invalid :status"
  const status = Number(list[0].value)
  return status === 101 ? "has status 101, which HTTP/2 does not allow" : status
}

/** The size that the content of a final response must have, if that is known (RFC 9113 §8.1.1). */
export const readContentSize = (method: string, status: number, fields: Fields): number | undefined | string => {
  if (method === "HEAD" || status === 204 || status === 304) return 0
  const declared = fieldValue(fields, "content-length")
  if (declared === undefined) return undefined
  const size = parseLength(declared)
  return Number.isNaN(size) ? "has an invalid content-length" : size
}

const canonical = (authority: string, scheme: string): string =>
  authority.toLowerCase().replace(scheme === "https" ? /:443$/ : /:80$/, "")

/** The request of a PUSH_PROMISE, which must be a safe one for the origin of its parent (RFC 9113 §8.4). */
export const readPromise = (list: ReadonlyArray<Field>, parent: WireRequest): WireRequest | string => {
  const pseudo = list.slice(0, REQUEST_PSEUDO.length)
  const [method, scheme, authority, path] = REQUEST_PSEUDO.map((name) => pseudo.find((it) => it.name === name)?.value)
  if (method === undefined || scheme === undefined || authority === undefined || path === undefined) {
    return "lacks a pseudo-header"
  }
  const fields = readFields(list, REQUEST_PSEUDO.length)
  if (typeof fields === "string") return fields
  if (method !== "GET" && method !== "HEAD") return "has a method that is not safe and cacheable"
  if (parseLength(fieldValue(fields, "content-length") ?? "0") !== 0) return "has content"
  if (!PATH.test(path)) return "has an invalid :path"
  if (scheme !== parent.scheme || canonical(authority, scheme) !== canonical(parent.authority, scheme)) {
    return "is for another origin"
  }
  return { ...parent, method, path, fields, length: undefined, body: undefined, streamed: false, upgrade: undefined }
}
