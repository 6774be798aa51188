/** The events of one response. */

import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type DownError, StreamError } from "../../../Errors.js"
import { ByteQueue } from "../../base/byteQueue.js"
import { decodeUtf8 } from "../../base/bytes.js"
import { forGood, invalidRequest } from "../../base/errors.js"
import * as Read from "../../base/options.js"
import { endedInbox, openerOf, type Parser, parsed, toStream } from "../../base/runtime/inbox.js"
import { codedSource, headerOf, labelOfResponse, ownError, type Streamed } from "../../client/response/anyResponse.js"
import { isStillCoded } from "../../client/response/bodyFaults.js"
import { MOST_BYTES, reject, rejection } from "../../client/response/rejection.js"
import { type Event, SseReader, type SseState } from "./reader.js"

/** A gateway may add the header a second time, and the values are then joined with a comma. */
const EVENT_STREAM_TYPE = /(^|,)\s*text\/event-stream\s*([;,]|$)/i

const readSize = Read.integer(16 * 1024 * 1024)

const readRetry = Read.matching(Schedule.isSchedule, "a Schedule")

type GivenOptions = Partial<Record<"maxEventSize" | "retry" | "lastEventId", unknown>>

/** Checks the options, and gives the limit on an event. */
export const readLimit = (options: GivenOptions | undefined): number | StreamError => {
  try {
    readRetry(options?.retry ?? undefined, "retry")
    Read.text(options?.lastEventId ?? undefined, "lastEventId")
    return readSize(options?.maxEventSize, "maxEventSize")
  } catch (error) {
    return invalidRequest(undefined, error)
  }
}

/** For a reader to whom the end of a response is a failure. */
export interface Resumer<E> {
  /** The response is an event stream, and is now being read. */
  onOpen(): void
  /** Some bytes came, which completed these events, if any. */
  onData(events: ReadonlyArray<Event>): void
  ended(): E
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
  return rejection(response, detail, decodeUtf8(start.takeWhole()))
}

/** Where the response is ours, the result reads its body directly, and has no Stream operator in it. */
export const eventsOf = <E, E2 extends DownError = never>(
  response: Streamed<E>,
  state: SseState,
  limit: number,
  resumer?: Resumer<E2>
): Stream.Stream<Event, E | E2 | StreamError> => {
  const { status } = response
  if (status === 204) return toStream(() => endedInbox<never>(Effect.void))
  const type = headerOf(response, "content-type") ?? ""
  if (status >= 300 || (type !== "" && !EVENT_STREAM_TYPE.test(type))) {
    const what = status >= 300 ? `has status ${status}` : "is not text/event-stream"
    return toStream(() => endedInbox(reject(response, `the response ${what}`)))
  }
  const makeParser = (): Parser<Uint8Array, Event, E2 | StreamError> => {
    const reader = new SseReader(state, limit)
    // Other clients keep the header after they have decoded, so only our own responses are judged by it.
    const source = codedSource(response)
    const isCoded = source !== undefined && isStillCoded(source)
    /** The start of a body that has no type, until an event shows what it is. */
    let start = type === "" ? new ByteQueue() : undefined
    let ended: E2 | StreamError | undefined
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
        ended = start !== undefined && reader.isInEvent ? notEvents(response, start) : resumer?.ended()
        return []
      },
      failure: () => {
        if (isCoded) return stillCoded(response)
        if (!reader.overflowed) return ended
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
