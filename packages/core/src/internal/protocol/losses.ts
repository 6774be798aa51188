/** The ways a session or stream commonly ends, as errors. */

import { ConnectionError, DownError, type TimeoutError } from "../../Errors.js"
import { detailOf, withUnprocessed } from "../base/errors.js"
import type { Loss } from "./contract.js"

export const closedLocally = (origin: string, why = "the connection was closed on this side"): DownError =>
  new DownError({ reason: "Closed", origin, detail: why, unprocessed: false })

/** Under TLS 1.3 a server refuses a client certificate only after the handshake, so that can end an open stream. */
export const isCertificateRefusal = (error: unknown): error is ConnectionError & { readonly reason: "Certificate" } =>
  error instanceof ConnectionError && error.reason === "Certificate"

/** The loss that a byte stream's `onEnd`, or its `onClose` with `error`, stands for. */
export const transportLoss = (origin: string, error: unknown): DownError =>
  error === undefined
    ? new DownError({ reason: "PeerClosed", origin, detail: "the peer closed the connection", unprocessed: false })
    : new DownError({
        // A stream inside a connection is closed with that connection's own loss.
        reason: error instanceof DownError && error.reason === "Closed" ? "Closed" : "Lost",
        origin,
        detail: `the connection was lost (${detailOf(error)})`,
        unprocessed: false,
        cause: error
      })

/** The same for the stream under a session, which may be refused before the server has read any request. */
export const sessionLoss = (origin: string, error: unknown): Loss =>
  isCertificateRefusal(error) ? error : transportLoss(origin, error)

/** The error of a request that met a connection or pool after its end. */
export const closedForGood = (origin: string): ConnectionError =>
  new ConnectionError({ reason: "Closed", origin, detail: "the connection is closed", unprocessed: true })

/** The same loss, for an exchange that the server certainly did not act on. */
export const asUnprocessed = (loss: Loss): Loss => withUnprocessed(loss, true)

/** What requests that were never written fail with, when no connection can be had because of `failure`. */
export const asConnectFailure = (failure: Loss | TimeoutError): ConnectionError | TimeoutError => {
  if (failure._tag !== "DownError") return failure.unprocessed ? failure : withUnprocessed(failure, true)
  return new ConnectionError({
    reason: "Closed",
    origin: failure.origin,
    detail: detailOf(failure),
    unprocessed: true,
    cause: failure
  })
}
