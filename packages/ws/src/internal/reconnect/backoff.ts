/** When a reconnecting WebSocket tries again. */
import { type RequestError, StreamError } from "@effect-gun/core"
import { parseRetryAfter, type Timers } from "@effect-gun/core/upgrade"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Compat from "#effect"

/** How long a socket must stay open to have lasted. */
export const STABLE_MILLIS = 1000

const MOST_RETRY_AFTER = 3_600_000

const defaultRetry = Schedule.jittered(
  Compat.whileEither(Schedule.exponential("250 millis"), Schedule.spaced("30 seconds"))
)

export interface Backoff<E> {
  /** Starts the Schedule over, if the socket that has ended did well enough. */
  afterSocket(lasted: boolean, delivered: boolean): Effect.Effect<void>
  /** Waits until the next attempt, or fails with `error` if there is to be none. */
  wait(error: E): Effect.Effect<void, E>
}

export const makeBackoff = <E>(
  own: Schedule.Schedule<unknown, RequestError | E> | undefined,
  timers: Timers
): Effect.Effect<Backoff<RequestError | E>> =>
  Effect.map(Compat.driver<RequestError | E>(own ?? defaultRetry), (driver) => ({
    // A user's Schedule may end, and must not run out on a server that closes after each delivery, as in long polling.
    afterSocket: (lasted, delivered) => (lasted || (delivered && own !== undefined) ? driver.reset : Effect.void),
    wait: (error) =>
      Effect.gen(function* () {
        const header = error instanceof StreamError ? error.headers?.get("retry-after") : undefined
        const asked = parseRetryAfter(header, yield* Clock.currentTimeMillis, MOST_RETRY_AFTER) ?? 0
        const notBefore = timers.now() + asked
        yield* Effect.mapError(driver.next(error), () => error)
        const left = notBefore - timers.now()
        if (left > 0) yield* Effect.sleep(left)
      })
  }))
