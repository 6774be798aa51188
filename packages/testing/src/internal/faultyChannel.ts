/** Channels that suffer a fault. */
import { NO_FIELDS } from "@effect-gun/core/protocol"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { breathe } from "./breathe.js"
import type { Channel, Duplex } from "./channel.js"
import type { Fault } from "./faults.js"
import { cut } from "./pieces.js"
import type { Seeded } from "./seeded.js"

/** The most pieces of a streamed body, and the most messages of a WebSocket, that pass before a fault. */
const MOST_PIECES = 3
const MOST_MESSAGES = 7

/** Many fibers write to a WebSocket. Each write waits for the one before it, and outlives an interrupted writer. */
const inTurns = (duplex: Duplex): Duplex => {
  let previous: Effect.Effect<void> = Effect.void
  const inTurn = (write: Effect.Effect<void>): Effect.Effect<void> =>
    Effect.flatMap(Deferred.make<void>(), (done) => {
      const turn = Effect.ensuring(
        Effect.interruptible(Effect.andThen(previous, write)),
        Deferred.succeed(done, undefined)
      )
      previous = Deferred.await(done)
      return Effect.as(Compat.forkDaemon(turn), previous)
    }).pipe(Effect.uninterruptible, Effect.flatten)
  return { ...duplex, send: (bytes) => inTurn(duplex.send(bytes)), end: inTurn(duplex.end) }
}

/** Delivers bodies in pieces, a short one at times byte by byte. */
export const splitting = (channel: Channel, random: Seeded): Channel => {
  const inPieces = (send: Channel["send"]) => (bytes: Uint8Array) =>
    Effect.suspend(() => {
      const { length } = bytes
      const split = length <= 256 && random.chance(0.5) ? 1 : [random.int(1, length - 1), ...random.cuts(length)]
      return Effect.forEach(cut(bytes, split), (piece) => Effect.andThen(breathe, send(piece)), { discard: true })
    })
  const send = inPieces(channel.send)
  return {
    ...channel,
    send,
    start: (status, fields, whole) =>
      whole === undefined || whole.length === 0
        ? channel.start(status, fields, whole)
        : channel.start(status, fields).pipe(Effect.andThen(send(whole)), Effect.andThen(channel.end(NO_FIELDS))),
    upgrade: (fields) =>
      Effect.map(channel.upgrade(fields), (duplex) => inTurns({ ...duplex, send: inPieces(duplex.send) }))
  }
}

/** Breaks off where the fault says. `strike` is told where that was, and never returns. */
export const breaking = (
  channel: Channel,
  { when, random }: Fault,
  strike: (where: string) => Effect.Effect<never>
): Channel => {
  if (when === "before") return { ...channel, request: Effect.suspend(() => strike("before the request was read")) }
  const unanswered = Effect.suspend(() => strike("after its handler had run"))
  if (when === "after") return { ...channel, start: () => unanswered, upgrade: () => unanswered }

  const midway = Effect.flatMap(breathe, () => strike("in mid-response"))
  const sendPart = (bytes: Uint8Array): Effect.Effect<never> =>
    Effect.andThen(channel.send(bytes.subarray(0, random.int(0, bytes.length - 1))), midway)
  let pieces = random.int(0, MOST_PIECES)
  let messages = random.int(0, MOST_MESSAGES)
  const inSocket = Effect.suspend(() => strike("in the open WebSocket"))
  return {
    ...channel,
    start: (status, fields, whole) => {
      if (whole === undefined) return channel.start(status, fields)
      return whole.length === 0 ? unanswered : Effect.flatMap(channel.start(status, fields), () => sendPart(whole))
    },
    send: (piece) => Effect.suspend(() => (pieces-- > 0 ? channel.send(piece) : sendPart(piece))),
    end: () => midway,
    upgrade: (fields) =>
      Effect.map(channel.upgrade(fields), (duplex) => ({
        ...duplex,
        send: (bytes) => Effect.suspend(() => (messages < 0 ? inSocket : duplex.send(bytes))),
        beforeMessage: Effect.suspend(() => (messages-- > 0 ? Effect.void : inSocket))
      }))
  }
}
