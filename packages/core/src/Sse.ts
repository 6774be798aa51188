/** Server-sent events, from our responses or from those of any `HttpClient`. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { DownError, StreamError } from "./Errors.js"
import { headerOf, labelOfResponse, type Streamed } from "./internal/api/anyResponse.js"
import { reject, release } from "./internal/api/rejection.js"
import { filteredResponse, isFinal, retryAfterOf } from "./internal/api/sseFailures.js"
import { decodeLatin1, encodeUtf8 } from "./internal/message/bytes.js"
import { invalidRequest } from "./internal/message/invalid.js"
import * as Read from "./internal/message/optionReaders.js"
import { parseRetryAfter } from "./internal/message/retryAfter.js"
import { type Event, SseReader, type SseState } from "./internal/message/sseReader.js"

export type { Event }

/** Options of `events`. */
export interface Options {
  /** The most bytes in one event. Default: 16 MiB. */
  readonly maxEventSize?: number | undefined
}

/** Options of `reconnecting`. */
export interface ReconnectingOptions<E> extends Options {
  /**
   * When to connect again. It starts afresh after an event. The server's `retry` replaces its first delay, and is the
   * least of the later ones. A refusal's Retry-After, up to an hour, is the least of the next delay.
   * Default: for ever, doubling from 1 s to 30 s.
   */
  readonly retry?: Schedule.Schedule<unknown, E | StreamError | DownError> | undefined
  /** The id to resume from. */
  readonly lastEventId?: string | undefined
}

const DEFAULT_RETRY = Compat.whileEither(Schedule.exponential("1 second"), Schedule.spaced("30 seconds"))

const MAX_RETRY_AFTER = 3_600_000

const readLimit = (options: Options | undefined): Effect.Effect<number, StreamError> =>
  Effect.try({
    try: () => Read.integer(16 * 1024 * 1024)(options?.maxEventSize, "maxEventSize"),
    catch: (error) => invalidRequest(undefined, error)
  })

const read = <E>(response: Streamed<E>, state: SseState, limit: number): Stream.Stream<Event, E | StreamError> => {
  const { status } = response
  if (status === 204) return Stream.empty
  if (status >= 300 || !/^text\/event-stream\s*(;|$)/i.test(headerOf(response, "content-type") ?? "")) {
    const what = status >= 300 ? `has status ${status}` : "is not text/event-stream"
    return Stream.fromEffect(reject(response, `${labelOfResponse(response)}: the response ${what}`))
  }
  const reader = new SseReader(state, limit)
  const overflow = (): StreamError => {
    const message = `${labelOfResponse(response)}: an event passed maxEventSize (${limit} bytes)`
    return new StreamError({ reason: "Limit", message, unprocessed: false, status })
  }
  return Compat.mapBatches(
    response.stream,
    (pieces) => pieces.flatMap((bytes) => reader.feed(bytes)),
    () => (reader.overflowed ? overflow() : undefined)
  )
}

/**
 * The events of a response. One that is not a successful `text/event-stream` fails as `Rejected`, with its `status`,
 * its `headers` and the start of its `body`. A 204 has no events.
 */
export const events = <E>(response: Streamed<E>, options?: Options): Stream.Stream<Event, E | StreamError> =>
  Stream.unwrap(Effect.map(readLimit(options), (limit) => read(response, { lastEventId: "", retry: undefined }, limit)))

const headersFor = ({ lastEventId }: SseState): Record<string, string> => ({
  accept: "text/event-stream",
  "cache-control": "no-cache",
  ...(lastEventId === "" ? {} : { "last-event-id": decodeLatin1(encodeUtf8(lastEventId)) })
})

/**
 * Events across reconnections. `request` is run for each attempt, with the headers to send, `last-event-id` among
 * them. A 204 ends the Stream. A refusal other than 408, 429 or 5xx fails it, as do a certificate that is not accepted
 * and the end of the Schedule. The Retry-After of any other refusal is honoured, up to an hour.
 */
export const reconnecting = <E, E2, R>(
  request: (headers: Readonly<Record<string, string>>) => Effect.Effect<Streamed<E2>, E, R>,
  options?: ReconnectingOptions<E | E2>
): Stream.Stream<Event, E | E2 | StreamError | DownError, R> =>
  Stream.unwrap(
    Effect.gen(function* () {
      type Failure = E | E2 | StreamError | DownError
      const limit = yield* readLimit(options)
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
        const ended = Stream.failSync(() => new DownError({ reason: "PeerClosed", message, unprocessed: false }))
        const counted = Compat.mapBatches(read(response, state, limit), (chunk) => {
          if (chunk.length > 0) failures = 0
          return chunk
        })
        return Stream.concat(counted, ended)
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
