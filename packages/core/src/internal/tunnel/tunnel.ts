/** Gives a tunnel's byte stream its Effects. */

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import type { Bytes } from "../../Bytes.js"
import type { DownError, RequestError } from "../../Errors.js"
import type { Headers } from "../../Headers.js"
import { warnOfUnknown } from "../client/unknownOptions.js"
import { ByteQueue } from "../message/byteQueue.js"
import { copy, encodeUtf8 } from "../message/bytes.js"
import { awaitClose, FLUSH_MILLIS, lingerFor } from "../protocol/closing.js"
import { closedLocally, transportLoss } from "../protocol/losses.js"
import { Fifo } from "../runtime/fifo.js"
import { type Inbox, toStream } from "../runtime/inbox.js"
import { Signal } from "../runtime/signal.js"
import { type AcceptedTunnel, openTunnel, type TunnelRequest } from "./handshake.js"

const HIGH_WATER = 256 * 1024

/** A byte stream with back-pressure both ways. Closing its Scope sends what was written, for up to 5 s, and closes it. */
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

const makeTunnel = ({
  status,
  headers,
  stream,
  origin,
  timers
}: AcceptedTunnel): Effect.Effect<Tunnel, never, Scope.Scope> =>
  Compat.scopeWith((scope) => {
    const unread = new ByteQueue()
    /** Taken from `unread`, and waiting to be handed over one at a time. */
    const taken = new Fifo<Uint8Array>()
    const changed = new Signal()
    let peerEnded = false
    let blocked = false
    /** The bytes written since the last long pause in writing. The peer may not have read them yet. */
    let recent = 0
    let writtenAt = 0
    let readFailure: DownError | undefined
    let writeFailure: DownError | undefined

    const stop = (loss: DownError): void => {
      readFailure ??= loss
      writeFailure ??= loss
      changed.notify()
    }

    stream.attach({
      onData: (bytes) => {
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
        writeFailure ??= transportLoss(origin, error)
        changed.notify()
      },
      onClose: (error) => {
        // Both sides have ended, so what was written has left.
        if (error === undefined) blocked = false
        stop(transportLoss(origin, error))
      }
    })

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
      ending: () => (peerEnded ? Effect.void : readFailure && Effect.fail(readFailure))
    }

    const room = changed.until((): Effect.Effect<void, DownError> | undefined =>
      blocked ? writeFailure && Effect.fail(writeFailure) : Effect.void
    )

    const send = (bytes: Uint8Array): void => {
      const now = timers.now()
      recent = (now - writtenAt < FLUSH_MILLIS ? recent : 0) + bytes.length
      writtenAt = now
      if (!stream.write(bytes)) blocked = true
    }

    const leave = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
      Effect.suspend(() => {
        stop(closedLocally(origin, "the tunnel was closed on this side"))
        // Whoever fails, or is interrupted, while the peer holds up a write has given up on that peer.
        if (blocked && Exit.isFailure(exit)) return Effect.sync(() => stream.destroy())
        const longAgo = recent > 0 && timers.now() - writtenAt >= FLUSH_MILLIS
        return awaitClose(stream, longAgo ? "queue" : lingerFor(recent))
      })

    const tunnel: Tunnel = {
      status,
      headers,
      stream: toStream(() => inbox),
      write: (data) =>
        Effect.suspend(() => {
          if (writeFailure !== undefined) return Effect.fail(writeFailure)
          if (data.length > 0) send(typeof data === "string" ? encodeUtf8(data) : copy(data))
          return room
        }),
      end: Effect.sync(() => {
        writeFailure ??= closedLocally(origin, "the tunnel has been ended on this side")
        stream.end()
        changed.notify()
      })
    }
    return Effect.as(Scope.addFinalizerExit(scope, leave), tunnel)
  })

const CONNECT_OPTIONS = new Set(["headers", "timeout"])
const UPGRADE_OPTIONS = new Set([...CONNECT_OPTIONS, "method", "body"])

export const openRaw = (
  connection: object,
  where: Pick<TunnelRequest, "path" | "upgrade">,
  options: Omit<TunnelRequest, "path" | "upgrade"> | undefined
): Effect.Effect<Tunnel, RequestError, Scope.Scope> => {
  const opened = Effect.flatMap(openTunnel(connection, { ...options, ...where }), makeTunnel)
  return warnOfUnknown(connection, options, where.upgrade === undefined ? CONNECT_OPTIONS : UPGRADE_OPTIONS, opened)
}
