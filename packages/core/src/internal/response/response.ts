/** The readers of a response. Each is built only when it is asked for. */

import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import * as Compat from "#effect"
import { type RequestError, StreamError } from "../../Errors.js"
import type { Response } from "../../Exchange.js"
import type { Headers } from "../../Headers.js"
import type { Call } from "../call/call.js"
import { FieldList, fieldValue, NO_FIELDS } from "../message/fields.js"
import { decodeJsonText, decodeText } from "../message/text.js"
import { urlOf, withoutQuery } from "../message/wireRequest.js"
import { ofRequest } from "../protocol/losses.js"
import { endedInbox, forEach, type Inbox, parsed, toStream } from "../runtime/inbox.js"
import type { WaitOptions, WaitTimeout } from "../runtime/signal.js"
import { describeBody, withoutExcerpt } from "./bodyFaults.js"
import { jsonLines, textLines } from "./lines.js"

class CallWait implements WaitOptions<RequestError> {
  constructor(
    private readonly call: Call,
    readonly timeout: WaitTimeout<RequestError>
  ) {}

  leave(): void {
    this.call.cancel()
  }
}

/** The options of a wait on a call. Interrupting the wait cancels the call. */
export const waitOn = (
  call: Call,
  option: "timeout" | "streamTimeout",
  survives?: boolean
): WaitOptions<RequestError> => new CallWait(call, call.waitTimeout(option, survives))

export const failureOf = (call: Call): Effect.Effect<never, RequestError> | undefined =>
  call.error && Effect.fail(call.error)

const consumedError = (label: string, what: string): StreamError =>
  new StreamError({ reason: "Consumed", message: `${label}: ${what}`, unprocessed: false })

export const consumed = (call: Call, what: string): Effect.Effect<never, StreamError> =>
  Effect.fail(call.own(consumedError(call.route.origin.label, what)))

const TAKEN = "the response body has been read or flushed already"

const bodyTaken = (call: Call): Effect.Effect<never, RequestError> => failureOf(call) ?? consumed(call, TAKEN)

/** Reads a complete body. It may throw. */
export type Decode<A> = (call: Call) => A

const pollWhole = <A>(call: Call, read: Decode<A>, what: string): Effect.Effect<A, RequestError> | undefined => {
  if (!call.body.isComplete) return call.body.isOver ? failureOf(call) : undefined
  try {
    return Effect.succeed(read(call))
  } catch (error) {
    const fault = `the response body cannot be read as ${what} (${describeBody(call)})`
    return Effect.fail(call.streamError("Decode", fault, withoutExcerpt(error)))
  }
}

export const readWhole = <A>(call: Call, read: Decode<A>, what: string): Effect.Effect<A, RequestError> =>
  Effect.suspend(() => {
    call.catchUp()
    if (call.body.hasGap || call.body.isStreamed) return bodyTaken(call)
    call.body.buffer("buffered")
    return pollWhole(call, read, what) ?? call.changed.wait(() => pollWhole(call, read, what), waitOn(call, "timeout"))
  })

const asBytes: Decode<Uint8Array> = (call) => call.body.takeOwned()
const asText: Decode<string> = (call) => decodeText(call.body.takeScratch(), fieldValue(call.fields, "content-type"))
const asJson: Decode<unknown> = (call) =>
  JSON.parse(decodeJsonText(call.body.takeScratch(), fieldValue(call.fields, "content-type")))

export const readBytes = (call: Call): Effect.Effect<Uint8Array, RequestError> => readWhole(call, asBytes, "bytes")

/** A body that a buffered reader has, or is waiting for, is given again as one piece. */
const bufferedInbox = (call: Call): Inbox<Uint8Array, RequestError> => {
  const { body } = call
  let given = false
  return {
    timeout: call.waitTimeout("timeout"),
    changed: call.changed,
    take: () => {
      if (given || !body.isComplete) return []
      given = true
      return [body.takeOwned()].filter((bytes) => bytes.length > 0)
    },
    ending: () => (given ? Effect.void : failureOf(call)),
    leave: () => given || call.cancel()
  }
}

/** Takes the body as it arrives. Leaving before its end cancels the call. */
export const bodyInbox = (call: Call, onFinished?: () => void): Inbox<Uint8Array, RequestError> => {
  const { body } = call
  if (body.isBuffered) return bufferedInbox(call)
  if (body.hasGap || body.isStreamed) return endedInbox(bodyTaken(call))
  body.stream()
  let finished = false
  const take = (mayBeScratch: boolean): Array<Uint8Array> => {
    call.catchUp()
    return body.hasGap ? [] : body.takePieces(mayBeScratch)
  }
  return {
    changed: call.changed,
    timeout: call.waitTimeout("streamTimeout"),
    take: () => take(false),
    borrow: () => take(true),
    ending: () => {
      if (body.hasGap) return bodyTaken(call)
      finished = body.isComplete
      return finished ? Effect.void : body.isOver ? failureOf(call) : undefined
    },
    leave: () => (finished ? onFinished?.() : call.cancel())
  }
}

const spentBody = (label: string, method: string, path: string) => (): Inbox<Uint8Array, RequestError> =>
  endedInbox(Effect.fail(ofRequest(consumedError(label, TAKEN), method, withoutQuery(path))))

const liveBody = (call: Call, replace: (open: () => Inbox<Uint8Array, RequestError>) => void) => () =>
  bodyInbox(call, () => replace(spentBody(call.route.origin.label, call.request.method, call.request.path)))

/** Part of a Stream is allocated in the old generation, so one that has been read lets go of its call. */
const bodyStream = (call: Call): Stream.Stream<Uint8Array, RequestError> => {
  let open = liveBody(call, (spent) => {
    open = spent
  })
  return toStream(() => open())
}

const readTrailers = (call: Call): Effect.Effect<Headers, RequestError> =>
  Effect.suspend(() => {
    const { body } = call
    if (!body.isOver) body.buffer("trailers")
    return call.changed.until(
      () => (body.isComplete ? Effect.succeed(new FieldList(call.trailers ?? NO_FIELDS)) : failureOf(call)),
      // Beside a Stream, this waits as long as the Stream does.
      waitOn(call, body.isStreamed ? "streamTimeout" : "timeout")
    )
  })

export class CallResponse implements Response {
  readonly status: number
  readonly headers: Headers
  // Private to the language, so that logging a response does not print its request's credentials.
  readonly #call: Call

  constructor(call: Call) {
    this.#call = call
    this.status = call.status
    this.headers = new FieldList(call.fields)
  }

  static callOf(response: Response): Call {
    return (response as CallResponse).#call
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300
  }

  get protocol(): Response["protocol"] {
    return this.#call.protocol
  }

  get url(): string {
    return urlOf(this.#call.request)
  }

  get bytes(): Effect.Effect<Uint8Array, RequestError> {
    return readBytes(this.#call)
  }

  get text(): Effect.Effect<string, RequestError> {
    return readWhole(this.#call, asText, "text")
  }

  get json(): Effect.Effect<unknown, RequestError> {
    return readWhole(this.#call, asJson, "JSON")
  }

  schemaJson<A, I, R>(schema: Compat.Schema<A, I, R>): Effect.Effect<A, RequestError | Compat.ParseError, R> {
    return Effect.flatMap(this.json, (json) => Compat.decode(schema, json))
  }

  get stream(): Stream.Stream<Uint8Array, RequestError> {
    return bodyStream(this.#call)
  }

  get forEach(): Response["forEach"] {
    return (f) => forEach(() => bodyInbox(this.#call), f)
  }

  get lines(): Stream.Stream<string, RequestError> {
    return toStream(() => parsed(bodyInbox(this.#call), textLines(this.#call)))
  }

  get ndjson(): Stream.Stream<unknown, RequestError> {
    return toStream(() => parsed(bodyInbox(this.#call), jsonLines(this.#call)))
  }

  get trailers(): Effect.Effect<Headers, RequestError> {
    return readTrailers(this.#call)
  }

  get cancel(): Effect.Effect<void> {
    return Effect.sync(() => this.#call.cancel())
  }
}

/** A head is delivered even when a failure followed it, such as the reset that ends a refused upload. */
export const pollHead = (call: Call): Effect.Effect<Response, RequestError> | undefined =>
  call.hasHead ? Effect.succeed(new CallResponse(call)) : failureOf(call)
