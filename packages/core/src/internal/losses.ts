/** The ways a session or stream commonly ends, as errors. */
import { ConnectionError, DownError } from "../Errors.js"
import type { Loss } from "./contract.js"
import { describe } from "./invalid.js"

export const closedLocally = (origin: string, why = "the connection was closed on this side"): DownError =>
  new DownError({ reason: "Closed", message: `${origin}: ${why}`, unprocessed: false })

/** The loss that a byte stream's `onEnd`, or its `onClose` with `error`, stands for. */
export const transportLoss = (origin: string, error: unknown): DownError =>
  error === undefined
    ? new DownError({ reason: "PeerClosed", message: `${origin}: the peer closed the connection`, unprocessed: false })
    : new DownError({
        // A stream inside a connection is closed with that connection's own loss.
        reason: error instanceof DownError && error.reason === "Closed" ? "Closed" : "Lost",
        message: `${origin}: the connection was lost (${describe(error)})`,
        unprocessed: false,
        cause: error
      })

/** The same loss, for an exchange that the server certainly did not act on. */
export const asUnprocessed = (loss: Loss): Loss => {
  const shared = { message: loss.message, cause: loss.cause, code: loss.code, unprocessed: true }
  return loss._tag === "DownError"
    ? new DownError({ ...shared, reason: loss.reason, debug: loss.debug })
    : new ConnectionError({ ...shared, reason: loss.reason, status: loss.status })
}
