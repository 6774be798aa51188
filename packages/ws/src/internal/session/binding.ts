/** A Session as the Effects of the public WebSocket. A send that need not wait is one `Effect.suspend`. */
import { DownError, type StreamError } from "@effect-gun/core"
import type { Loss } from "@effect-gun/core/protocol"
import { forEach, nextOf, toStream } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Compat from "#effect"
import type { CloseStatus, Frame, Message } from "../../Frame.js"
import type { WebSocket } from "../../sockets.js"
import type { Ids } from "./calls.js"
import { rejectInvalid } from "./errors.js"
import type { MessageQueue, Received } from "./messageQueue.js"
import type { WebSocketSession } from "./session.js"

/** A send that leaves more than this queued waits for it to go, or closing right after would cut it short. */
const LONG_QUEUE = 1024 * 1024

type Sending = Effect.Effect<void, StreamError | Loss>

/** Is told of the socket on which a message is about to be written, and may give a failure instead. */
export interface WriteGuard {
  beforeWrite(session: WebSocketSession): Effect.Effect<never, StreamError | Loss> | undefined
}

/** A socket, as its calls use it. */
export interface Carrier {
  send(message: Message, guard: WriteGuard): Sending
  /** Has the present socket, and each later one, read its messages for these ids. */
  watchIds(ids: Ids): void
}

/** The key under which a public socket has its Carrier. */
export const CARRIER = Symbol("carrier")

export interface Carrying {
  readonly [CARRIER]: Carrier
}

type Frames = Frame | ReadonlyArray<Frame>

/** Waits for what is queued now. By the time that the fiber looks, the next sender may have filled the outbox again. */
const flushed = (session: WebSocketSession): Effect.Effect<void, DownError> => {
  const { outbox } = session
  const mark = outbox.handed + outbox.size
  return session.drained.until(() => {
    if (outbox.handed >= mark) return Effect.void
    if (!session.released) return undefined
    session.onTold()
    const { _tag, reason, code } = session.refusal as Loss
    return Effect.fail(
      new DownError({
        reason: _tag === "DownError" ? (reason as DownError["reason"]) : "Closed",
        origin: session.origin,
        detail: "the WebSocket ended in the middle of a send",
        unprocessed: false,
        code,
        cause: session.refusal
      })
    )
  })
}

const told = (session: WebSocketSession, error: Loss): Effect.Effect<never, Loss> => {
  session.onTold()
  return Effect.fail(error)
}

const write = (session: WebSocketSession, frames: Frames, guard?: WriteGuard): Sending => {
  const invalid = rejectInvalid(session.origin, frames) ?? (session.refusal ? undefined : guard?.beforeWrite(session))
  if (invalid !== undefined) return invalid
  if (session.refusal !== undefined) return told(session, session.refusal)
  session.write(frames)
  return session.outbox.size > LONG_QUEUE || session.borrows(frames) ? flushed(session) : Effect.void
}

/** The frames are written when their turn comes, and not when the fiber next runs, which keeps senders in order. */
const writeInTurn = (session: WebSocketSession, frames: Frames, guard?: WriteGuard): Sending =>
  Compat.callback((resume) => Effect.sync(session.whenWritable(() => resume(write(session, frames, guard)))))

/** A send that goes on reading the caller's memory lasts until it has finished with it, or makes a copy as it leaves. */
const writeBorrowed = (session: WebSocketSession, frames: Frames, guard?: WriteGuard): Sending =>
  Compat.onInterrupt(writeInTurn(session, frames, guard), () => session.outbox.detach())

/** Sends at once if it can, and then gives `Effect.void` itself. Otherwise it gives the rest of the send. */
export const startSend = (session: WebSocketSession, frames: Frames, guard?: WriteGuard): Sending => {
  if (session.borrows(frames)) return writeBorrowed(session, frames, guard)
  return session.isWritable ? write(session, frames, guard) : writeInTurn(session, frames, guard)
}

/** Waits for the end. With `reports`, it fails if the server may not have all the messages. */
export const finished = (session: WebSocketSession, reports: boolean): Effect.Effect<void, DownError> =>
  session.changed.until(() => {
    if (!session.isSettled) return undefined
    const failure = reports ? session.undelivered : undefined
    if (failure === undefined) return Effect.void
    session.onTold()
    return Effect.fail(failure)
  })

/** The finalizer: the closing handshake. A finalizer has no typed failure, so one that must not succeed dies. */
export const leave = (session: WebSocketSession, exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
  Effect.suspend(() => {
    const succeeded = Exit.isSuccess(exit)
    session.abandon(succeeded)
    return Effect.orDie(Compat.onEnd(finished(session, succeeded && session.isInDoubt), () => session.destroy()))
  })

export const bind = (
  session: WebSocketSession,
  handshake: Pick<WebSocket, "status" | "headers" | "remoteAddress" | "timings" | "protocol" | "compressed">
): WebSocket<Received> & Carrying => {
  const { queue } = session
  const open = (): MessageQueue => queue.open()
  return {
    ...handshake,
    messages: toStream(open),
    forEach: (f) => forEach(open, f),
    receive: nextOf(queue, () => queue.gap() ?? (queue.error && told(session, queue.error))),
    send: (frames) => Effect.suspend(() => startSend(session, frames)),
    [CARRIER]: {
      send: (message, guard) => startSend(session, message, guard),
      watchIds: (ids) => session.watchIds(ids)
    },
    close: (code, reason) =>
      Effect.suspend((): Effect.Effect<void, StreamError | DownError> => {
        const frame: Frame = { _tag: "Close", code, reason }
        const invalid = rejectInvalid(session.origin, frame)
        if (invalid === undefined && session.refusal === undefined) session.write(frame)
        return invalid ?? finished(session, session.isInDoubt)
      }),
    closed: session.changed.until<CloseStatus, Loss>(() => {
      const { outcome } = session
      if (outcome === undefined) return undefined
      session.onTold(outcome instanceof Error)
      return outcome instanceof Error ? Effect.fail(outcome) : Effect.succeed(outcome)
    })
  }
}
