/** The errors that HTTP/2 gives. None of them quotes a field value. */
import { ConnectionError, DownError, StreamError } from "@effect-gun/core"
import { Bytes } from "@effect-gun/core/protocol"
import { Code, codeName, type Violation } from "./frames.js"

const MAX_DEBUG = 1024

export const noExtendedConnect = (origin: string): StreamError => {
  const detail = "the server has not sent SETTINGS_ENABLE_CONNECT_PROTOCOL, which an upgrade needs"
  return new StreamError({ reason: "Unsupported", origin, detail, unprocessed: true })
}

export const listTooLarge = (origin: string, part: "head" | "trailers", limit: number): StreamError => {
  const detail = `the request ${part} passed the server's SETTINGS_MAX_HEADER_LIST_SIZE (${limit} bytes)`
  return new StreamError({ reason: "InvalidRequest", origin, detail, unprocessed: part === "head" })
}

export const malformed = (origin: string, why: string, code: number): StreamError =>
  new StreamError({ reason: "Malformed", origin, detail: why, unprocessed: false, code })

export const overLimit = (origin: string, why: string): StreamError =>
  new StreamError({ reason: "Limit", origin, detail: why, unprocessed: false })

export const cutShort = (origin: string): StreamError =>
  new StreamError({
    reason: "Reset",
    origin,
    detail: "the tunnel closed before both sides ended it",
    unprocessed: false
  })

/** Why HTTP/1.1 cannot be used though the server asks for it, as the end of a message. */
const but = (obstacle: string | undefined): string => (obstacle === undefined ? "" : `, but ${obstacle}`)

/** A server that has begun to answer has acted, whatever code it gives. */
export const wasReset = (origin: string, code: number, answered: boolean, obstacle?: string): StreamError => {
  const unprocessed = (code === Code.REFUSED_STREAM || code === Code.HTTP_1_1_REQUIRED) && !answered
  const detail = `the server ${unprocessed ? "refused" : "reset"} the stream (${codeName(code)})${but(obstacle)}`
  return new StreamError({ reason: unprocessed ? "Refused" : "Reset", origin, detail, unprocessed, code })
}

export const violated = (origin: string, { code, message }: Violation): ConnectionError =>
  new ConnectionError({
    reason: code === Code.ENHANCE_YOUR_CALM ? "Limit" : "Protocol",
    origin,
    detail: `${message} (HTTP/2 ${codeName(code)})`,
    unprocessed: false,
    code
  })

export const wentAway = (origin: string, code: number, data: Uint8Array, obstacle?: string): DownError => {
  const debug = Bytes.decodeUtf8(data, 0, Math.min(data.length, MAX_DEBUG))
  const quoted = debug === "" ? "" : `, ${JSON.stringify(debug)}`
  const detail = `the server sent GOAWAY (${codeName(code)}${quoted})${but(obstacle)}`
  return new DownError({ reason: "GoAway", origin, detail, unprocessed: false, code, debug })
}

export const silent = (origin: string, tolerance: number): DownError => {
  const detail = `the server left http2.keepaliveTolerance (${tolerance}) pings unanswered`
  return new DownError({ reason: "Keepalive", origin, detail, unprocessed: false })
}

export const wentSilent = (origin: string): DownError => {
  const detail = "the connection went silent, and the server did not answer a ping"
  return new DownError({ reason: "Keepalive", origin, detail, unprocessed: false })
}

export const noSettings = (origin: string, millis: number): DownError => {
  const detail = `the server sent no HTTP/2 SETTINGS within ${millis} ms`
  return new DownError({ reason: "Keepalive", origin, detail, unprocessed: false })
}

export const tooManyPings = (origin: string, limit: number): ConnectionError => {
  const detail = `http2.maxControlFrames (${limit}) pings are unanswered already`
  return new ConnectionError({ reason: "Limit", origin, detail, unprocessed: true })
}
