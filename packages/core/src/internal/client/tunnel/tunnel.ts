/** Gives a tunnel's byte stream its Effects. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Bytes } from "../../../Bytes.js"
import { DownError, type RequestError } from "../../../Errors.js"
import type { Headers } from "../../../Headers.js"
import { ByteQueue } from "../../base/byteQueue.js"
import { copy, encodeUtf8 } from "../../base/bytes.js"
import { Fifo } from "../../base/runtime/fifo.js"
import { type Inbox, toStream } from "../../base/runtime/inbox.js"
import { Signal } from "../../base/runtime/signal.js"
import { awaitClose, QUIET_MILLIS, WINDOW_BYTES } from "../../protocol/closing.js"
import { closedLocally, transportLoss } from "../../protocol/losses.js"
import { LONGEST_STALL_MILLIS, ReadingTime } from "../../protocol/readingTime.js"
import { refusalOfNames } from "../unknownOptions.js"
import { type AcceptedTunnel, openTunnel, type TunnelRequest } from "./handshake.js"

const HIGH_WATER = 256 * 1024

const cutShort = (origin: string, cause: unknown): DownError =>
  new DownError({
    reason: "Closed",
    origin,
    detail: "the tunnel ended before the peer had read all that was written to it",
    unprocessed: false,
    cause
  })

/** A byte stream with back-pressure both ways. Closing its Scope sends what was written, and closes it. */
export interface Tunnel {
  /** The status that accepted it: 101 for an HTTP/1.1 upgrade, and otherwise 2xx. */
  readonly status: number
  /** The headers of the response that accepted it. */
  readonly headers: Headers
  /** What the peer sends after the response headers. Running it again takes up where it left off. */
  readonly stream: Stream.Stream<Bytes, DownError>
  /** Sends bytes, or text as UTF-8. Once it has completed, the caller may use `data` again. */
  write(data: string | Uint8Array): Effect.Effect<void, DownError>
  /** Finishes sending. Reading goes on. */
  readonly end: Effect.Effect<void>
}

export const makeTunnel = ({
  status,
  headers,
  stream,
  origin,
  timers,
  farewells
}: AcceptedTunnel): Effect.Effect<Tunnel, never, Scope.Scope> =>
  Compat.scopeWith((scope) => {
    const unread = new ByteQueue()
    /** Taken from `unread`, and waiting to be handed over one at a time. */
    const taken = new Fifo<Uint8Array>()
    const changed = new Signal()
    let peerEnded = false
    let blocked = false
    let wasWritten = false
    const reading = new ReadingTime()
    /** Whether input is dropped, as nobody will read it. */
    let isLeft = false
    /** Whether the user has been given a failure of the stream, or has closed the connection. */
    let wasTold = false
    let loss: DownError | undefined
    let readFailure: DownError | undefined
    let writeFailure: DownError | undefined

    const stop = (why: DownError): void => {
      readFailure ??= why
      writeFailure ??= why
      changed.notify()
    }

    stream.attach({
      onData: (bytes) => {
        if (isLeft) {
          if (reading.left(timers.now()) > 0) changed.extend()
          return
        }
        unread.push(bytes)
        if (unread.size > HIGH_WATER) stream.pause()
        changed.notify()
      },
      onDrain: () => {
        blocked = false
        changed.notify()
      },
      onEnd: () => {
        peerEnded = true
        changed.notify()
      },
      onBroken: (error) => {
        loss ??= transportLoss(origin, error)
        writeFailure ??= loss
        changed.notify()
      },
      onClose: (error) => {
        // Both sides have ended, so what was written has left.
        if (error === undefined) blocked = false
        else loss ??= transportLoss(origin, error)
        wasTold ||= loss?.reason === "Closed" && !blocked
        stop(transportLoss(origin, error))
      }
    })

    const fail = (error: DownError): Effect.Effect<never, DownError> => {
      wasTold ||= loss !== undefined
      return Effect.fail(error)
    }

    const inbox: Inbox<Uint8Array, DownError> = {
      changed,
      shared: true,
      take: () => {
        if (taken.size === 0 && unread.size > 0) {
          for (const piece of unread.take()) taken.push(piece)
          stream.resume()
        }
        return taken.size === 0 ? [] : [taken.shift() as Uint8Array]
      },
      ending: () => (peerEnded ? Effect.void : readFailure && fail(readFailure))
    }

    const room = changed.until((): Effect.Effect<void, DownError> | undefined =>
      blocked ? writeFailure && fail(writeFailure) : Effect.void
    )

    const send = (bytes: Uint8Array): void => {
      wasWritten = true
      reading.add(timers.now(), bytes.length)
      if (!stream.write(bytes)) blocked = true
    }

    const isOwed = (): boolean => !isLeft && (blocked || reading.bytesLeft(timers.now()) >= WINDOW_BYTES)

    /** Ends this side, and waits while the peer works through what was written. A peer need not hang up in turn. */
    const deliver = (): Effect.Effect<void> => {
      const within = (millis: number, isDone: () => boolean): Effect.Effect<unknown> =>
        Effect.exit(
          changed.until(() => (loss !== undefined || isDone() ? Effect.void : undefined), {
            timeout: { timers, millis, expire: () => "late" }
          })
        )
      stream.resume()
      stream.end()
      const drained = within(LONGEST_STALL_MILLIS, () => !blocked)
      return Effect.flatMap(
        Effect.andThen(
          drained,
          within(QUIET_MILLIS, () => blocked || peerEnded)
        ),
        () => {
          if (!blocked && (loss === undefined || peerEnded)) return awaitClose(stream, "queue")
          stream.destroy()
          return Effect.die(cutShort(origin, loss))
        }
      )
    }

    const leave = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
      Effect.suspend(() => {
        const owed = isOwed()
        isLeft = true
        stop(closedLocally(origin, "the tunnel was closed on this side"))
        // Nobody would move a test's Clock for a finalizer.
        if (owed && Exit.isSuccess(exit) && !wasTold && (timers.isLive || loss !== undefined)) return deliver()
        // Whoever fails, or is interrupted, while the peer holds up a write has given up on that peer.
        if (blocked && Exit.isFailure(exit)) return Effect.sync(() => stream.destroy())
        return awaitClose(stream, owed ? "peer" : wasWritten ? "queue" : "none")
      })

    const tunnel: Tunnel = {
      status,
      headers,
      stream: toStream(() => inbox),
      write: (data) =>
        Effect.suspend(() => {
          if (writeFailure !== undefined) return fail(writeFailure)
          if (data.length > 0) send(typeof data === "string" ? encodeUtf8(data) : copy(data))
          return room
        }),
      end: Effect.sync(() => {
        writeFailure ??= closedLocally(origin, "the tunnel has been ended on this side")
        stream.end()
        changed.notify()
      })
    }
    const forget = farewells.add(Effect.suspend(() => (isOwed() ? leave(Exit.void) : Effect.void)))
    return Effect.as(
      Scope.addFinalizerExit(scope, (exit) => Compat.onEnd(leave(exit), forget)),
      tunnel
    )
  })

const CONNECT_OPTIONS = new Set(["headers", "timeout"])
const UPGRADE_OPTIONS = new Set([...CONNECT_OPTIONS, "method", "body"])

export const openRaw = (
  connection: object,
  where: Pick<TunnelRequest, "path" | "upgrade">,
  options: Omit<TunnelRequest, "path" | "upgrade"> | undefined
): Effect.Effect<Tunnel, RequestError, Scope.Scope> => {
  const refusal = refusalOfNames(options, where.upgrade === undefined ? CONNECT_OPTIONS : UPGRADE_OPTIONS)
  return refusal ? Effect.fail(refusal) : Effect.flatMap(openTunnel(connection, { ...options, ...where }), makeTunnel)
}
