/** Gives a tunnel's byte stream its Effects. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Compat from "#effect"
import type { DownError } from "../../Errors.js"
import type * as Public from "../../Tunnel.js"
import { ByteQueue } from "../message/byteQueue.js"
import { copy, encodeUtf8 } from "../message/bytes.js"
import { awaitClose, FLUSH_MILLIS, patienceFor } from "../protocol/closing.js"
import { closedLocally, transportLoss } from "../protocol/losses.js"
import { Fifo } from "../runtime/fifo.js"
import { Signal } from "../runtime/signal.js"
import type { Tunnel } from "./tunnelHandshake.js"

const HIGH_WATER = 256 * 1024

export const makeRawStream = ({
  status,
  headers,
  stream,
  origin,
  timers
}: Tunnel): Effect.Effect<Public.Tunnel, never, Scope.Scope> =>
  Compat.scopeWith((scope) => {
    const unread = new ByteQueue()
    /** Taken from `unread`, and handed over singly: a Stream that stops early drops the rest of its Chunk. */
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

    const pull = changed.until((): Effect.Effect<Array<Uint8Array> | undefined, DownError> | undefined => {
      if (taken.size === 0 && unread.size > 0) {
        for (const piece of unread.take()) taken.push(piece)
        stream.resume()
      }
      const piece = taken.shift()
      if (piece !== undefined) return Effect.succeed([piece])
      return peerEnded ? Effect.succeed(undefined) : readFailure && Effect.fail(readFailure)
    })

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
        return awaitClose(stream, longAgo ? "queue" : patienceFor(recent))
      })

    const tunnel: Public.Tunnel = {
      status,
      headers,
      stream: Compat.streamFromPull(() => ({ pull })),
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
