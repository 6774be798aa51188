/** Server-sent events, from our responses or from those of any `HttpClient`. */
import { isHttpClientError } from "@effect/platform/HttpClientError"
import * as Chunk from "effect/Chunk"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import { ConnectionError, DownError, StreamError } from "./Errors.js"
import { decodeLatin1, encodeUtf8 } from "./internal/bytes.js"
import { invalidRequest } from "./internal/invalid.js"
import * as Read from "./internal/optionReaders.js"
import { SseReader, type SseState } from "./internal/sseReader.js"
import { headerOf, labelOfResponse, type Streamed } from "./internal/streamed.js"

/** One event. */
export interface Event {
  /** Its type, which is "message" unless the server names another. */
  readonly event: string
  readonly data: string
  /** The last id that the server has sent, or "" before the first. */
  readonly id: string
}

/** Options of `events`. */
export interface Options {
  /** The most bytes in one event. Default: 16 MiB. */
  readonly maxEventSize?: number | undefined
}

/** Options of `reconnecting`. */
export interface ReconnectingOptions<E> extends Options {
  /**
   * When to connect again. It starts afresh after an event. The server's `retry` replaces its first delay, and is the
   * least of the later ones. Default: for ever, doubling from 1 s to 30 s.
   */
  readonly retry?: Schedule.Schedule<unknown, E | StreamError | DownError> | undefined
  /** The id to resume from. */
  readonly lastEventId?: string | undefined
}

const DEFAULT_RETRY = Schedule.union(Schedule.exponential("1 second"), Schedule.spaced("30 seconds"))

const readLimit = (options: Options | undefined): Effect.Effect<number, StreamError> =>
  Effect.try({
    try: () => Read.integer(16 * 1024 * 1024)(options?.maxEventSize, "maxEventSize"),
    catch: (error) => invalidRequest(undefined, error)
  })

const read = <E>(response: Streamed<E>, state: SseState, limit: number): Stream.Stream<Event, E | StreamError> => {
  const { status } = response
  const fail = (reason: "Rejected" | "Limit", what: string): Stream.Stream<never, StreamError> =>
    Stream.fail(
      new StreamError({ reason, message: `${labelOfResponse(response)}: ${what}`, unprocessed: false, status })
    )
  if (status === 204) return Stream.empty
  if (status >= 300 || !/^text\/event-stream\s*(;|$)/i.test(headerOf(response, "content-type") ?? "")) {
    const what = status >= 300 ? `has status ${status}` : "is not text/event-stream"
    // Starting the body and leaving it is the way to release it that every client has.
    const release = Effect.ignore(Effect.raceFirst(Stream.runHead(response.stream), Effect.yieldNow()))
    return Stream.concat(Stream.execute(release), fail("Rejected", `the response ${what}`))
  }
  const reader = new SseReader(state, limit)
  return Stream.flatMap(Stream.chunks(response.stream), (pieces) => {
    const arrived = Stream.fromChunk(Chunk.flatMap(pieces, (bytes) => Chunk.unsafeFromArray(reader.feed(bytes))))
    return reader.overflowed
      ? Stream.concat(arrived, fail("Limit", `an event passed maxEventSize (${limit} bytes)`))
      : arrived
  })
}

/** The events of a response. One that is not a successful `text/event-stream` fails as `Rejected`; a 204 has none. */
export const events = <E>(response: Streamed<E>, options?: Options): Stream.Stream<Event, E | StreamError> =>
  Stream.unwrap(Effect.map(readLimit(options), (limit) => read(response, { lastEventId: "", retry: undefined }, limit)))

const isLasting = (status = 0): boolean => status !== 408 && status !== 429 && status < 500

const isFinal = (error: unknown): boolean => {
  if (error instanceof ConnectionError) return error.reason === "Certificate" || error.reason === "InvalidOptions"
  if (error instanceof StreamError) {
    return error.reason === "Rejected"
      ? isLasting(error.status)
      : error.reason === "Limit" || error.reason === "InvalidRequest"
  }
  // An HttpClient wraps our errors, and its `filterStatus` turns a refusal into an error of its own.
  if (!isHttpClientError(error)) return false
  return error.reason === "StatusCode" ? isLasting(error.response.status) : isFinal(error.cause)
}

const headersFor = ({ lastEventId }: SseState): Record<string, string> => ({
  accept: "text/event-stream",
  "cache-control": "no-cache",
  ...(lastEventId === "" ? {} : { "last-event-id": decodeLatin1(encodeUtf8(lastEventId)) })
})

/**
 * Events across reconnections. `request` is run for each attempt, with the headers to send, `last-event-id` among
 * them. A 204 ends the Stream. A refusal other than 408, 429 or 5xx fails it, as do a certificate that is not accepted
 * and the end of the Schedule.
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
      const driver = yield* Schedule.driver(
        Schedule.modifyDelay(retry, (_, delay) => {
          if (state.retry === undefined) return delay
          return failures === 1 ? state.retry : Duration.max(delay, state.retry)
        })
      )
      const pause = (failure: Failure): Effect.Effect<unknown, Failure> =>
        Effect.suspend(() => {
          if (isFinal(failure)) return Effect.fail(failure)
          const next = Effect.mapError(driver.next(failure), () => failure)
          return ++failures === 1 ? Effect.zipRight(driver.reset, next) : next
        })

      const consume = (response: Streamed<E2>): Stream.Stream<Event, Failure> => {
        finished = response.status === 204
        if (finished) return Stream.empty
        const message = `${labelOfResponse(response)}: the server ended the event stream`
        const ended = Stream.failSync(() => new DownError({ reason: "PeerClosed", message, unprocessed: false }))
        const counted = Stream.mapChunks(read(response, state, limit), (chunk) => {
          if (chunk.length > 0) failures = 0
          return chunk
        })
        return Stream.concat(counted, ended)
      }
      const attempt = Stream.catchAll(
        Stream.unwrap(
          Effect.map(
            Effect.suspend(() => request(headersFor(state))),
            consume
          )
        ),
        (failure: Failure) => Stream.execute(pause(failure))
      )
      // A flat loop: recursion through `catchAll` would keep a frame for each reconnection.
      const turns = Stream.repeatEffectOption(
        Effect.suspend(() => (finished ? Effect.fail(Option.none()) : Effect.void))
      )
      return Stream.flatMap(turns, () => attempt)
    })
  )
