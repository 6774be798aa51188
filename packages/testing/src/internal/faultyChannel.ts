/** Channels that suffer a fault. */
import { NO_FIELDS } from "@effect-gun/core/protocol"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Compat from "#effect"
import { breathe } from "./breathe.js"
import type { Channel, Duplex } from "./channel.js"
import { cut } from "./pieces.js"
import type { Break, Fate, Opening, Place } from "./plan.js"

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

/** Delivers bodies and messages in pieces. */
export const splitting = (channel: Channel, { cuts }: Extract<Opening, { kind: "split" }>): Channel => {
  const inPieces = (send: Channel["send"]) => (bytes: Uint8Array) =>
    Effect.suspend(() =>
      Effect.forEach(cut(bytes, cuts(bytes)), (piece) => Effect.andThen(breathe, send(piece)), { discard: true })
    )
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

/** Breaks off where `breakAt` says. `strike` is told where that was, and never returns. */
export const breaking = (
  channel: Channel,
  breakAt: NonNullable<Fate["breakAt"]>,
  strike: (fault: Break, where: string) => Effect.Effect<never>
): Channel => {
  /** Runs `usual`, unless the exchange breaks off at this place. */
  const at = <A, E>(
    place: Place,
    size: number,
    onBreak: (fault: Break) => Effect.Effect<never>,
    usual: () => Effect.Effect<A, E>
  ): Effect.Effect<A, E> =>
    Effect.suspend(() => {
      const fault = breakAt(place, size)
      return fault === undefined ? usual() : onBreak(fault)
    })
  const unread = (fault: Break) => strike(fault, "before the request was read")
  const unanswered = (fault: Break) => strike(fault, "after its handler had run")
  const midway = (fault: Break) => Effect.flatMap(breathe, () => strike(fault, "in mid-response"))
  const sendPart = (bytes: Uint8Array) => (fault: Break) =>
    Effect.andThen(channel.send(bytes.subarray(0, fault.sent)), midway(fault))

  const start: Channel["start"] = (status, fields, whole) => {
    const usual = () => channel.start(status, fields, whole)
    if (whole === undefined) return usual()
    const cutShort = (fault: Break) => Effect.andThen(channel.start(status, fields), sendPart(whole)(fault))
    return at("body", whole.length, whole.length === 0 ? unanswered : cutShort, usual)
  }

  // A WebSocket that has met its fault passes nothing more, and that includes pongs.
  const breakable = (duplex: Duplex): Duplex => {
    let met: Break | undefined
    const unlessBroken = (usual: () => Effect.Effect<void>): Effect.Effect<void> =>
      met === undefined ? usual() : strike(met, "in the open WebSocket")
    return {
      ...duplex,
      send: (bytes) => Effect.suspend(() => unlessBroken(() => duplex.send(bytes))),
      beforeMessage: (sender) =>
        Effect.suspend(() => {
          met ??= breakAt(sender, 0)
          return unlessBroken(() => Effect.void)
        })
    }
  }

  return {
    ...channel,
    request: at("before", 0, unread, () => channel.request),
    start: (status, fields, whole) => at("after", 0, unanswered, () => start(status, fields, whole)),
    send: (piece) => at("piece", piece.length, sendPart(piece), () => channel.send(piece)),
    end: (trailers) => at("end", 0, midway, () => channel.end(trailers)),
    upgrade: (fields) => at("after", 0, unanswered, () => Effect.map(channel.upgrade(fields), breakable))
  }
}
