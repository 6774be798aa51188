/** The exchange that `start` gives: a call seen as a sequence of events. */
import * as Effect from "effect/Effect"
import type * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { RequestError } from "../../Errors.js"
import type { ExchangeEvent, Reply, Response } from "../../Exchange.js"
import type { HeadersInput } from "../../Headers.js"
import { Call, type Listener } from "../call/call.js"
import type { Upload } from "../call/upload.js"
import { concat } from "../message/bytes.js"
import { FieldList, type Fields } from "../message/fields.js"
import { Invalid, invalidRequest } from "../message/invalid.js"
import { toBytes, toTrailers, urlOf, withoutQuery } from "../message/wireRequest.js"
import type { WireRequest } from "../protocol/contract.js"
import { Fifo } from "../runtime/fifo.js"
import { whenReady } from "../wait.js"
import { forwardReplies } from "./replies.js"
import { consumed, hasHead, readBytes, readHead, streamOf } from "./response.js"

/** Unread informational heads and pushes beyond this many are dropped and refused. */
const MAX_UNREAD = 1024

const hasRoom = (call: Call): boolean => call.upload?.hasRoom !== false

/** Hands the user's input to an upload. Input that is invalid ends the call, so that half a body is never sent as whole. */
export const feed = (call: Call, action: (upload: Upload) => void): void => {
  try {
    if (call.upload !== undefined) action(call.upload)
  } catch (error) {
    call.abort(invalidRequest(call.route.origin.label, error, !call.written))
  }
}

export const awaitRoom = (call: Call): Effect.Effect<boolean, RequestError> =>
  whenReady(call, hasRoom, "timeout", () =>
    call.error === undefined ? Effect.succeed(call.upload?.isWanted === true) : Effect.fail(call.error)
  )

export class CallExchange implements Listener {
  readonly id: number
  readonly method: string
  readonly path: string
  readonly #call: Call
  readonly #replyTo: Queue.Enqueue<Reply> | undefined
  readonly #notices = new Fifo<ExchangeEvent>()
  #headRead = false
  #finished = false
  #takesPushes = true

  constructor(call: Call, replyTo: Queue.Enqueue<Reply> | undefined) {
    this.id = call.id
    this.method = call.request.method
    this.path = withoutQuery(call.request.path)
    this.#call = call
    this.#replyTo = replyTo
    call.listener = this
    if (replyTo !== undefined) forwardReplies(call, this, replyTo)
  }

  /** Whether `poll` has an event, or will never have one. */
  readonly isReady = (): boolean => {
    const call = this.#call
    if (this.#finished || this.#notices.size > 0) return true
    return hasHead(call) && (!this.#headRead || call.inbox.size > 0 || call.inbox.complete)
  }

  get finished(): boolean {
    return this.#finished
  }

  abandon(): void {
    this.#finished = true
  }

  poll(): ExchangeEvent | undefined {
    const call = this.#call
    const { inbox } = call
    if (this.#finished || !this.isReady()) return undefined
    if (this.#notices.size > 0) return this.#notices.shift()
    if (!this.#headRead) {
      this.#headRead = true
      this.#finished = call.bodiless && call.trailers === undefined
      return { _tag: "Response", status: call.status, headers: new FieldList(call.fields), fin: this.#finished }
    }
    if (inbox.size === 0 && call.trailers !== undefined) {
      this.#finished = true
      return { _tag: "Trailers", headers: new FieldList(call.trailers) }
    }
    // Taking can let more in, so the end is judged first.
    this.#finished = inbox.complete && call.trailers === undefined
    inbox.reader = "stream"
    const pieces = inbox.takePieces()
    return { _tag: "Data", data: pieces.length === 1 ? pieces[0] : concat(pieces), fin: this.#finished }
  }

  onInformational(status: number, fields: Fields): void {
    if (this.#notices.size >= MAX_UNREAD) return
    this.#notices.push({ _tag: "Informational", status, headers: new FieldList(fields) })
  }

  onPush(request: WireRequest): Call | undefined {
    if (!this.#takesPushes || this.#notices.size >= MAX_UNREAD) return undefined
    const pushed = new Call(this.#call.route, request, this.#call.limits)
    // The server made this request up, so it is never ours to send again.
    pushed.answered = true
    const exchange = new CallExchange(pushed, this.#replyTo)
    const headers = new FieldList(request.fields)
    this.#notices.push({ _tag: "Push", method: request.method, url: urlOf(request), headers, exchange })
    return pushed
  }

  discardUnread(): void {
    const call = this.#call
    for (const notice of this.#notices.clear()) {
      if (notice._tag === "Push") (notice.exchange as CallExchange).#call.cancel()
    }
    this.#headRead ||= hasHead(call)
    this.#finished ||= call.inbox.complete
  }

  write(data: string | Uint8Array): Effect.Effect<boolean, RequestError> {
    const call = this.#call
    return Effect.suspend(() => {
      if (call.error === undefined && (call.upload === undefined || call.upload.ending)) {
        const closed = new Invalid("the request body is not open")
        return Effect.fail(invalidRequest(call.route.origin.label, closed, false))
      }
      feed(call, (upload) => upload.write(toBytes(data)))
      return awaitRoom(call)
    })
  }

  end(trailers?: HeadersInput): Effect.Effect<void, RequestError> {
    const call = this.#call
    return Effect.suspend(() => {
      if (trailers !== undefined && call.error === undefined && (call.upload === undefined || call.upload.ending)) {
        const closed = new Invalid("the request has ended, so it cannot take trailers")
        return Effect.fail(invalidRequest(call.route.origin.label, closed, false))
      }
      feed(call, (upload) => upload.end(toTrailers(trailers)))
      return call.error === undefined ? Effect.void : Effect.fail(call.error)
    })
  }

  get next(): Effect.Effect<ExchangeEvent, RequestError> {
    const call = this.#call
    const read = (): Effect.Effect<ExchangeEvent, RequestError> => {
      const event = this.poll()
      if (event !== undefined) return Effect.succeed(event)
      return call.error === undefined ? consumed(call, "the exchange has no more events") : Effect.fail(call.error)
    }
    return this.#own(() => whenReady(call, this.isReady, "timeout", read, true), true)
  }

  get events(): Stream.Stream<ExchangeEvent, RequestError> {
    const call = this.#call
    const read = (): Effect.Effect<Array<ExchangeEvent>, RequestError> => {
      const events: Array<ExchangeEvent> = []
      for (let event = this.poll(); event !== undefined; event = this.poll()) events.push(event)
      return events.length > 0 || this.#finished ? Effect.succeed(events) : Effect.fail(call.error as RequestError)
    }
    return Stream.unwrap(this.#own(() => Effect.succeed(streamOf(call, this.isReady, read)), true))
  }

  get response(): Effect.Effect<Response, RequestError> {
    return this.#own(() => whenReady(this.#call, hasHead, "timeout", readHead), false)
  }

  get body(): Effect.Effect<Uint8Array, RequestError> {
    return Effect.andThen(this.response, readBytes(this.#call))
  }

  get flush(): Effect.Effect<void> {
    return Effect.sync(() => this.#call.flush())
  }

  get cancel(): Effect.Effect<void> {
    return Effect.sync(() => this.#call.cancel())
  }

  /** Runs a reader, unless the events belong to someone else. A reader that shows no events listens for no pushes. */
  #own<A>(read: () => Effect.Effect<A, RequestError>, showsEvents: boolean): Effect.Effect<A, RequestError> {
    return Effect.suspend(() => {
      const call = this.#call
      if (this.#replyTo !== undefined) return consumed(call, "the events of this exchange go to its replyTo queue")
      if (showsEvents && call.inbox.reader === "buffered")
        return consumed(call, "the response body has been read already")
      this.#takesPushes = showsEvents
      if (!hasHead(call)) call.upload?.expectNoTrailers()
      return read()
    })
  }
}
