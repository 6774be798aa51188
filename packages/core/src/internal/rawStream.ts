/** Gives a tunnel's byte stream its Effects. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { DownError } from "../Errors.js"
import type * as Public from "../Tunnel.js"
import { ByteQueue } from "./byteQueue.js"
import { copy, encodeUtf8 } from "./bytes.js"
import { closedLocally, transportLoss } from "./losses.js"
import { Signal } from "./signal.js"
import type { Tunnel } from "./tunnel.js"

const HIGH_WATER = 256 * 1024

export const makeRawStream = ({
  status,
  headers,
  stream,
  origin
}: Tunnel): Effect.Effect<Public.Tunnel, never, Scope.Scope> =>
  Effect.suspend(() => {
    const unread = new ByteQueue()
    const changed = new Signal()
    let peerEnded = false
    let blocked = false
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

    const pull = changed.until((): Effect.Effect<Chunk.Chunk<Uint8Array>, Option.Option<DownError>> | undefined => {
      if (unread.size === 0)
        return peerEnded ? Effect.fail(Option.none()) : readFailure && Effect.fail(Option.some(readFailure))
      const pieces = Chunk.unsafeFromArray(unread.take())
      stream.resume()
      return Effect.succeed(pieces)
    })

    const room = changed.until((): Effect.Effect<void, DownError> | undefined =>
      blocked ? writeFailure && Effect.fail(writeFailure) : Effect.void
    )

    const tunnel: Public.Tunnel = {
      status,
      headers,
      stream: Stream.repeatEffectChunkOption(pull),
      write: (data) =>
        Effect.suspend(() => {
          if (writeFailure !== undefined) return Effect.fail(writeFailure)
          if (data.length > 0 && !stream.write(typeof data === "string" ? encodeUtf8(data) : copy(data))) blocked = true
          return room
        }),
      end: Effect.sync(() => {
        writeFailure ??= closedLocally(origin, "the tunnel has been ended on this side")
        stream.end()
        changed.notify()
      })
    }
    return Effect.as(
      Effect.addFinalizer(() => Effect.sync(() => stop(closedLocally(origin, "the tunnel was closed on this side")))),
      tunnel
    )
  })
