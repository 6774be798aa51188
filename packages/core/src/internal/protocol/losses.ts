/** The ways a session or stream commonly ends, as errors. */
import { ConnectionError, DownError, type RequestError, StreamError, TimeoutError } from "../../Errors.js"
import { describe } from "../message/invalid.js"
import { isError } from "../message/realms.js"
import type { Loss } from "./contract.js"

/** The text of a cause, to quote inside a message that names the origin already. */
export const detailOf = (origin: string, cause: unknown): string => describe(cause).replace(`${origin}: `, "")

export const closedLocally = (origin: string, why = "the connection was closed on this side"): DownError =>
  new DownError({ reason: "Closed", message: `${origin}: ${why}`, unprocessed: false })

/** Under TLS 1.3 a server refuses a client certificate only after the handshake, so that can end an open stream. */
export const isCertificateRefusal = (error: unknown): error is ConnectionError & { readonly reason: "Certificate" } =>
  error instanceof ConnectionError && error.reason === "Certificate"

/** The loss that a byte stream's `onEnd`, or its `onClose` with `error`, stands for. */
export const transportLoss = (origin: string, error: unknown): DownError =>
  error === undefined
    ? new DownError({ reason: "PeerClosed", message: `${origin}: the peer closed the connection`, unprocessed: false })
    : new DownError({
        // A stream inside a connection is closed with that connection's own loss.
        reason: error instanceof DownError && error.reason === "Closed" ? "Closed" : "Lost",
        message: `${origin}: the connection was lost (${detailOf(origin, error)})`,
        unprocessed: false,
        cause: error
      })

/** The same for the stream under a session, which may be refused before the server has read any request. */
export const sessionLoss = (origin: string, error: unknown): Loss =>
  isCertificateRefusal(error) ? error : transportLoss(origin, error)

/** The error of a request that met a connection or pool after its end. */
export const closedForGood = (origin: string): ConnectionError =>
  new ConnectionError({ reason: "Closed", message: `${origin}: the connection is closed`, unprocessed: true })

export const isRequestError = (error: unknown): error is RequestError =>
  error instanceof StreamError ||
  error instanceof ConnectionError ||
  error instanceof DownError ||
  error instanceof TimeoutError

const refusedForGood = new WeakSet<object>()

const MOST_CAUSES = 4

/**
 * Until its `stack` is first read, an error holds the receiver and the closure of every frame, and so the whole request.
 * This reads it, and that of each cause.
 */
export const withoutFrames = <E>(error: E): E => {
  let each: unknown = error
  for (let depth = 0; depth <= MOST_CAUSES && isError(each); depth++, each = each.cause) void each.stack
  return error
}

/** A copy of an error, with some fields changed. */
export const amended = <E extends RequestError>(error: E, changes: object): E => {
  const Same = error.constructor as new (fields: object) => E
  const copy = new Same({ ...error, message: error.message, cause: error.cause, ...changes })
  if (refusedForGood.has(error)) refusedForGood.add(copy)
  return withoutFrames(copy)
}

/** The same error, for a request that was made after its connection or pool had ended. */
export const forGood = <E extends RequestError>(error: E): E => {
  const copy = amended(error, {})
  refusedForGood.add(copy)
  return copy
}

/** Whether every later request on that connection or pool will fail so too. */
export const isForGood = (error: object): boolean => refusedForGood.has(error)

/** A copy of an error that differs only in `unprocessed`. */
export const withUnprocessed = <E extends RequestError>(error: E, unprocessed: boolean): E =>
  amended(error, { unprocessed })

/** Any failure, as that of a request of which an earlier attempt may have run. */
export const mayHaveRun = <E>(error: E): E =>
  isRequestError(error) && error.unprocessed ? withUnprocessed(error, false) : error

/** The same error, as that of one request. `path` has no query. */
export const ofRequest = <E extends RequestError>(error: E, method: string, path: string): E =>
  error.method === undefined ? amended(error, { method, path, message: `${error.message} [${method} ${path}]` }) : error

/** The same loss, for an exchange that the server certainly did not act on. */
export const asUnprocessed = (loss: Loss): Loss => withUnprocessed(loss, true)

/** What requests that were never written fail with, when no connection can be had because of `failure`. */
export const asConnectFailure = (failure: Loss | TimeoutError): ConnectionError | TimeoutError => {
  if (failure._tag !== "DownError") return failure.unprocessed ? failure : withUnprocessed(failure, true)
  return new ConnectionError({ reason: "Closed", message: failure.message, unprocessed: true, cause: failure })
}
