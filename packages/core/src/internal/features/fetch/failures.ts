/** A failure as `fetch` reports it. SDKs decide whether to retry by `cause.code`, so it is the one that Node gives. */

import type { RequestError } from "../../../Errors.js"
import { amended, causesOf, isRequestError, withoutFrames } from "../../base/errors.js"

const SOCKET = "UND_ERR_SOCKET"
const HEADERS_TIMEOUT = "UND_ERR_HEADERS_TIMEOUT"

/** For a failure that has no error of the system's behind it. */
const CODES: { readonly [E in RequestError as E["_tag"]]: Partial<Record<E["reason"], string>> } = {
  StreamError: {
    InvalidRequest: "UND_ERR_INVALID_ARG",
    Reset: "ECONNRESET",
    Refused: "ECONNRESET",
    Cancelled: "UND_ERR_ABORTED",
    Unsupported: "UND_ERR_NOT_SUPPORTED"
  },
  ConnectionError: {
    InvalidOptions: "UND_ERR_INVALID_ARG",
    Dns: "ENOTFOUND",
    Refused: "ECONNREFUSED",
    Unreachable: "EHOSTUNREACH",
    Tls: "EPROTO",
    Closed: "UND_ERR_CLOSED"
  },
  DownError: {
    Closed: "UND_ERR_DESTROYED",
    PeerClosed: SOCKET,
    Lost: "ECONNRESET",
    GoAway: SOCKET,
    Keepalive: "ETIMEDOUT"
  },
  TimeoutError: {
    Connect: "UND_ERR_CONNECT_TIMEOUT",
    Queue: "UND_ERR_CONNECT_TIMEOUT",
    Upload: HEADERS_TIMEOUT,
    Response: HEADERS_TIMEOUT,
    Body: "UND_ERR_BODY_TIMEOUT"
  }
}

const systemCode = (cause: unknown): string | undefined =>
  causesOf(cause).find(({ code }) => typeof code === "string")?.code as string | undefined

const codeOf = (error: RequestError): string => {
  // Trying again would not help, so it must not look like a host that is down.
  if ("blocked" in error && error.blocked === true) return "ERR_IP_BLOCKED"
  // The cause of a timeout is an earlier failure.
  const own = error._tag === "TimeoutError" ? undefined : systemCode(error.cause)
  const usual = (CODES[error._tag] as Partial<Record<string, string>>)[error.reason]
  return own ?? usual ?? `ERR_GUN_${error.reason.replace(/\B(?=[A-Z])/g, "_").toUpperCase()}`
}

const withCode = (cause: unknown): unknown =>
  isRequestError(cause) && !("code" in cause && cause.code !== undefined)
    ? amended(cause, { code: codeOf(cause) })
    : cause

/** Before the response. */
export const failed = (cause: unknown): TypeError =>
  withoutFrames(new TypeError("fetch failed", { cause: withCode(cause) }))

/** In its body. */
export const terminated = (cause: unknown): TypeError =>
  withoutFrames(new TypeError("terminated", { cause: withCode(cause) }))
