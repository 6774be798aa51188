/** The exchange that `start` gives: a call seen as a sequence of events. */

import * as Effect from "effect/Effect"
import type * as Queue from "effect/Queue"
import type * as Stream from "effect/Stream"
import type { RequestError } from "../../Errors.js"
import type { Exchange, ExchangeEvent, Reply, Response } from "../../Exchange.js"
import type { HeadersInput } from "../../Headers.js"
import { concat } from "../base/bytes.js"
import { Invalid, invalidRequest } from "../base/errors.js"
import { Fifo } from "../base/runtime/fifo.js"
import { endedInbox, toStream } from "../base/runtime/inbox.js"
import { FieldList, type Fields } from "../http/fields.js"
import { withoutQuery } from "../http/secrets.js"
import { toBytes, toTrailers, urlOf, type WireRequest } from "../http/wireRequest.js"
import { Attempt } from "../transport/call/attempt.js"
import { Call, type Listener } from "../transport/call/call.js"
import type { Life } from "./lifetime/life.js"
import { releaseWhenDropped } from "./lifetime/release.js"
import { forwardReplies } from "./replies.js"
import { awaitRoom, feed } from "./request/bodySource.js"
import { consumed, readBytes } from "./response/readers.js"
import { HttpResponse } from "./response/response.js"
import { failureOf, shownFields, waitOn } from "./response/source.js"
import { keepCookies } from "./steps/cookies.js"

/** A response from an exchange keeps that from being collected. */
const exchanges = new WeakMap<HttpResponse, Exchange>()

const heldBy = (response: HttpResponse, exchange: Exchange): HttpResponse => {
  exchanges.set(response, exchange)
  return response
}

/** Unread informational heads and pushes beyond this many are dropped and refused. */
const MAX_UNREAD = 1024

const notOpen = (call: Call, what: string): Effect.Effect<never, RequestError> | undefined =>
  call.error !== undefined || call.upload?.isOpen
    ? undefined
    : Effect.fail(call.own(invalidRequest(call.label, new Invalid(what), false)))

const WANTS_MORE = Effect.succeed(true)

/** A connection that is lost after a whole response fails only the upload, so its writer is the one to tell. */
const lossOf = (call: Call): Effect.Effect<never, RequestError> | undefined => {
  const loss = call.onHeard()
  return loss && Effect.fail(loss)
}

/**
 * What a call tells its exchange. It holds the exchange only weakly once a response is waiting to be read, so that one
 * which its user has dropped can be collected, and its response released.
 */
class Notices extends Fifo<ExchangeEvent> implements Listener {
  /** What the reader is to get next, besides notices. */
  due: "head" | "body" | "nothing" = "head"
  takesPushes = true
  private weak: WeakRef<CallExchange> | undefined = undefined

  constructor(
    private held: CallExchange | undefined,
    private readonly call: Call,
    private readonly life: Life,
    private readonly replyTo: Queue.Enqueue<Reply> | undefined
  ) {
    super()
  }

  get exchange(): CallExchange | undefined {
    return this.held ?? this.weak?.deref()
  }

  onInformational(status: number, fields: Fields): void {
    if (this.size < MAX_UNREAD) this.push({ _tag: "Informational", status, headers: new FieldList(fields) })
  }

  onHead(): void {
    const { held, call } = this
    if (held === undefined || this.replyTo !== undefined || call.bodiless) return
    this.weak = new WeakRef(held)
    this.held = undefined
    releaseWhenDropped(held, call)
  }

  onPush(request: WireRequest): Call | undefined {
    if (!this.takesPushes || this.size >= MAX_UNREAD) return undefined
    const pushed = new Call(this.call.route, request, this.call.limits, new Attempt())
    const exchange = new CallExchange(pushed, this.life, this.replyTo)
    this.life.own(pushed)
    this.push({
      _tag: "Push",
      method: request.method,
      url: urlOf(request),
      headers: new FieldList(request.fields),
      exchange
    })
    return pushed
  }

  /** Cancels the pushes that have not been shown, which would hold their connection for nobody. */
  dropPushes(): void {
    for (const notice of this.clear()) {
      if (notice._tag === "Push") CallExchange.callOf(notice.exchange as CallExchange).cancel()
      else this.push(notice)
    }
  }

  discardUnread(): void {
    const { call } = this
    this.dropPushes()
    this.clear()
    if (call.body.isComplete) this.due = "nothing"
    else if (call.hasHead && this.due === "head") this.due = "body"
  }
}

export class CallExchange implements Exchange {
  readonly id: number
  readonly method: string
  readonly path: string
  readonly #call: Call
  readonly #replyTo: Queue.Enqueue<Reply> | undefined
  readonly #notices: Notices

  constructor(call: Call, life: Life, replyTo: Queue.Enqueue<Reply> | undefined) {
    this.id = call.id
    this.method = call.request.method
    this.path = withoutQuery(call.request.path)
    this.#call = call
    this.#replyTo = replyTo
    this.#notices = new Notices(this, call, life, replyTo)
    call.listen(this.#notices)
    keepCookies(call, life.lifetime.env.settings.cookies)
  }

  static callOf(exchange: CallExchange): Call {
    return exchange.#call
  }

  /** Starts to move the events into the `replyTo` queue, if there is one. */
  forward(): this {
    if (this.#replyTo === undefined) return this
    forwardReplies(
      this.#call,
      this,
      this.#replyTo,
      () => this.#poll(),
      () => this.#notices.due === "nothing",
      // A pushed exchange's replies must follow the Push event that names it, however long that waits for room.
      (event) => event._tag === "Push" && (event.exchange as CallExchange).forward()
    )
    return this
  }

  write(data: string | Uint8Array): Effect.Effect<boolean, RequestError> {
    const call = this.#call
    return Effect.suspend(() => {
      const refusal = notOpen(call, "the request body is not open")
      if (refusal !== undefined) return refusal
      feed(call, (upload) => upload.write(toBytes(data)))
      return Effect.flatMap(awaitRoom(call), (more) => (more ? WANTS_MORE : (lossOf(call) ?? Effect.succeed(false))))
    })
  }

  end(trailers?: HeadersInput): Effect.Effect<void, RequestError> {
    const call = this.#call
    return Effect.suspend(() => {
      const refusal = notOpen(call, "the request has ended, so it cannot take trailers")
      if (refusal !== undefined && trailers !== undefined) return refusal
      feed(call, (upload) => upload.end(toTrailers(trailers)))
      return failureOf(call) ?? lossOf(call) ?? Effect.void
    })
  }

  get next(): Effect.Effect<ExchangeEvent, RequestError> {
    const call = this.#call
    const poll = (): Effect.Effect<ExchangeEvent, RequestError> | undefined => {
      const event = this.#poll()
      if (event !== undefined) return Effect.succeed(event)
      if (this.#notices.due === "nothing") return failureOf(call) ?? consumed(call, "the exchange has no more events")
      return call.body.isOver ? failureOf(call) : undefined
    }
    return Effect.suspend(() => this.#claim(true) ?? call.changed.until(poll, waitOn(call, "timeout", true)))
  }

  get events(): Stream.Stream<ExchangeEvent, RequestError> {
    const call = this.#call
    return toStream(() => {
      const refusal = this.#claim(true)
      if (refusal !== undefined) return endedInbox(refusal)
      let finished = false
      return {
        changed: call.changed,
        timeout: call.waitTimeout("streamTimeout"),
        take: () => {
          const events: Array<ExchangeEvent> = []
          for (let event = this.#poll(); event !== undefined; event = this.#poll()) events.push(event)
          return events
        },
        ending: () => {
          finished = this.#notices.due === "nothing"
          return finished ? Effect.void : call.body.isOver ? failureOf(call) : undefined
        },
        leave: () => {
          this.#notices.dropPushes()
          if (!finished) call.cancel()
        }
      }
    })
  }

  get response(): Effect.Effect<Response, RequestError> {
    const call = this.#call
    const poll = (): Effect.Effect<Response, RequestError> | undefined =>
      call.hasHead ? Effect.succeed(heldBy(new HttpResponse(call), this)) : failureOf(call)
    return Effect.suspend(() => this.#claim(false) ?? call.changed.until(poll, waitOn(call, "timeout")))
  }

  get body(): Effect.Effect<Uint8Array, RequestError> {
    return Effect.flatMap(this.response, () => readBytes(this.#call))
  }

  get flush(): Effect.Effect<void> {
    return Effect.sync(() => this.#call.flush())
  }

  get cancel(): Effect.Effect<void> {
    return Effect.sync(() => this.#call.cancel())
  }

  #poll(): ExchangeEvent | undefined {
    const call = this.#call
    const { body, trailers } = call
    call.catchUp()
    if (this.#notices.due === "nothing") return undefined
    if (this.#notices.size > 0) return this.#notices.shift()
    if (!call.hasHead) return undefined
    if (this.#notices.due === "head") {
      const fin = call.bodiless && trailers === undefined
      this.#notices.due = fin ? "nothing" : "body"
      return { _tag: "Response", status: call.status, headers: new FieldList(shownFields(call)), fin }
    }
    if (body.size === 0 && !body.isComplete) return undefined
    if (body.size === 0 && trailers !== undefined) {
      this.#notices.due = "nothing"
      return { _tag: "Trailers", headers: new FieldList(trailers) }
    }
    // Taking can let more in, so the end is judged first.
    const fin = body.isComplete && trailers === undefined
    if (fin) this.#notices.due = "nothing"
    body.stream()
    const pieces = body.takePieces()
    return { _tag: "Data", data: pieces.length === 1 ? pieces[0] : concat(pieces), fin }
  }

  /** Admits a reader, unless the events belong to someone else. A reader that shows no events listens for no pushes. */
  #claim(showsEvents: boolean): Effect.Effect<never, RequestError> | undefined {
    const call = this.#call
    if (this.#replyTo !== undefined) return consumed(call, "the events of this exchange go to its replyTo queue")
    if (showsEvents && call.body.isBuffered) return consumed(call, "the response body has been read already")
    this.#notices.takesPushes = showsEvents
    if (!showsEvents) this.#notices.dropPushes()
    if (!call.hasHead) call.upload?.onResponseWanted()
    return undefined
  }
}
