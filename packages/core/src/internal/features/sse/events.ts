/** The events of one response. */

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { DownError, StreamError, TimeoutError } from "../../../Errors.js"
import { ByteQueue } from "../../base/byteQueue.js"
import { decodeUtf8 } from "../../base/bytes.js"
import { forGood } from "../../base/errors.js"
import { endedInbox, type Inbox, openerOf, type Parser, parsed, toStream } from "../../base/runtime/inbox.js"
import { makeTimers, type Timers } from "../../base/runtime/timers.js"
import { codedSource, headerOf, labelOfResponse, ownError, type Streamed } from "../../client/response/anyResponse.js"
import { isStillCoded } from "../../client/response/bodyFaults.js"
import { MOST_BYTES, reject, rejection } from "../../client/response/rejection.js"
import { HttpResponse } from "../../client/response/response.js"
import { answerOf } from "./answer.js"
import { pumped } from "./pump.js"
import { type Event, SseReader, type SseState } from "./reader.js"
import type { SseSettings } from "./settings.js"

/** A gateway may add the header a second time, and the values are then joined with a comma. */
const EVENT_STREAM_TYPE = /(^|,)\s*text\/event-stream\s*([;,]|$)/i

/** How an event stream fails, apart from its request and its body. */
export type SseError = StreamError | DownError | TimeoutError

/** For a reader to whom the end of a response is a failure. */
export interface Resumer {
  /** The response is an event stream, and is now being read. */
  onOpen(): void
  /** Some bytes came, which completed these events, if any. */
  onData(events: ReadonlyArray<Event>): void
  /** The body has ended in good order. */
  onEnd(): void
}

/** Another attempt would be answered in the same way. */
const stillCoded = (response: Streamed<unknown>): StreamError => {
  const coding = `content-encoding ${headerOf(response, "content-encoding")}`
  const cure = "set the option decompress, or ask for accept-encoding: identity"
  const detail = `the event stream is still compressed (${coding}): ${cure}`
  const { status } = response
  return forGood(
    ownError(
      response,
      new StreamError({ reason: "Decode", origin: labelOfResponse(response), detail, unprocessed: false, status })
    )
  )
}

/** A body with no content-type, such as an error in JSON, must not pass for a stream that had no events. */
const notEvents = (response: Streamed<unknown>, start: ByteQueue): StreamError => {
  const detail = "the response has no content-type, and is not an event stream"
  return rejection(response, detail, { isWhole: start.size < MOST_BYTES, text: decodeUtf8(start.takeWhole()) })
}

const ended = (response: Streamed<unknown>, { isEnd }: SseSettings, when = ""): DownError => {
  const detail = `the server ended the event stream${isEnd === undefined ? when : " before the event that until names"}`
  return ownError(
    response,
    new DownError({ reason: "PeerClosed", origin: labelOfResponse(response), detail, unprocessed: false })
  )
}

/** The failure of `eventTimeout`, before there is a response or after. */
export const noEvent = ({ eventTimeout }: SseSettings, response?: Streamed<unknown>): TimeoutError => {
  const detail = `no event came within eventTimeout (${eventTimeout} ms)`
  if (response === undefined)
    return new TimeoutError({ reason: "Response", origin: "the server", detail, unprocessed: false })
  const origin = labelOfResponse(response)
  return ownError(response, new TimeoutError({ reason: "Body", origin, detail, unprocessed: false }))
}

const timersOf = (response: Streamed<unknown>): Timers | undefined =>
  response instanceof HttpResponse ? HttpResponse.sourceOf(response).waitTimeout("streamTimeout")?.timers : undefined

/** Where the response is ours, the result reads its body directly, and has no Stream operator in it. */
export const eventsOf = <E>(
  response: Streamed<E>,
  state: SseState,
  settings: SseSettings,
  resumer?: Resumer
): Stream.Stream<Event, E | SseError> => {
  const { maxEventSize: limit, isEnd } = settings
  const { status } = response
  if (status === 204) {
    return toStream(() =>
      endedInbox(isEnd === undefined ? Effect.void : Effect.fail(forGood(ended(response, settings))))
    )
  }
  const type = headerOf(response, "content-type") ?? ""
  if (status >= 300 || (type !== "" && !EVENT_STREAM_TYPE.test(type))) {
    const what = status >= 300 ? `has status ${status}` : "is not text/event-stream"
    return toStream(() => endedInbox(reject(response, `the response ${what}`)))
  }
  const makeParser = (): Parser<Uint8Array, Event, SseError> => {
    const reader = new SseReader(state, limit)
    // Other clients keep the header after they have decoded, so only our own responses are judged by it.
    const source = codedSource(response)
    const isCoded = source !== undefined && isStillCoded(source)
    /** The start of a body that has no type, until an event shows what it is. */
    let start = type === "" ? new ByteQueue() : undefined
    let early: SseError | undefined
    resumer?.onOpen()
    return {
      feed: (bytes) => {
        if (isCoded) return []
        const events = reader.feed(bytes)
        if (events.length > 0) start = undefined
        start?.push(bytes.subarray(0, MOST_BYTES - start.size))
        if (bytes.length > 0) resumer?.onData(events)
        return events
      },
      end: () => {
        const { isInEvent } = reader
        const dropped = isInEvent && (isEnd !== undefined || resumer === undefined) ? reader.unfinished() : []
        // Some servers put no blank line after their marker, which shows all the same that the answer is whole.
        const marker = dropped.filter((event) => isEnd?.(event))
        if (marker.length > 0) return marker
        if (start !== undefined && isInEvent) early = notEvents(response, start)
        else if (resumer !== undefined || isEnd !== undefined) {
          resumer?.onEnd()
          early = ended(response, settings)
        } else if (dropped.length > 0) early = ended(response, settings, " in the middle of an event")
        return []
      },
      failure: () => {
        if (isCoded) return stillCoded(response)
        if (!reader.overflowed) return early
        const detail = `an event passed maxEventSize (${limit} bytes)`
        return ownError(
          response,
          new StreamError({ reason: "Limit", origin: labelOfResponse(response), detail, unprocessed: false, status })
        )
      }
    }
  }
  const { stream } = response
  const open = openerOf(stream)
  if (isEnd !== undefined || settings.eventTimeout !== Number.POSITIVE_INFINITY) {
    const read = (body: Inbox<Uint8Array, E>, timers: Timers): Inbox<Event, E | SseError> =>
      answerOf(parsed(body, makeParser()), body, settings, timers, () => noEvent(settings, response))
    const timers = timersOf(response)
    if (open !== undefined && timers !== undefined) return toStream(() => read(open(), timers))
    return Stream.unwrap(
      Effect.zipWith(makeTimers, Compat.runtime<never>(), (own, runtime) =>
        toStream(() =>
          read(
            pumped(stream, runtime, () => own.close()),
            own
          )
        )
      )
    )
  }
  if (open !== undefined) return toStream(() => parsed(open(), makeParser()))
  return Stream.suspend(() => {
    const { feed, end, failure } = makeParser()
    const events = Compat.mapBatches(stream, (pieces) => pieces.flatMap(feed), failure)
    const ending = Effect.suspend(() => {
      end()
      const error = failure()
      return error === undefined ? Effect.void : Effect.fail(error)
    })
    return Stream.concat(events, Compat.streamOfNothing(ending))
  })
}
