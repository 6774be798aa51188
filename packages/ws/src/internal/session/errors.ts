/** The ways a WebSocket fails or ends, as errors. */

import { ConnectionError, DownError, StreamError, TimeoutError } from "@effect-gun/core"
import {
  amended,
  closedLocally,
  detailOf,
  Invalid,
  invalidRequest,
  type Loss,
  transportLoss
} from "@effect-gun/core/protocol"
import { isRequestError } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type { CloseStatus, Frame } from "../../Frame.js"
import { faultOf } from "../frames/frameWriter.js"
import { ABNORMAL_CLOSURE, TOO_BIG, type Violation } from "../frames/wire.js"

/** Stands for the origin in an error that knows of none. */
export const NO_ORIGIN = "WebSocket"

/** Runs a check that throws a `Fault`. Anything else that it throws is a defect. */
export const validate = <A, F, E>(check: () => A, Fault: new (...args: never) => F, toError: (fault: F) => E) =>
  Effect.suspend((): Effect.Effect<A, E> => {
    try {
      return Effect.succeed(check())
    } catch (cause) {
      return cause instanceof Fault ? Effect.fail(toError(cause)) : Effect.die(cause)
    }
  })

/** The failure for something that cannot be sent. */
export const refuse = (origin: string, fault: string): Effect.Effect<never, StreamError> =>
  Effect.fail(invalidRequest(origin, new Invalid(fault)))

/** The failure for frames that cannot be sent, if they cannot. */
export const rejectInvalid = (
  origin: string,
  frames: Frame | ReadonlyArray<Frame>
): Effect.Effect<never, StreamError> | undefined => {
  const fault = faultOf(frames)
  return fault === undefined ? undefined : refuse(origin, fault)
}

/** An end without a closing handshake. */
export const abnormal = (origin: string, reason: DownError["reason"], why: string, cause?: unknown): DownError =>
  new DownError({ reason, origin, detail: why, unprocessed: false, code: ABNORMAL_CLOSURE, cause })

export const streamEnded = (origin: string, error: unknown): DownError => {
  if (error === undefined) return abnormal(origin, "PeerClosed", "the server hung up without a WebSocket close frame")
  return amended(transportLoss(origin, error), { code: ABNORMAL_CLOSURE })
}

/** What a clean close is to someone who wanted another message. */
export const closedBy = (origin: string, side: "client" | "server", status: CloseStatus): DownError =>
  new DownError({
    reason: side === "client" ? "Closed" : "PeerClosed",
    origin,
    detail: `the WebSocket was closed ${side === "client" ? "on this side" : "by the server"} (${status.code})`,
    unprocessed: false,
    code: status.code,
    debug: status.reason
  })

/** Messages that were accepted for sending, and that the server was not seen to get before the socket ended. */
export const undelivered = (origin: string, count: number, ending: Loss): DownError =>
  new DownError({
    reason: ending._tag === "DownError" ? ending.reason : "Closed",
    origin,
    detail: `the last ${count === 1 ? "message" : `${count} messages`} sent may not have reached the server: ${detailOf(ending)}`,
    unprocessed: false,
    code: ending.code,
    cause: ending
  })

export const closingTimedOut = (origin: string, millis: number): DownError =>
  abnormal(origin, "Closed", `the closing handshake made no progress within ws.closingTimeout (${millis} ms)`)

export const violated = (origin: string, violation: Violation): ConnectionError =>
  new ConnectionError({
    reason: violation.code === TOO_BIG ? "Limit" : "Protocol",
    origin,
    detail: violation.message,
    unprocessed: false,
    code: violation.code
  })

export const discarded = (origin: string): DownError =>
  closedLocally(origin, "unread messages were discarded when the WebSocket was left")

/** The gap that an app which sent and did not read finds among its messages. */
export const overflowed = (origin: string, count: number, cause: unknown): DownError =>
  new DownError({
    reason: "Closed",
    origin,
    detail: `${count} unread messages were discarded here, as the app sent and did not read`,
    unprocessed: false,
    cause
  })

export const resumedEarly = (origin: string, cause: unknown): DownError =>
  new DownError({
    reason: "Closed",
    origin,
    detail: "the messages so far may come again, as the feed was resumed while the app was not reading them",
    unprocessed: false,
    cause
  })

export const discardingFor = (origin: string): string =>
  `${origin}: a WebSocket's messages are being discarded, as the app sends and does not read`

export const repliesBlocked = (origin: string): ConnectionError =>
  new ConnectionError({
    reason: "Limit",
    origin,
    detail: "any reply is behind 8 MiB of the WebSocket's other messages, of which none has been read for 30 s",
    unprocessed: false
  })

export const idTaken = (origin: string): StreamError =>
  new StreamError({
    reason: "InvalidRequest",
    origin,
    detail: "another message was sent with the request's id, so their replies cannot be told apart",
    unprocessed: false
  })

export const subscriptionFailed = (origin: string, cause: unknown): StreamError =>
  new StreamError({
    reason: "Dependency",
    origin,
    detail: "the Effect for a WebSocket's subscription failed",
    unprocessed: true,
    cause
  })

export const preparingTimedOut = (origin: string, what: string, millis: number): TimeoutError =>
  new TimeoutError({
    reason: "Connect",
    origin,
    detail: `the Effect for the WebSocket's ${what} took longer than timeout (${millis} ms)`,
    unprocessed: true
  })

export const openingTimedOut = (origin: string, millis: number): TimeoutError =>
  new TimeoutError({
    reason: "Connect",
    origin,
    detail: `the WebSocket's onOpen took longer than ${millis} ms: a longer timeout allows it more`,
    unprocessed: false
  })

export const readerStalled = (origin: string): ConnectionError =>
  new ConnectionError({
    reason: "Limit",
    origin,
    detail: "the WebSocket cannot reconnect until its reader takes some of over 8 MiB of unread messages",
    unprocessed: true
  })

export const bufferFull = (origin: string, limit: number): ConnectionError =>
  new ConnectionError({
    reason: "Limit",
    origin,
    detail: `the WebSocket's unsent messages passed maxBufferedAmount (${limit} bytes)`,
    unprocessed: false
  })

export const unreadableBlob = (origin: string, cause: unknown): StreamError =>
  new StreamError({
    reason: "RequestBody",
    origin,
    detail: "a Blob that was sent on the WebSocket could not be read",
    unprocessed: false,
    cause
  })

/** A feed's key is often in its path, which is left out. A user's error may hold anything, so only its tag is shown. */
export const forLog = (origin: string, error: unknown): string => {
  if (isRequestError(error)) return `${error.origin ?? origin}: ${detailOf(error)}`
  const tag = (error as { readonly _tag?: unknown } | undefined)?._tag
  return `${origin}: the Effect for url, headers or onOpen failed${typeof tag === "string" ? ` with ${tag}` : ""}`
}
