/** The events of one response after another, and the pauses between them. */
import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { decodeLatin1, encodeUtf8 } from "../../base/bytes.js"
import { ThrottledLog } from "../../base/runtime/throttledLog.js"
import { timeLimit } from "../../base/runtime/timers.js"
import type { Streamed } from "../../client/response/anyResponse.js"
import { release } from "../../client/response/rejection.js"
import { isSendable } from "../../http/fields.js"
import {
  Backoff,
  doubling,
  jittered,
  MAX_FEED_RETRY_AFTER,
  pause,
  retryAfter,
  STABLE_MILLIS
} from "../../transport/policy/delays.js"
import { eventsOf, noEvent, type SseError } from "./events.js"
import { filteredResponse, forLog, isFinal, refusalHeaders, unresumable } from "./failures.js"
import { EVENT_STREAM, FeedAttempt } from "./feedAttempt.js"
import type { Event, SseState } from "./reader.js"
import { isIdempotentFailure, isIdempotentResponse, isUnprocessed } from "./repeating.js"
import type { SseSettings } from "./settings.js"

type Failure<E> = E | SseError

/** Keeps `retry: 0` from making a busy loop of responses that bring no event. */
const LEAST_IDLE_DELAY = 100

const asHeader = (id: string): string => decodeLatin1(encodeUtf8(id))

/** How one attempt went. */
class FeedRun implements FeedAttempt {
  /** Whether its request is safe to repeat, if that is known. */
  isIdempotent: boolean | undefined = undefined
  wasAnswered = false
  /** Whether `eventTimeout` ended the request, whose failure then says nothing of what it was. */
  wasAbandoned = false
  openedAt = Number.POSITIVE_INFINITY
  hadBytes = false
  hadEvent = false
  endedCleanly = false

  onRequest(isIdempotent: boolean): void {
    this.isIdempotent = isIdempotent && this.isIdempotent !== false
  }

  /** A quiet feed is a healthy one: a proxy may cut it each minute, or its server end each poll after a comment. */
  wasHealthy(now: number): boolean {
    return this.hadEvent || now - this.openedAt >= STABLE_MILLIS || (this.hadBytes && this.endedCleanly)
  }
}

export class Feed<E, R> {
  private readonly state: SseState
  private readonly backoff: Backoff<Failure<E>>
  private readonly warnings = new ThrottledLog()
  /** The server's last id, as of the latest bytes. */
  private latestId: string
  /** Whether events have come since that id, which an attempt from there would give again. */
  private isPastId = false
  private isFirstFailure = true
  private finished = false
  /** What the attempts so far have shown of whether the request is safe to repeat. */
  private isIdempotent: boolean | undefined = undefined

  constructor(
    private readonly request: (headers: Readonly<Record<string, string>>) => Effect.Effect<Streamed<E>, E, R>,
    private readonly settings: SseSettings,
    retry: Schedule.Schedule<unknown, Failure<E>> | undefined,
    lastEventId: string
  ) {
    this.state = { lastEventId, retry: undefined }
    this.latestId = lastEventId
    this.backoff = new Backoff(retry ?? jittered(doubling(1000, 30_000), 0.8, 1))
  }

  events(): Stream.Stream<Event, Failure<E>, R> {
    // A flat loop: recursion through `catchAll` would keep a frame for each reconnection.
    const next = Effect.clockWith((clock) => Effect.succeed(this.finished ? undefined : [() => Compat.millisOf(clock)]))
    return Stream.flatMap(
      Compat.streamFromPull(() => ({ pull: next })),
      (now) => {
        const attempt = new FeedRun()
        const events = Stream.unwrap(Effect.map(this.send(attempt), (response) => this.read(response, attempt, now)))
        return Compat.catchStream(events, (failure) =>
          Compat.streamOfNothing(
            this.mayRepeat(attempt, failure)
              ? this.recover(failure, attempt.wasHealthy(now()), attempt.hadEvent)
              : this.stop(attempt, failure)
          )
        )
      }
    )
  }

  /** A server may hold its headers until the first event, so `eventTimeout` limits that wait too. */
  private send(attempt: FeedRun): Effect.Effect<Streamed<E>, Failure<E>, R> {
    const { settings } = this
    const sent = Effect.provideService(
      Effect.suspend(() => this.request(this.headers())),
      FeedAttempt,
      attempt
    )
    if (settings.eventTimeout === Number.POSITIVE_INFINITY) return sent
    const late = Effect.flatMap(timeLimit(settings.eventTimeout), () => {
      attempt.wasAbandoned = true
      return Effect.fail(noEvent(settings))
    })
    return Effect.raceFirst(Effect.interruptible(sent), Effect.interruptible(late))
  }

  private headers(): Record<string, string> {
    const resume = this.latestId === "" ? {} : { "last-event-id": asHeader(this.latestId) }
    return { accept: EVENT_STREAM, "cache-control": "no-cache", ...resume }
  }

  private read(response: Streamed<E>, attempt: FeedRun, now: () => number): Stream.Stream<Event, Failure<E>> {
    attempt.wasAnswered = true
    attempt.isIdempotent ??= isIdempotentResponse(response)
    // Only a 204 or the marker ends these events without a failure.
    this.finished = true
    return eventsOf(response, this.state, this.settings, {
      onOpen: () => {
        attempt.openedAt = now()
      },
      onData: (events) => {
        attempt.hadBytes = true
        attempt.hadEvent ||= events.length > 0
        this.advance(events)
      },
      onEnd: () => {
        attempt.endedCleanly = true
      }
    })
  }

  private advance(events: ReadonlyArray<Event>): void {
    const { lastEventId } = this.state
    if (events.length === 0 && lastEventId === this.latestId) return
    const idBefore = events.at(-2)?.id ?? this.latestId
    // An event without an id of its own repeats the one before it. An id may also come alone, after the events.
    const hasNewId = lastEventId !== idBefore || lastEventId !== events.at(-1)?.id
    this.isPastId = !(hasNewId && lastEventId !== "")
    this.latestId = lastEventId
  }

  /** A request with `last-event-id` asks the server to go on, and not to act again. */
  private mayRepeat(attempt: FeedRun, failure: Failure<E>): boolean {
    this.isIdempotent = attempt.isIdempotent ?? this.isIdempotent
    // An answer that went back would give some of its events twice, and then pass for whole.
    if (this.settings.isEnd !== undefined && this.isPastId) return false
    if (this.latestId !== "" || (!attempt.wasAnswered && isUnprocessed(failure))) return true
    return this.isIdempotent ?? isIdempotentFailure(failure) ?? !attempt.wasAbandoned
  }

  /** The one response that there can be is the whole feed. */
  private stop(attempt: FeedRun, failure: Failure<E>): Effect.Effect<void, Failure<E>> {
    this.finished = true
    return attempt.endedCleanly && this.settings.isEnd === undefined ? Effect.void : Effect.fail(failure)
  }

  /** Waits until the next attempt, or fails if there is to be none. */
  private recover(failure: Failure<E>, healthy: boolean, hadEvent: boolean): Effect.Effect<void, Failure<E>> {
    return Effect.gen(Compat.self(this), function* () {
      this.finished = false
      if (healthy) this.backoff.reset()
      const scheduled = isFinal(failure) ? undefined : yield* this.backoff.next(failure)
      // The failure that ends the Stream keeps its response readable.
      if (scheduled === undefined) return yield* Effect.fail(failure)
      if (!isSendable(asHeader(this.latestId))) return yield* Effect.fail(unresumable(failure))
      const unread = filteredResponse(failure)
      if (unread !== undefined) yield* release(unread)

      const { retry } = this.state
      const isFirst = healthy || this.isFirstFailure
      this.isFirstFailure = false
      const least = hadEvent ? 0 : isFirst ? Math.min(scheduled, LEAST_IDLE_DELAY) : scheduled
      const asked = yield* retryAfter(refusalHeaders(failure), MAX_FEED_RETRY_AFTER)
      const delay = Math.max(retry ?? scheduled, least, asked)
      if (!healthy)
        yield* this.warnings.warn(`an event stream is tried again in ${Math.round(delay)} ms: ${forLog(failure)}`)
      yield* pause(delay)
    })
  }
}
