/** The readers of a response. Each is built only when it is asked for. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Schema } from "#effect"
import * as Compat from "#effect"
import { type RequestError, StreamError } from "../../Errors.js"
import type { Response } from "../../Exchange.js"
import type { Headers } from "../../Headers.js"
import type { Call } from "../call/call.js"
import { FieldList, fieldValue, NO_FIELDS } from "../message/fields.js"
import { decodeJsonText, decodeText } from "../message/text.js"
import { urlOf } from "../message/wireRequest.js"
import { whenReady } from "../wait.js"

export const consumed = (call: Call, what: string): Effect.Effect<never, StreamError> =>
  Effect.fail(
    new StreamError({ reason: "Consumed", message: `${call.route.origin.label}: ${what}`, unprocessed: false })
  )

const bodyTaken = (call: Call): Effect.Effect<never, RequestError> =>
  call.error === undefined
    ? consumed(call, "the response body has been read or flushed already")
    : Effect.fail(call.error)

const isComplete = (call: Call): boolean => call.inbox.complete

const isReadable = (call: Call): boolean => call.inbox.size > 0 || call.inbox.complete

/** Reads a complete body from the inbox. It may throw. */
export type Decode<A> = (call: Call) => A

/** The JSON parser's message quotes the body, which may hold a credential. */
const withoutExcerpt = (error: unknown): unknown =>
  error instanceof SyntaxError ? new SyntaxError(error.message.replace(/(, )?(\.\.\.)?".*/s, "") || "Not JSON") : error

/** What most often explains a body that is not what its reader expects. */
const describeBody = (call: Call): string => {
  const coding = fieldValue(call.fields, "content-encoding") ?? "identity"
  const cure = call.limits.decompress ? "is not supported" : "needs the option decompress"
  const undecoded = call.inbox.isDecoded || coding === "identity" ? "" : `, and content-encoding ${coding} ${cure}`
  return `status ${call.status}, content-type ${fieldValue(call.fields, "content-type") ?? "missing"}${undecoded}`
}

const finishWhole = <A>(call: Call, decode: Decode<A>, what: string): Effect.Effect<A, RequestError> => {
  if (!call.inbox.complete) return Effect.fail(call.error as RequestError)
  try {
    return Effect.succeed(decode(call))
  } catch (error) {
    const cause = withoutExcerpt(error)
    const message = `${call.route.origin.label}: the response body cannot be read as ${what} (${describeBody(call)})`
    return Effect.fail(new StreamError({ reason: "Decode", message, unprocessed: false, cause }))
  }
}

export const readWhole = <A>(call: Call, decode: Decode<A>, what: string): Effect.Effect<A, RequestError> =>
  Effect.suspend(() => {
    call.catchUp()
    const { inbox } = call
    if (inbox.partial || inbox.reader === "stream") return bodyTaken(call)
    if (inbox.reader !== "buffered") inbox.buffer("buffered")
    if (inbox.complete) return finishWhole(call, decode, what)
    return whenReady(call, isComplete, "timeout", () => finishWhole(call, decode, what))
  })

const asBytes: Decode<Uint8Array> = (call) => call.inbox.takeOwned()
const asText: Decode<string> = (call) => decodeText(call.inbox.takeScratch(), fieldValue(call.fields, "content-type"))
const asJson: Decode<unknown> = (call) =>
  JSON.parse(decodeJsonText(call.inbox.takeScratch(), fieldValue(call.fields, "content-type")))

export const readBytes = (call: Call): Effect.Effect<Uint8Array, RequestError> => readWhole(call, asBytes, "bytes")

/** A Stream of what `read` takes from a call, until it gives nothing. Leaving it before then cancels the call. */
export const streamOf = <A>(
  call: Call,
  ready: (call: Call) => boolean,
  read: (call: Call) => Effect.Effect<Array<A>, RequestError>
): Stream.Stream<A, RequestError> =>
  Compat.streamFromPull(() => {
    let finished = false
    const pull = Effect.map(whenReady(call, ready, "streamTimeout", read), (items) => {
      finished = items.length === 0
      return finished ? undefined : items
    })
    return { pull, release: () => finished || call.cancel() }
  })

const readPieces = (call: Call): Effect.Effect<Array<Uint8Array>, RequestError> => {
  if (call.inbox.flushed) return bodyTaken(call)
  return isReadable(call) ? Effect.succeed(call.inbox.takePieces()) : Effect.fail(call.error as RequestError)
}

const readStream = (call: Call): Stream.Stream<Uint8Array, RequestError> =>
  Stream.suspend(() => {
    const { inbox } = call
    if (inbox.reader === "buffered")
      return Stream.filter(Stream.fromEffect(readBytes(call)), (bytes) => bytes.length > 0)
    if (inbox.partial || inbox.reader === "stream") return Stream.fromEffect(bodyTaken(call))
    inbox.reader = "stream"
    return streamOf(call, isReadable, readPieces)
  })

const readTrailers = (call: Call): Effect.Effect<Headers, RequestError> =>
  Effect.suspend(() => {
    if (call.inbox.reader === "none" && !call.inbox.complete) call.inbox.buffer("trailers")
    // Beside a Stream, this waits as long as the Stream does.
    return whenReady(call, isComplete, call.inbox.reader === "stream" ? "streamTimeout" : "timeout", () =>
      call.inbox.complete
        ? Effect.succeed(new FieldList(call.trailers ?? NO_FIELDS))
        : Effect.fail(call.error as RequestError)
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

  schemaJson<A, I, R>(schema: Schema<A, I, R>): Effect.Effect<A, RequestError | Compat.ParseError, R> {
    return Effect.flatMap(this.json, (json) => Compat.decode(schema, json))
  }

  get stream(): Stream.Stream<Uint8Array, RequestError> {
    return readStream(this.#call)
  }

  get trailers(): Effect.Effect<Headers, RequestError> {
    return readTrailers(this.#call)
  }

  get cancel(): Effect.Effect<void> {
    return Effect.sync(() => this.#call.cancel())
  }
}

export const hasHead = (call: Call): boolean => call.status !== 0

/** A head is delivered even when a failure followed it, such as the reset that ends a refused upload. */
export const readHead = (call: Call): Effect.Effect<Response, RequestError> =>
  hasHead(call) ? Effect.succeed(new CallResponse(call)) : Effect.fail(call.error as RequestError)
