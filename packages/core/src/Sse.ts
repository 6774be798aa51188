/** Server-sent events, from our responses or from those of any `HttpClient`. */

import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type DownError, StreamError, type TimeoutError } from "./Errors.js"
import * as Inbox from "./internal/base/runtime/inbox.js"
import type { Streamed } from "./internal/client/response/anyResponse.js"
import { decodeEvent } from "./internal/features/sse/decoding.js"
import { eventsOf } from "./internal/features/sse/events.js"
import { Feed } from "./internal/features/sse/feed.js"
import type { Event } from "./internal/features/sse/reader.js"
import { FEED_OPTIONS, OPTIONS, readSettings } from "./internal/features/sse/settings.js"

export type { Event }

/** Options of `events` and `forEach`. */
export interface Options {
  /** The most bytes in one event. Default: 16 MiB. */
  readonly maxEventSize?: number | undefined
  /**
   * The event that ends the answer, and is not given out: its `data`, such as `"[DONE]"`, or a test of the event before
   * it is decoded. A body that ends without it fails with a `DownError`.
   */
  readonly until?: string | ((event: Event) => boolean) | undefined
  /**
   * The longest wait for an event, the first included, after which a `TimeoutError` ends the response. Comments do not
   * end a wait, and the time that you take over an event is no part of one. Default: no limit.
   */
  readonly eventTimeout?: Compat.DurationInput | false | undefined
}

/** The option that gives typed events. */
export interface SchemaOption<A, I, R> {
  /** Decodes each event's `data` as JSON. Data that is not JSON, or does not fit, fails with the Schema's error. */
  readonly schema?: Compat.Schema<A, I, R> | undefined
}

/** Options of `reconnecting`. */
export interface ReconnectingOptions<E> extends Options {
  /**
   * When to connect again. It starts afresh after a response that brought an event, stayed open for a second, or ended
   * cleanly after a comment. If the server sends `retry: 3000`, the first reconnection waits 3 s, and later ones at
   * least that long. A refusal's Retry-After, up to an hour, can lengthen the next delay.
   * Default: for ever, doubling from 1 s to 30 s, each delay shortened at random by up to a fifth.
   */
  readonly retry?: Schedule.Schedule<unknown, Failure<E>> | undefined
  /** The id to resume from. */
  readonly lastEventId?: string | undefined
}

/** How an event stream fails, where its request or its body fails with `E`. */
export type Failure<E> = E | StreamError | DownError | TimeoutError

/** `I` is the encoded type of the `schema`, and is `never` if there is none. */
export type SchemaFailure<I> = [I] extends [never] ? never : Compat.ParseError

const undecoded = <E>(response: Streamed<E>, options: Options | undefined): Stream.Stream<Event, Failure<E>> => {
  const settings = readSettings(options, OPTIONS)
  if (settings instanceof StreamError) return Stream.fail(settings)
  return eventsOf(response, { lastEventId: "", retry: undefined }, settings)
}

const decoder = <A, I, R>(schema: Compat.Schema<A, I, R>) =>
  ((event) => decodeEvent(schema, event)) as (event: Event) => Effect.Effect<Event<A>, SchemaFailure<I>, R>

const decoded = <E, R2, A, I, R>(
  stream: Stream.Stream<Event, E, R2>,
  schema: Compat.Schema<A, I, R> | undefined
): Stream.Stream<Event<A>, E | SchemaFailure<I>, R | R2> =>
  schema === undefined ? (stream as Stream.Stream<Event<A>, E, R2>) : Compat.mapEach(stream, decoder(schema))

/**
 * The events of a response. One that is no success, or has a type other than `text/event-stream`, fails as `Rejected`,
 * with its `status`, its `headers` and the start of its `body`. A 204 has no events.
 */
export const events = <E, A = string, I = never, R = never>(
  response: Streamed<E>,
  options?: Options & SchemaOption<A, I, R>
): Stream.Stream<Event<NoInfer<A>>, Failure<E> | SchemaFailure<NoInfer<I>>, NoInfer<R>> =>
  decoded(undecoded(response, options), options?.schema)

/**
 * Runs `f` for each event of a response, in order, and fails as `events` does. The server waits while `f` runs. If `f`
 * fails or is interrupted, the exchange is cancelled. On Effect 3 this costs much less than running the Stream.
 */
export const forEach = <E, E2, R, A = string, I = never, R2 = never>(
  response: Streamed<E>,
  f: (event: Event<NoInfer<A>>) => Effect.Effect<unknown, E2, R>,
  options?: Options & SchemaOption<A, I, R2>
): Effect.Effect<void, Failure<E> | E2 | SchemaFailure<NoInfer<I>>, R | NoInfer<R2>> =>
  Effect.suspend(() => {
    const stream = undecoded(response, options)
    const open = Inbox.openerOf(stream)
    const decode = options?.schema && decoder(options.schema)
    const each: (event: Event) => Effect.Effect<unknown, E2 | SchemaFailure<I>, R | R2> =
      decode === undefined ? (f as never) : (event) => Effect.flatMap(decode(event), f)
    return open === undefined ? Stream.runForEach(stream, each) : Inbox.forEach(open, each)
  })

/**
 * Events across reconnections. `request` is run for each attempt, with the headers to send, `last-event-id` among
 * them. A 204 ends the Stream. A refusal other than 408, 429 or 5xx fails it, as do a certificate that is not accepted,
 * a connection or pool that is closed for good, and the end of the Schedule. The Retry-After of any other refusal is
 * honoured, up to an hour. An attempt that fails and is repeated logs a warning.
 *
 * A request that is not idempotent, and may have run, is sent again only if there is an id to resume from. Otherwise the
 * Stream ends or fails as its one response does. The server may hold its headers until the first event: only
 * `eventTimeout`, `streamTimeout`, or a `timeout` on the request itself, limits that wait.
 *
 * With `until`, only that event ends the Stream well, and an answer that has begun goes on only from an id.
 */
export const reconnecting = <E, E2, R, A = string, I = never, R2 = never>(
  request: (headers: Readonly<Record<string, string>>) => Effect.Effect<Streamed<E2>, E, R>,
  options?: ReconnectingOptions<E | E2> & SchemaOption<A, I, R2>
): Stream.Stream<Event<NoInfer<A>>, Failure<E | E2> | SchemaFailure<NoInfer<I>>, R | NoInfer<R2>> =>
  Stream.suspend(() => {
    const settings = readSettings(options, FEED_OPTIONS)
    if (settings instanceof StreamError) return Stream.fail(settings)
    const feed = new Feed<E | E2, R>(request, settings, options?.retry ?? undefined, options?.lastEventId ?? "")
    // The feed never sees an event fail to decode, so it cannot reconnect and go on past that event.
    return decoded(feed.events(), options?.schema)
  })
