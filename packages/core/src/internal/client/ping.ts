import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { type RequestError, StreamError, TimeoutError } from "../../Errors.js"
import { Signal } from "../base/runtime/signal.js"
import type { Session } from "../protocol/contract.js"
import type { Supervisor } from "../transport/connection/supervisor.js"
import type { ConnectFailure } from "../transport/link/dial.js"

type Result = Effect.Effect<Duration.Duration, RequestError>

/** The round trip of a PING. One `timeout` covers the wait for a connection and for the answer. */
export const ping = (supervisor: Supervisor): Result =>
  Effect.suspend(() => {
    const { env, origin } = supervisor
    const { timers, settings } = env
    const done = new Signal()
    let pinged: Session | undefined
    let result: Result | undefined
    let stop: (() => void) | undefined
    const finish = (outcome: Result): void => {
      result = outcome
      stop?.()
      done.notify()
    }
    const send = (): void => {
      if (pinged !== undefined) return
      const session = supervisor.current?.session
      if (supervisor.stopped) finish(Effect.fail(supervisor.refusal as ConnectFailure))
      else if (session?.ping !== undefined) {
        pinged = session
        const since = timers.now()
        session.ping((loss) => finish(loss ? Effect.fail(loss) : Effect.succeed(Duration.millis(timers.now() - since))))
      } else if (session !== undefined) {
        const detail = "HTTP/1.1 has no ping"
        finish(Effect.fail(new StreamError({ reason: "Unsupported", origin: origin.label, detail, unprocessed: true })))
      }
    }
    const leave = (timeout?: number): void => {
      stop?.()
      pinged?.suspect?.(timeout)
    }
    const expire = (): RequestError => {
      leave(settings.timeout)
      const sent = pinged !== undefined
      const what = sent ? "no answer to a ping" : "no connection"
      const detail = `${what} within timeout (${settings.timeout} ms)`
      const cause = supervisor.lastFailure
      return new TimeoutError({
        reason: sent ? "Ping" : "Connect",
        origin: origin.label,
        detail,
        unprocessed: !sent,
        cause
      })
    }
    const poll = (): Result | undefined => {
      if (stop !== undefined) return result
      stop = supervisor.changed.watch(send)
      send()
      return result
    }
    return done.wait(poll, { timeout: { timers, millis: settings.timeout, expire }, leave })
  })
