/** Server-sent events, from our responses or from those of any `HttpClient`. */

import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import type { DownError, StreamError } from "./Errors.js"
import * as Inbox from "./internal/base/runtime/inbox.js"
import type { Streamed } from "./internal/client/response/anyResponse.js"
import { refusalOfNames } from "./internal/client/unknownOptions.js"
import { eventsOf, readLimit } from "./internal/features/sse/events.js"
import { Feed } from "./internal/features/sse/feed.js"
import type { Event } from "./internal/features/sse/reader.js"

export type { Event }

/** Options of `events`. */
export interface Options {
  /** The most bytes in one event. Default: 16 MiB. */
  readonly maxEventSize?: number | undefined
}

/** Options of `reconnecting`. */
export interface ReconnectingOptions<E> extends Options {
  /**
   * When to connect again. It starts afresh after a response that brought an event, stayed open for a second, or ended
   * cleanly after a comment. If the server sends `retry: 3000`, the first reconnection waits 3 s, and later ones at
   * least that long. A refusal's Retry-After, up to an hour, can lengthen the next delay.
   * Default: for ever, doubling from 1 s to 30 s, each delay shortened at random by up to a fifth.
   */
  readonly retry?: Schedule.Schedule<unknown, E | StreamError | DownError> | undefined
  /** The id to resume from. */
  readonly lastEventId?: string | undefined
}

const OPTIONS = new Set(["maxEventSize"])
const RECONNECTING_OPTIONS = new Set([...OPTIONS, "retry", "lastEventId"])

/**
 * The events of a response. One that is no success, or has a type other than `text/event-stream`, fails as `Rejected`,
 * with its `status`, its `headers` and the start of its `body`. A 204 has no events.
 */
export const events = <E>(response: Streamed<E>, options?: Options): Stream.Stream<Event, E | StreamError> => {
  const limit = refusalOfNames(options, OPTIONS) ?? readLimit(options)
  if (typeof limit !== "number") return Stream.fail(limit)
  return eventsOf<E>(response, { lastEventId: "", retry: undefined }, limit)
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

/**
 * Events across reconnections. `request` is run for each attempt, with the headers to send, `last-event-id` among
 * them. A 204 ends the Stream. A refusal other than 408, 429 or 5xx fails it, as do a certificate that is not accepted,
 * a connection or pool that is closed for good, and the end of the Schedule. The Retry-After of any other refusal is
 * honoured, up to an hour. An attempt that fails and is repeated logs a warning.
 *
 * A request that is not idempotent, and may have run, is sent again only if there is an id to resume from. Otherwise the
 * Stream ends or fails as its one response does. The server may hold its headers until the first event: only
 * `streamTimeout`, or a `timeout` on the request itself, limits that wait.
 */
export const reconnecting = <E, E2, R>(
  request: (headers: Readonly<Record<string, string>>) => Effect.Effect<Streamed<E2>, E, R>,
  options?: ReconnectingOptions<E | E2>
): Stream.Stream<Event, E | E2 | StreamError | DownError, R> =>
  Stream.unwrap(
    Effect.gen(function* () {
      const limit = refusalOfNames(options, RECONNECTING_OPTIONS) ?? readLimit(options)
      if (typeof limit !== "number") return yield* Effect.fail(limit)
      return new Feed<E | E2, R>(request, limit, options?.retry ?? undefined, options?.lastEventId ?? "").events()
    })
  )
