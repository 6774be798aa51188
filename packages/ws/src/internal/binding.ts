/** A Session as the Effects of the public WebSocket. A send that need not wait is one `Effect.suspend`. */
import { DownError, type StreamError } from "@effect-gun/core"
import type { Loss } from "@effect-gun/core/protocol"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Compat from "#effect"
import type { CloseStatus, Frame } from "../Frame.js"
import type { WebSocket } from "../WebSocket.js"
import { invalidRequest } from "./errors.js"
import { faultOf } from "./frameWriter.js"
import { nextOf, streamOf } from "./reading.js"
import type { Received, Session } from "./session.js"

/** A send that leaves more than this queued waits for it to go, or closing right after would cut it short. */
const LONG_QUEUE = 1024 * 1024

/** Waits until `result` gives an Effect, asking again each time that `watchers` are called. */
export const watch = <A, E>(
  watchers: Set<() => void>,
  result: () => Effect.Effect<A, E> | undefined
): Effect.Effect<A, E> =>
  Compat.callback((resume) => {
    const watcher = (): void => {
      const effect = result()
      if (effect === undefined) return
      watchers.delete(watcher)
      resume(effect)
    }
    watchers.add(watcher)
    watcher()
    return Effect.sync(() => watchers.delete(watcher))
  })

const flushed = (session: Session): Effect.Effect<void, DownError> =>
  watch(session.watchers, () => {
    if (session.outbox.size === 0) return Effect.void
    if (!session.released) return undefined
    const { _tag, reason, code } = session.refusal as Loss
    return Effect.fail(
      new DownError({
        reason: _tag === "DownError" ? (reason as DownError["reason"]) : "Closed",
        message: `${session.origin}: the WebSocket ended in the middle of a send`,
        unprocessed: false,
        code,
        cause: session.refusal
      })
    )
  })

const write = (session: Session, frames: Frame | ReadonlyArray<Frame>): Effect.Effect<void, StreamError | Loss> => {
  const fault = faultOf(frames)
  if (fault !== undefined) return Effect.fail(invalidRequest(session.origin, fault))
  if (session.refusal !== undefined) return Effect.fail(session.refusal)
  session.write(frames)
  return session.outbox.size > LONG_QUEUE ? flushed(session) : Effect.void
}

/** The frames are written when their turn comes, and not when the fiber next runs, which keeps senders in order. */
const writeInTurn = (session: Session, frames: Frame | ReadonlyArray<Frame>): Effect.Effect<void, StreamError | Loss> =>
  Compat.callback((resume) => {
    const sender = (): void => resume(write(session, frames))
    if (session.isWritable) return sender()
    session.senders.add(sender)
    return Effect.sync(() => session.senders.delete(sender))
  })

const finished = (session: Session): Effect.Effect<void> =>
  watch(session.watchers, () => (session.isFinished ? Effect.void : undefined))

/** The finalizer: the closing handshake, which `closingTimeout` bounds. */
export const leave = (session: Session): Effect.Effect<void> =>
  Effect.suspend(() => {
    session.abandon()
    return Effect.map(finished(session), () => session.destroy())
  })

export const bind = (
  session: Session,
  handshake: Pick<WebSocket, "status" | "headers" | "protocol" | "compressed">
): WebSocket<Received> => ({
  ...handshake,
  messages: streamOf(session.inbox, identity),
  receive: nextOf(session.inbox),
  send: (frames) => Effect.suspend(() => (session.isWritable ? write(session, frames) : writeInTurn(session, frames))),
  close: (code, reason) =>
    Effect.suspend(() => {
      const frame: Frame = { _tag: "Close", code, reason }
      const fault = faultOf(frame)
      if (fault !== undefined) return Effect.fail(invalidRequest(session.origin, fault))
      if (session.refusal === undefined) session.write(frame)
      return finished(session)
    }),
  closed: watch<CloseStatus, Loss>(session.watchers, () => {
    const { outcome } = session
    if (outcome === undefined) return undefined
    return outcome instanceof Error ? Effect.fail(outcome) : Effect.succeed(outcome)
  })
})
