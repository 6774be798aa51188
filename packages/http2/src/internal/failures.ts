/** The errors that HTTP/2 gives. None of them quotes a field value. */
import { ConnectionError, DownError, StreamError } from "@effect-gun/core"
import { Bytes } from "@effect-gun/core/protocol"
import { Code, codeName, type Violation } from "./frames.js"

const MAX_DEBUG = 1024

export const noExtendedConnect = (origin: string): StreamError => {
  const message = `${origin}: the server has not sent SETTINGS_ENABLE_CONNECT_PROTOCOL, which an upgrade needs`
  return new StreamError({ reason: "Unsupported", message, unprocessed: true })
}

export const listTooLarge = (origin: string, part: "head" | "trailers", limit: number): StreamError => {
  const message = `${origin}: the request ${part} passed the server's SETTINGS_MAX_HEADER_LIST_SIZE (${limit} bytes)`
  return new StreamError({ reason: "InvalidRequest", message, unprocessed: part === "head" })
}

export const malformed = (origin: string, why: string, code: number): StreamError =>
  new StreamError({ reason: "Malformed", message: `${origin}: ${why}`, unprocessed: false, code })

export const overLimit = (origin: string, why: string): StreamError =>
  new StreamError({ reason: "Limit", message: `${origin}: ${why}`, unprocessed: false })

export const cutShort = (origin: string): StreamError =>
  new StreamError({
    reason: "Reset",
    message: `${origin}: the tunnel closed before both sides ended it`,
    unprocessed: false
  })

/** A server that has begun to answer has acted, whatever code it gives. */
export const wasReset = (origin: string, code: number, answered: boolean): StreamError => {
  const unprocessed = code === Code.REFUSED_STREAM && !answered
  const message = `${origin}: the server ${unprocessed ? "refused" : "reset"} the stream (${codeName(code)})`
  return new StreamError({ reason: unprocessed ? "Refused" : "Reset", message, unprocessed, code })
}

export const violated = (origin: string, { code, message }: Violation): ConnectionError =>
  new ConnectionError({
    reason: code === Code.ENHANCE_YOUR_CALM ? "Limit" : "Protocol",
    message: `${origin}: ${message} (HTTP/2 ${codeName(code)})`,
    unprocessed: false,
    code
  })

export const wentAway = (origin: string, code: number, data: Uint8Array): DownError => {
  const debug = Bytes.decodeUtf8(data, 0, Math.min(data.length, MAX_DEBUG))
  const detail = debug === "" ? "" : `, ${JSON.stringify(debug)}`
  const message = `${origin}: the server sent GOAWAY (${codeName(code)}${detail})`
  return new DownError({ reason: "GoAway", message, unprocessed: false, code, debug })
}

export const silent = (origin: string, tolerance: number): DownError => {
  const message = `${origin}: the server left http2.keepaliveTolerance (${tolerance}) pings unanswered`
  return new DownError({ reason: "Keepalive", message, unprocessed: false })
}

export const tooManyPings = (origin: string, limit: number): ConnectionError => {
  const message = `${origin}: http2.maxControlFrames (${limit}) pings are unanswered already`
  return new ConnectionError({ reason: "Limit", message, unprocessed: true })
}
