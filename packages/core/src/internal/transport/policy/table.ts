/** What each failure and status means: whether it is worth repeating, safe to repeat, and a sign of an ill server. */
import type { RequestError } from "../../../Errors.js"
import { isSafe } from "../../http/wireRequest.js"

type Kind =
  /** The network or the server failed, and may not next time. */
  | "transient"
  /** The server refused, and its status says the rest. */
  | "refusal"
  /** The server did answer, and the answer cannot be used. */
  | "badAnswer"
  /** This side ended the exchange, or had put the connection to another use. */
  | "local"
  /** This request cannot be sent, though another could. */
  | "unsendable"
  /** Nothing helps until the program or its settings change. */
  | "permanent"

type Row = readonly [kind: Kind, ill?: "ill"]

const ERRORS: { readonly [E in RequestError as E["_tag"]]: Readonly<Record<E["reason"], Row>> } = {
  StreamError: {
    InvalidRequest: ["permanent"],
    RequestBody: ["unsendable"],
    Unsupported: ["unsendable"],
    Reset: ["transient", "ill"],
    Refused: ["transient"],
    Malformed: ["badAnswer"],
    Limit: ["badAnswer"],
    Decode: ["badAnswer"],
    Redirect: ["badAnswer"],
    Cancelled: ["local"],
    Consumed: ["local"],
    Rejected: ["refusal"],
    Dependency: ["transient"]
  },
  ConnectionError: {
    InvalidOptions: ["permanent"],
    Certificate: ["permanent", "ill"],
    Dns: ["transient", "ill"],
    Refused: ["transient", "ill"],
    Unreachable: ["transient", "ill"],
    Tls: ["transient", "ill"],
    Proxy: ["transient", "ill"],
    Protocol: ["badAnswer", "ill"],
    Limit: ["badAnswer"],
    Closed: ["local"],
    Upgraded: ["local"]
  },
  DownError: {
    Closed: ["transient"],
    PeerClosed: ["transient", "ill"],
    Lost: ["transient", "ill"],
    GoAway: ["transient", "ill"],
    Keepalive: ["transient", "ill"]
  },
  TimeoutError: {
    Connect: ["transient", "ill"],
    Queue: ["transient"],
    Upload: ["transient", "ill"],
    Response: ["transient", "ill"],
    Body: ["transient", "ill"],
    Ping: ["transient", "ill"],
    // The caller may have left the server next to no time.
    Deadline: ["transient"]
  }
}

/** `allowAddress` refused to dial, which is our own decision and would be the same again. */
const BLOCKED: Row = ["permanent"]

export const isBlocked = (error: RequestError): boolean => "blocked" in error && error.blocked === true

const rowOf = (error: RequestError): Row => {
  if (isBlocked(error)) return BLOCKED
  return (ERRORS[error._tag] as Readonly<Record<string, Row>>)[error.reason]
}

/** The default of `retryStatuses`. A 500 is left out: it is mostly a bug that the same request would meet again. */
export const RETRY_STATUSES: ReadonlySet<number> = new Set([408, 429, 502, 503, 504])

/** Whether a status may well be different later. A download or a feed has more to lose than a request, so any 5xx counts. */
export const isTransientStatus = (status = 0): boolean => status === 408 || status === 429 || status >= 500

/** Whether a status counts against the replica that gave it. One that has lost its database answers 500 to everything. */
export const isIllStatus = (status: number): boolean => status >= 500

/** How servers say that a write is under way, or has been done. */
const DUPLICATE = new Set([404, 405, 409, 410, 412, 423, 425])

/** Whether another copy of a write may have caused this answer, which then says nothing of what became of the write. */
export const mayBeDuplicate = (method: string, status: number): boolean => DUPLICATE.has(status) && !isSafe(method)

/** Whether a status says that the server has put the request off, and has not begun on it. */
export const isNotNow = (status: number): boolean => status === 408 || status === 429 || status === 503

/** Whether no loop may try again. Connections and WebSockets go on after anything else. */
export const isPermanent = (error: RequestError): boolean => rowOf(error)[0] === "permanent"

/** Whether sending the request again cannot make the server act twice. */
export const isSafeToRepeat = (error: RequestError, idempotent: boolean): boolean => error.unprocessed || idempotent

/** Whether a request is both safe and worth sending again. */
export const shouldRetry = (error: RequestError, idempotent: boolean): boolean => {
  const [kind] = rowOf(error)
  if (kind === "permanent" || kind === "unsendable" || error.forGood) return false
  return isSafeToRepeat(error, idempotent && kind !== "badAnswer")
}

/** Whether the failure is one that passes by itself, so that a download is worth resuming. */
export const isTransient = (error: RequestError): boolean => {
  const [kind] = rowOf(error)
  if (error.forGood) return false
  return kind === "transient" || (kind === "refusal" && "status" in error && isTransientStatus(error.status))
}

/** Whether the server, or a proxy that wants other credentials, would refuse the same request again. */
export const isFinalRefusal = (error: RequestError): boolean =>
  error.reason === "Rejected" ? !isTransientStatus(error.status) : error.reason === "Proxy" && error.status === 407

/** Whether an event stream gives up. It resumes from the same id, so an event over the limit would come again. */
export const endsFeed = (error: RequestError): boolean => {
  if (isPermanent(error) || error.forGood || isFinalRefusal(error)) return true
  return error._tag === "StreamError" && error.reason === "Limit" && !error.unprocessed
}

/** Whether a failure counts against the replica. The caller's own faults and an orderly GOAWAY never do. */
export const isIll = (error: RequestError): boolean => {
  if (error.reason === "Rejected") return isIllStatus(error.status ?? 0)
  if (error.reason === "GoAway" && error.unprocessed && !error.code) return false
  return rowOf(error)[1] === "ill"
}
