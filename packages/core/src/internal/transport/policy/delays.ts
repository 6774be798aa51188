/** How long to wait before another attempt: Schedules, jitter and Retry-After. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import * as Compat from "#effect"
import type { Headers } from "../../../Headers.js"
import { parseRetryAfter } from "../../http/dates.js"

/** Someone waits for a request or a download. If the server asks for longer than this, they get its refusal. */
export const MAX_RETRY_AFTER = 60_000

/** An event stream or a WebSocket never gives up for a Retry-After, and obeys one up to this. */
export const MAX_FEED_RETRY_AFTER = 3_600_000

/** A connection or a feed that stays open this long has worked, so its Schedule starts afresh. */
export const STABLE_MILLIS = 1000

/** For ever, from `first` to `most` milliseconds. */
export const doubling = (first: number, most: number): Schedule.Schedule<unknown> =>
  Compat.whileEither(Schedule.exponential(first), Schedule.spaced(most))

/** Scales each delay by a factor from Effect's `Random`, so that clients that failed together do not return together. */
export const jittered = <I>(
  schedule: Schedule.Schedule<unknown, I>,
  least = 0.8,
  most = 1.2
): Schedule.Schedule<unknown, I> =>
  Compat.modifyDelay(schedule, (delay) =>
    Effect.map(Random.next, (random) => Math.round(Duration.toMillis(delay) * (least + (most - least) * random)))
  )

/** The milliseconds that a response's Retry-After asks for, at most `cap`, or 0. */
export const retryAfter = (
  headers: Pick<Headers, "get"> | undefined,
  cap = Number.POSITIVE_INFINITY
): Effect.Effect<number> =>
  Effect.map(
    Clock.currentTimeMillis,
    (now) => parseRetryAfter(headers?.get("retry-after"), now, cap, headers?.get("date")) ?? 0
  )

/** Waits. No delay means no timer, so that an attempt that is due at once needs no turn of a TestClock. */
export const pause = (millis: number): Effect.Effect<void> => (millis > 0 ? Effect.sleep(millis) : Effect.void)

/** One run through a Schedule. It does no work until the first failure. */
export class Backoff<I> {
  private driver: Compat.Driver<I> | undefined = undefined
  private scheduled = 0

  constructor(private readonly schedule: Schedule.Schedule<unknown, I>) {}

  /** Starts the Schedule afresh. */
  reset(): void {
    this.driver = undefined
  }

  /**
   * Takes a step without waiting, for a caller that has something to do between the decision and its `pause`. It gives
   * the delay in milliseconds, or undefined if the Schedule is over.
   */
  next(failure: I, atLeast = 0): Effect.Effect<number | undefined> {
    const stepped = Effect.flatMap(this.start(), (driver) => Effect.isSuccess(driver.next(failure)))
    return Effect.map(stepped, (goesOn) => (goesOn ? Math.max(this.scheduled, atLeast) : undefined))
  }

  /** Waits out the next delay and gives true, or gives false at once if the Schedule is over. */
  wait(failure: I, atLeast = 0): Effect.Effect<boolean> {
    return Effect.flatMap(this.next(failure, atLeast), (millis) =>
      millis === undefined ? Effect.succeed(false) : Effect.as(pause(millis), true)
    )
  }

  private start(): Effect.Effect<Compat.Driver<I>> {
    return Effect.suspend(() => {
      if (this.driver !== undefined) return Effect.succeed(this.driver)
      const noted = Compat.modifyDelay(this.schedule, (delay) => {
        this.scheduled = Duration.toMillis(delay)
        return Effect.succeed(Duration.zero)
      })
      return Effect.map(Compat.driver(noted), (driver) => (this.driver = driver))
    })
  }
}
