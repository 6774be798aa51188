/** Server-sent events, from our responses or from those of any `HttpClient`. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { DownError, type StreamError } from "./Errors.js"
import { warnInStream, warnOfUnknown } from "./internal/client/unknownOptions.js"
import { decodeLatin1, encodeUtf8 } from "./internal/message/bytes.js"
import { parseRetryAfter } from "./internal/message/retryAfter.js"
import type { Event, SseState } from "./internal/message/sseReader.js"
import { labelOfResponse, ownError, type Streamed } from "./internal/response/anyResponse.js"
import { release } from "./internal/response/rejection.js"
import * as Inbox from "./internal/runtime/inbox.js"
import { eventsOf, readLimit } from "./internal/sse/events.js"
import { filteredResponse, isFinal, retryAfterOf } from "./internal/sse/failures.js"

export type { Event }

/** Options of `events`. */
export interface Options {
  /** The most bytes in one event. Default: 16 MiB. */
  readonly maxEventSize?: number | undefined
}

/** Options of `reconnecting`. */
export interface ReconnectingOptions<E> extends Options {
  /**
   * When to connect again. It starts afresh after an event. If the server sends `retry: 3000`, the first reconnection
   * waits 3 s, and later ones at least that long. A refusal's Retry-After, up to an hour, can lengthen the next delay.
   * Default: for ever, doubling from 1 s to 30 s.
   */
  readonly retry?: Schedule.Schedule<unknown, E | StreamError | DownError> | undefined
  /** The id to resume from. */
  readonly lastEventId?: string | undefined
}

const DEFAULT_RETRY = Compat.whileEither(Schedule.exponential("1 second"), Schedule.spaced("30 seconds"))

const OPTIONS = new Set(["maxEventSize"])
const RECONNECTING_OPTIONS = new Set([...OPTIONS, "retry", "lastEventId"])

const MAX_RETRY_AFTER = 3_600_000

/**
 * The events of a response. One that is not a successful `text/event-stream` fails as `Rejected`, with its `status`,
 * its `headers` and the start of its `body`. A 204 has no events.
 */
export const events = <E>(response: Streamed<E>, options?: Options): Stream.Stream<Event, E | StreamError> => {
  const limit = readLimit({ maxEventSize: options?.maxEventSize })
  if (typeof limit !== "number") return Stream.fail(limit)
  return warnInStream(options, OPTIONS, eventsOf<E>(response, { lastEventId: "", retry: undefined }, limit))
}

/**
 * Runs `f` for each event of a response, in order, and fails as `events` does. The server waits while `f` runs. If `f`
 * fails or is interrupted, the exchange is cancelled. On Effect 3 this costs much less than running the Stream.
 */
export const forEach = <E, E2, R>(
  response: Streamed<E>,
  f: (event: Event) => Effect.Effect<unknown, E2, R>,
  options?: Options
): Effect.Effect<void, E | E2 | StreamError, R> =>
  Effect.suspend(() => {
    const stream = events(response, options)
    const open = Inbox.openerOf(stream)
    return open === undefined ? Stream.runForEach(stream, f) : Inbox.forEach(open, f)
  })

const headersFor = ({ lastEventId }: SseState): Record<string, string> => ({
  accept: "text/event-stream",
  "cache-control": "no-cache",
  ...(lastEventId === "" ? {} : { "last-event-id": decodeLatin1(encodeUtf8(lastEventId)) })
})

/**
 * Events across reconnections. `request` is run for each attempt, with the headers to send, `last-event-id` among
 * them. A 204 ends the Stream. A refusal other than 408, 429 or 5xx fails it, as do a certificate that is not accepted,
 * a connection or pool that is closed for good, and the end of the Schedule. The Retry-After of any other refusal is
 * honoured, up to an hour.
 */
export const reconnecting = <E, E2, R>(
  request: (headers: Readonly<Record<string, string>>) => Effect.Effect<Streamed<E2>, E, R>,
  options?: ReconnectingOptions<E | E2>
): Stream.Stream<Event, E | E2 | StreamError | DownError, R> =>
  Stream.unwrap(
    Effect.gen(function* () {
      type Failure = E | E2 | StreamError | DownError
      yield* warnOfUnknown(RECONNECTING_OPTIONS, options, RECONNECTING_OPTIONS, Effect.void)
      const limit = readLimit(options)
      if (typeof limit !== "number") return yield* Effect.fail(limit)
      const state: SseState = { lastEventId: options?.lastEventId ?? "", retry: undefined }
      let failures = 0
      let finished = false

      const retry: Schedule.Schedule<unknown, Failure> = options?.retry ?? DEFAULT_RETRY
      let latest: Failure | undefined
      const delayFor = (scheduled: Duration.Duration, now: number): Duration.Duration => {
        const asked = state.retry === undefined ? undefined : Duration.millis(state.retry)
        const usual = failures === 1 ? (asked ?? scheduled) : Duration.max(scheduled, asked ?? Duration.zero)
        return Duration.max(usual, Duration.millis(parseRetryAfter(retryAfterOf(latest), now, MAX_RETRY_AFTER) ?? 0))
      }
      // This runs only when another attempt follows, so the failure that ends the Stream keeps its response readable.
      const beforeDelay = (scheduled: Duration.Duration): Effect.Effect<Duration.Duration> => {
        const unread = filteredResponse(latest)
        const released = unread === undefined ? Effect.void : release(unread)
        return Effect.tap(
          Effect.map(Clock.currentTimeMillis, (now) => delayFor(scheduled, now)),
          released
        )
      }
      const driver = yield* Compat.driver(Compat.modifyDelay(retry, beforeDelay))
      const pause = (failure: Failure): Effect.Effect<unknown, Failure> =>
        Effect.suspend(() => {
          if (isFinal(failure)) return Effect.fail(failure)
          latest = failure
          const next = Effect.mapError(driver.next(failure), () => failure)
          return ++failures === 1 ? Effect.andThen(driver.reset, next) : next
        })

      const consume = (response: Streamed<E2>): Stream.Stream<Event, Failure> => {
        finished = response.status === 204
        if (finished) return Stream.empty
        const message = `${labelOfResponse(response)}: the server ended the event stream`
        return eventsOf(response, state, limit, {
          onEvent: () => {
            failures = 0
          },
          ended: () => ownError(response, new DownError({ reason: "PeerClosed", message, unprocessed: false }))
        })
      }
      const attempt = Compat.catchStream(
        Stream.unwrap(
          Effect.map(
            Effect.suspend(() => request(headersFor(state))),
            consume
          )
        ),
        (failure: Failure) => Compat.streamOfNothing(pause(failure))
      )
      // A flat loop: recursion through `catchAll` would keep a frame for each reconnection.
      const turns = Compat.streamFromPull(() => ({ pull: Effect.sync(() => (finished ? undefined : [undefined])) }))
      return Stream.flatMap(turns, () => attempt)
    })
  )
