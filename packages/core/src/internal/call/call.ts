/**
 * One request and its response, from the queue to the last byte. It is plain state that callbacks change; the readers
 * in response.ts and exchange.ts give it its Effects.
 *
 * - `error` is set at most once, and what arrived before it stays readable unless the user gave up.
 * - A call is in its route's queue, or on a wire, or finished.
 */
import { type RequestError, StreamError, TimeoutError } from "../../Errors.js"
import type { Exchange, ExchangeRef } from "../../Exchange.js"
import type { ByteStream } from "../../Socket.js"
import type { Env } from "../link/env.js"
import type { Link } from "../link/link.js"
import { storeCookies } from "../message/cookies.js"
import { type Fields, fieldValue, NO_FIELDS } from "../message/fields.js"
import type { Origin } from "../message/origin.js"
import { withoutQuery } from "../message/wireRequest.js"
import type { Loss, ResponseSink, WireExchange, WireRequest } from "../protocol/contract.js"
import { withUnprocessed } from "../protocol/losses.js"
import type { Waiter } from "../waiter.js"
import { Inbox } from "./responseBody.js"
import { Tails } from "./tails.js"
import type { Upload } from "./upload.js"

/** Where calls to one origin go: a connection, or a pool's share for that origin. */
export interface Route {
  readonly env: Env
  readonly origin: Origin
  /** Whether a queued call waits for its turn, and not for a connection. */
  readonly isUp: boolean
  readonly lastFailure: Loss | TimeoutError | undefined
  dispatch(call: Call): void
  /** Takes a queued call out. */
  withdraw(call: Call): void
  /** Whether a call that failed is to be dispatched again. */
  replays(call: Call, error: StreamError | Loss): boolean
}

export interface Limits {
  readonly timeout: number
  readonly streamTimeout: number
  readonly maxBodySize: number
  readonly decompress: boolean
}

/** Takes what only an exchange from `start` shows. */
export interface Listener extends Exchange {
  onInformational(status: number, fields: Fields): void
  onPush(request: WireRequest): Call | undefined
  discardUnread(): void
}

/**
 * How an interrupted fiber reaches its call. A wait is kept in a closure that V8 allocates in the
 * old generation. Holding the call from there would carry every finished request through two collections, and teach V8
 * to allocate later ones in the old generation too. So the leash is let go once there is nothing left to cancel.
 */
export class Leash {
  constructor(public call: Call | undefined) {}

  cancel(): void {
    this.call?.cancel()
  }
}

export class Call implements ResponseSink {
  readonly id: number
  readonly inbox: Inbox = new Inbox(this)
  readonly leash: Leash = new Leash(this)
  upload: Upload | undefined = undefined
  listener: Listener | undefined = undefined
  waiters: Waiter | undefined = undefined

  /** 0 until the final head arrives. */
  status = 0
  fields: Fields = NO_FIELDS
  bodiless = false
  trailers: Fields | undefined = undefined
  error: RequestError | undefined = undefined
  /** Whether the caller takes the stream of an accepted CONNECT or upgrade. */
  wantsTunnel = false
  tunnel: ByteStream | undefined = undefined

  link: Link | undefined = undefined
  wire: WireExchange | undefined = undefined
  written = false
  /** Whether any byte of a response has come. */
  answered = false
  /** Whether the link had answered another request before this one was written. */
  reused = false
  replayCount = 0
  queued = false
  before: Call | undefined = undefined
  after: Call | undefined = undefined

  private replaying = false
  /** An attempt that was replayed may have run. That stays true whatever happens to the next one. */
  private mayHaveRun = false
  private received = false
  private flushes: number

  constructor(
    readonly route: Route,
    readonly request: WireRequest,
    readonly limits: Limits
  ) {
    this.id = ++route.env.lastId
    this.flushes = route.env.flushes
  }

  get ref(): ExchangeRef {
    return this.listener ?? { id: this.id, method: this.request.method, path: withoutQuery(this.request.path) }
  }

  /** The request has been written, or promised by the server. */
  attach(link: Link, wire: WireExchange): void {
    this.link = link
    this.wire = wire
    this.written = true
    this.upload?.attach(wire)
    this.notify()
  }

  /** Wakes the waiters that are ready, and counts as progress for the rest. */
  notify(): void {
    for (let waiter = this.waiters; waiter !== undefined; waiter = waiter.next) {
      if (this.error !== undefined || waiter.ready(this)) waiter.finish()
      else waiter.restart()
    }
  }

  /** Ends the call from this side, and drops what has not been read. */
  abort(error: RequestError): void {
    if (this.inbox.whole === undefined) {
      this.error ??= this.truthful(error)
      this.inbox.complete = false
      this.inbox.discard()
      this.listener?.discardUnread()
    }
    this.upload?.stop()
    if (this.queued) this.route.withdraw(this)
    this.wire?.cancel()
    this.notify()
  }

  cancel(): void {
    const message = `${this.route.origin.label}: the exchange was cancelled`
    this.abort(new StreamError({ reason: "Cancelled", message, unprocessed: !this.written }))
  }

  /** Ends a call that is on no wire. */
  fail(error: RequestError): void {
    this.error ??= this.truthful(error)
    this.upload?.stop()
    this.notify()
  }

  flush(): void {
    this.flushes = this.route.env.flushes
    this.listener?.discardUnread()
    this.inbox.flush()
  }

  /** Applies any flush of the whole connection. It comes before each arrival and each read. */
  catchUp(): void {
    if (this.flushes !== this.route.env.flushes) this.flush()
  }

  timeoutError(limit: string): TimeoutError {
    const { origin, isUp, lastFailure } = this.route
    const make = (reason: TimeoutError["reason"], what: string, cause?: Error): TimeoutError => {
      const last = cause === undefined ? "" : ` (the last attempt: ${cause.message.replace(`${origin.label}: `, "")})`
      const message = `${origin.label}: ${what} within ${limit}${last}`
      return new TimeoutError({ reason, message, unprocessed: !this.written && !this.mayHaveRun, cause })
    }
    if (!this.written) {
      return isUp
        ? make("Queue", "the request got no turn", lastFailure)
        : make("Connect", "no connection", lastFailure)
    }
    if (this.upload !== undefined && !this.upload.stopped && (this.status === 0 || this.received)) {
      return make("Upload", "the upload made no progress")
    }
    return this.status === 0 ? make("Response", "no response came") : make("Body", "no more of the response body came")
  }

  onFirstByte(): void {
    this.answered = true
  }

  onInformational(status: number, fields: Fields): void {
    this.answered = true
    this.catchUp()
    this.link?.trace?.(`#${this.id} < ${status}`)
    this.listener?.onInformational(status, fields)
    if (status === 100) this.upload?.proceed()
    this.notify()
  }

  onResponse(status: number, fields: Fields, fin: boolean): void {
    const refusal = this.link?.refusalOf(status)
    if (refusal !== undefined) {
      this.abort(refusal)
      return
    }
    this.takeHead(status, fields)
    this.bodiless = fin
    if (this.limits.decompress && !fin) this.inbox.decode()
    this.upload?.answered(status)
    if (!fin) this.notify()
  }

  onData(bytes: Uint8Array): void {
    this.inbox.push(bytes)
  }

  onEnd(trailers: Fields | undefined): void {
    this.catchUp()
    this.received = true
    this.trailers = trailers
    this.inbox.end(this.isFramed)
    if (this.upload === undefined) return
    // An upload that has ended here may still wait in its session, until `onRelease`.
    if (this.status < 300 && this.wire !== undefined) {
      this.route.env.tails ??= new Tails()
      this.route.env.tails.add(this.upload)
    }
    if (this.upload.ended) return
    // After a success the server may still be reading. After anything else the rest would be sent for nothing.
    if (this.status >= 300) this.wire?.cancel()
    else this.upload.outliveResponse()
  }

  onTunnel(status: number, fields: Fields, stream: ByteStream): void {
    this.link?.onTunnel(this.request)
    this.takeHead(status, fields)
    this.bodiless = true
    if (this.wantsTunnel) this.tunnel = stream
    else stream.destroy()
    this.onEnd(undefined)
  }

  onPush(request: WireRequest, wire: WireExchange): ResponseSink | undefined {
    this.answered = true
    this.catchUp()
    const pushed = this.listener?.onPush(request)
    if (pushed === undefined) return undefined
    this.link?.adopt(pushed, wire)
    this.notify()
    return pushed
  }

  onDrain(): void {
    this.upload?.drained()
  }

  onError(error: StreamError | Loss): void {
    this.link?.onFailed(this, error)
    if (this.received) return
    this.replaying = !this.answered && !this.upload?.begun && this.route.replays(this, error)
    if (this.replaying) {
      this.mayHaveRun ||= !error.unprocessed
      this.written = false
      return
    }
    this.inbox.stop()
    this.fail(error)
  }

  onRelease(): void {
    const link = this.link
    this.link = this.wire = undefined
    link?.release(this)
    if (this.inbox.complete) this.leash.call = undefined
    if (this.replaying && this.error === undefined) {
      this.replaying = false
      this.upload?.rewind()
      this.route.dispatch(this)
      this.notify()
    } else if (this.upload !== undefined) {
      this.upload.stop()
      this.route.env.tails?.delete(this.upload)
      this.notify()
    }
  }

  /** Whether the body had an end of its own, and not only the end of its socket. */
  private get isFramed(): boolean {
    if (this.link?.protocol !== "http1") return true
    const coding = fieldValue(this.fields, "transfer-encoding") ?? ""
    return fieldValue(this.fields, "content-length") !== undefined || /chunked/i.test(coding)
  }

  private truthful(error: RequestError): RequestError {
    return (this.mayHaveRun || this.answered) && error.unprocessed ? withUnprocessed(error, false) : error
  }

  private takeHead(status: number, fields: Fields): void {
    this.catchUp()
    this.answered = true
    this.status = status
    this.fields = fields
    this.link?.onAnswered(this)
    const jar = this.route.env.settings.cookies
    if (jar !== undefined) storeCookies(jar, this.request, fields)
  }
}
