/**
 * Races connection attempts (RFC 8305 §5). Node's own `autoSelectFamily` aborts each attempt as it starts the next, so
 * it gives up a slow address that works for one that does not.
 */
import type { SocketStream } from "./socketStream.js"

const ATTEMPT_DELAY_MILLIS = 250

export interface Outcome {
  /** Called inside the winner's `connect` event, so its TLS handshake is still to come. */
  won(stream: SocketStream): void
  /** One error for each attempt, in their order. */
  lost(errors: ReadonlyArray<unknown>): void
}

/** Starts each attempt when the one before has failed or had its head start. The result abandons them all. */
export const race = (attempts: ReadonlyArray<() => SocketStream>, outcome: Outcome): (() => void) => {
  /** Each attempt in progress, with the function that stops listening to it. */
  const running = new Map<SocketStream, () => void>()
  const errors: Array<unknown> = []
  let started = 0
  let headStart: NodeJS.Timeout | undefined

  const withdraw = (stream: SocketStream): void => {
    running.get(stream)?.()
    running.delete(stream)
  }
  const abandon = (): void => {
    clearTimeout(headStart)
    for (const stream of running.keys()) {
      withdraw(stream)
      stream.destroy()
    }
  }
  const watch = (stream: SocketStream, at: number): void => {
    const onConnect = (): void => {
      withdraw(stream)
      abandon()
      outcome.won(stream)
    }
    const onError = (error: unknown): void => {
      withdraw(stream)
      errors[at] = error
      next()
    }
    stream.duplex.on("connect", onConnect).on("error", onError)
    running.set(stream, () => stream.duplex.off("connect", onConnect).off("error", onError))
  }
  const next = (): void => {
    clearTimeout(headStart)
    while (started < attempts.length) {
      const at = started++
      try {
        watch(attempts[at](), at)
        if (started < attempts.length) headStart = setTimeout(next, ATTEMPT_DELAY_MILLIS)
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
