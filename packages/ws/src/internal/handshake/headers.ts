/** The fields of the opening handshake, and the checks on its answer (RFC 6455 §4.1, RFC 8441 §5). */
import type { Headers, HeadersInput } from "@effect-gun/core"
import { Bytes, Invalid, isRedactedIn, toFields } from "@effect-gun/core/protocol"
import { sha1Base64 } from "@effect-gun/core/upgrade"
import * as Redacted from "effect/Redacted"
import { PROTOCOL_ERROR, Violation } from "../frames/wire.js"
import type { Settings } from "../session/settings.js"
import { type DeflateParameters, negotiate, offerOf } from "./extension.js"

const KEY_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"

const OWN_FIELDS: ReadonlyMap<string, string> = new Map([
  ["sec-websocket-key", "is set by the handshake"],
  ["sec-websocket-version", "is set by the handshake"],
  ["sec-websocket-protocol", "is set by the option protocols"],
  ["sec-websocket-extensions", "is set by the option compress"]
])

export interface Negotiated {
  readonly protocol: string | undefined
  readonly compression: DeflateParameters | undefined
}

export const newKey = (): string => Bytes.encodeBase64(globalThis.crypto.getRandomValues(new Uint8Array(16)))

/** The user's headers, then those of the handshake. Throws `Invalid`. */
export const requestHeaders = (key: string, settings: Settings, headers: HeadersInput | undefined): HeadersInput => {
  const fields = toFields(headers)
  const pairs: Array<[string, string | Redacted.Redacted<string>]> = []
  for (let at = 0; at < fields.length; at += 2) {
    if (OWN_FIELDS.has(fields[at])) throw new Invalid(`the header ${fields[at]} ${OWN_FIELDS.get(fields[at])}`)
    pairs.push([fields[at], isRedactedIn(fields, fields[at]) ? Redacted.make(fields[at + 1]) : fields[at + 1]])
  }
  pairs.push(["sec-websocket-version", "13"], ["sec-websocket-key", key])
  if (settings.protocols.length > 0) pairs.push(["sec-websocket-protocol", settings.protocols.join(", ")])
  if (settings.compress !== undefined) pairs.push(["sec-websocket-extensions", offerOf(settings.compress)])
  return pairs
}

/** Checks an answer that accepts the upgrade. Throws `Violation`. */
export const checkResponse = (key: string, settings: Settings, status: number, headers: Headers): Negotiated => {
  // Only HTTP/1.1 answers 101. HTTP/2 has no accept key.
  if (status === 101 && headers.get("sec-websocket-accept") !== sha1Base64(key + KEY_SUFFIX)) {
    throw new Violation(PROTOCOL_ERROR, "sec-websocket-accept does not match the key that was sent")
  }
  const protocol = headers.get("sec-websocket-protocol") || undefined
  if (protocol !== undefined && !settings.protocols.includes(protocol)) {
    throw new Violation(PROTOCOL_ERROR, "the server chose a subprotocol that was not offered")
  }
  return { protocol, compression: negotiate(settings.compress, headers.get("sec-websocket-extensions")) }
}
