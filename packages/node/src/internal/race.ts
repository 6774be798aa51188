/**
 * Races connection attempts (RFC 8305 §5). Node's own `autoSelectFamily` aborts each attempt as it starts the next, so
 * it gives up a slow address that works for one that does not. It also ends the race before TLS has begun.
 */
import type { SocketStream } from "./socketStream.js"

const ATTEMPT_DELAY_MILLIS = 250

/** A handshake takes up to two round trips, and work on both sides that a busy server should not be given twice. */
const handshakeDelay = (roundTrip: number): number => 500 + 3 * roundTrip

/** The second half of each attempt under TLS. `at` is the attempt's place in the list. */
export interface Handshakes {
  /** Called inside the `connect` event. */
  start(stream: SocketStream, at: number, done: (error?: unknown) => void): void
  /** TCP did not connect. */
  neverBegan(at: number): void
  /** The handshake failed, or was still running when the race ended. */
  unfinished(at: number): void
}

export interface Outcome {
  won(stream: SocketStream): void
  /** One error for each attempt, in their order. */
  lost(errors: ReadonlyArray<unknown>): void
}

/** Starts each attempt when the one before has failed or had its head start. The result abandons them all. */
export const race = (
  attempts: ReadonlyArray<() => SocketStream>,
  outcome: Outcome,
  handshakes?: Handshakes
): (() => void) => {
  /** Each attempt in progress, with what is left to do if it does not win. */
  const running = new Map<SocketStream, () => void>()
  const errors: Array<unknown> = []
  let started = 0
  let headStart: NodeJS.Timeout | undefined

  const drop = (stream: SocketStream): void => {
    running.get(stream)?.()
    running.delete(stream)
    stream.destroy()
  }
  const abandon = (): void => {
    clearTimeout(headStart)
    for (const stream of running.keys()) drop(stream)
  }
  const nextAfter = (millis: number): void => {
    clearTimeout(headStart)
    if (started < attempts.length) headStart = setTimeout(next, millis)
  }
  const watch = (stream: SocketStream, at: number): void => {
    const since = performance.now()
    const done = (error?: unknown): void => {
      if (!running.has(stream)) return
      if (error === undefined) {
        running.delete(stream)
        abandon()
        outcome.won(stream)
      } else {
        drop(stream)
        errors[at] = error
        next()
      }
    }
    const stopListening = (): void => void stream.duplex.off("connect", onConnect).off("error", done)
    const onConnect = (): void => {
      stopListening()
      if (handshakes === undefined) done()
      else {
        running.set(stream, () => handshakes.unfinished(at))
        nextAfter(handshakeDelay(performance.now() - since))
        handshakes.start(stream, at, done)
      }
    }
    stream.duplex.on("connect", onConnect).on("error", done)
    running.set(stream, () => {
      stopListening()
      handshakes?.neverBegan(at)
    })
  }
  const next = (): void => {
    clearTimeout(headStart)
    while (started < attempts.length) {
      const at = started++
      try {
        watch(attempts[at](), at)
        nextAfter(ATTEMPT_DELAY_MILLIS)
        return
      } catch (error) {
        errors[at] = error
      }
    }
    if (running.size === 0) outcome.lost(errors)
  }

  next()
  return abandon
}
