/** The ways to read a body: whole, as it arrives, or for its trailers. */

import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type RequestError, StreamError } from "../../../Errors.js"
import type { Headers } from "../../../Headers.js"
import { ofRequest } from "../../base/errors.js"
import { endedInbox, type Inbox, toStream } from "../../base/runtime/inbox.js"
import type { WaitOptions } from "../../base/runtime/signal.js"
import { FieldList, fieldValue, NO_FIELDS } from "../../http/fields.js"
import { shownPath } from "../../http/secrets.js"
import { AS_JSON, AS_TEXT, decodeText, type TextRules } from "../../http/text.js"
import type { RequestLine } from "../../http/wireRequest.js"
import { decodeError, parseJson, textBytes } from "./bodyFaults.js"
import { failureOf, type ResponseSource, waitOn } from "./source.js"

const consumedError = (label: string, what: string): StreamError =>
  new StreamError({ reason: "Consumed", origin: label, detail: what, unprocessed: false })

export const consumed = (source: ResponseSource, what: string): Effect.Effect<never, StreamError> =>
  Effect.fail(source.own(consumedError(source.label, what)))

const TAKEN = "the response body has been read or flushed already"

const bodyTaken = (source: ResponseSource): Effect.Effect<never, RequestError> =>
  failureOf(source) ?? consumed(source, TAKEN)

/** Reads a complete body. It may throw. */
export type Decode<A> = (source: ResponseSource) => Effect.Effect<A, StreamError>

const unreadable = (source: ResponseSource, what: string, thrown: unknown): Effect.Effect<never, StreamError> =>
  Effect.fail(decodeError(source, `the response body cannot be read as ${what}`, thrown))

const pollWhole = <A>(
  source: ResponseSource,
  read: Decode<A>,
  what: string
): Effect.Effect<A, RequestError> | undefined => {
  if (!source.body.isComplete) return source.body.isOver ? failureOf(source) : undefined
  try {
    return read(source)
  } catch (error) {
    return unreadable(source, what, error)
  }
}

export const readWhole = <A>(source: ResponseSource, read: Decode<A>, what: string): Effect.Effect<A, RequestError> =>
  Effect.suspend(() => {
    source.catchUp()
    if (source.body.hasGap || source.body.isStreamed) return bodyTaken(source)
    source.body.buffer("buffered")
    return (
      pollWhole(source, read, what) ??
      source.changed.wait(() => pollWhole(source, read, what), waitOn(source, "timeout"))
    )
  })

const asBytes: Decode<Uint8Array> = (source) => Effect.succeed(source.body.takeOwned())

export const readBytes = (source: ResponseSource): Effect.Effect<Uint8Array, RequestError> =>
  readWhole(source, asBytes, "bytes")

/** A kind of value that is made from a body's text. */
export interface TextFormat<A> extends TextRules {
  readonly name: string
  /** It may throw. */
  readonly parse: (text: string) => A
}

export const TEXT: TextFormat<string> = { ...AS_TEXT, name: "text", parse: (text) => text }
export const JSON_VALUE: TextFormat<unknown> = { ...AS_JSON, name: "JSON", parse: parseJson }

export const readText = <A>(source: ResponseSource, format: TextFormat<A>): Effect.Effect<A, RequestError> => {
  const read: Decode<A> = () =>
    decodeText(textBytes(source), fieldValue(source.fields, "content-type"), format, format.parse, (thrown) =>
      unreadable(source, format.name, thrown)
    )
  return readWhole(source, read, format.name)
}

/** A body that a buffered reader has, or is waiting for, is given again as one piece. */
const bufferedInbox = (source: ResponseSource): Inbox<Uint8Array, RequestError> => {
  const { body } = source
  let given = false
  return {
    timeout: source.waitTimeout("timeout"),
    changed: source.changed,
    take: () => {
      if (given || !body.isComplete) return []
      given = true
      return [body.takeOwned()].filter((bytes) => bytes.length > 0)
    },
    ending: () => (given ? Effect.void : failureOf(source)),
    leave: () => given || source.cancel()
  }
}

/** Takes the body as it arrives. Leaving before its end cancels the source. */
export const bodyInbox = (source: ResponseSource, onFinished?: () => void): Inbox<Uint8Array, RequestError> => {
  const { body } = source
  if (body.isBuffered) return bufferedInbox(source)
  if (body.hasGap || body.isStreamed) return endedInbox(bodyTaken(source))
  body.stream()
  let finished = false
  const take = (mayBeScratch: boolean): Array<Uint8Array> => {
    source.catchUp()
    return body.hasGap ? [] : body.takePieces(mayBeScratch)
  }
  return {
    changed: source.changed,
    timeout: source.waitTimeout("streamTimeout"),
    take: () => take(false),
    borrow: () => take(true),
    ending: () => {
      if (body.hasGap) return bodyTaken(source)
      finished = body.isComplete
      return finished ? Effect.void : body.isOver ? failureOf(source) : undefined
    },
    leave: () => (finished ? onFinished?.() : source.cancel())
  }
}

const spentBody =
  (label: string, { method, path, secrets }: RequestLine) =>
  (): Inbox<Uint8Array, RequestError> =>
    endedInbox(Effect.fail(ofRequest(consumedError(label, TAKEN), method, shownPath({ path, secrets }))))

const liveBody = (find: () => ResponseSource, replace: (open: () => Inbox<Uint8Array, RequestError>) => void) => () => {
  const source = find()
  return bodyInbox(source, () => replace(spentBody(source.label, source.request)))
}

/** Part of a Stream is allocated in the old generation, so one that has been read lets go of its source. */
export const bodyStream = (find: () => ResponseSource): Stream.Stream<Uint8Array, RequestError> => {
  let open = liveBody(find, (spent) => {
    open = spent
  })
  return toStream(() => open())
}

/** Only watches: it takes no bytes, has no timeout, and leaves the source alone if it is interrupted. */
export const awaitEnd = (source: ResponseSource): Effect.Effect<void, RequestError> =>
  Compat.callback((resume) => {
    source.catchUp()
    source.body.watch({ onEnd: (how) => resume((how !== "whole" && failureOf(source)) || Effect.void) })
  })

/** Beside a reader that streams the body, whichever began first, the limit on silence is that reader's affair. */
const trailersWait = (source: ResponseSource): WaitOptions<RequestError> => {
  const limit = source.waitTimeout("timeout")
  const expire = (): RequestError | undefined => (source.body.isStreamed ? undefined : limit?.expire())
  return { timeout: limit && { timers: limit.timers, millis: limit.millis, expire }, leave: () => source.cancel() }
}

export const readTrailers = (source: ResponseSource): Effect.Effect<Headers, RequestError> =>
  Effect.suspend(() => {
    const { body } = source
    source.catchUp()
    if (!body.isOver) body.buffer("trailers")
    return source.changed.until(
      () => (body.isComplete ? Effect.succeed(new FieldList(source.trailers ?? NO_FIELDS)) : failureOf(source)),
      trailersWait(source)
    )
  })
