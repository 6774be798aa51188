/**
 * One request and its response, from the queue to the last byte. It is plain state that callbacks change, through its
 * own methods; the readers in response/ give it its Effects.
 *
 * `error` is set at most once. The state then stays where it was, and what had arrived stays readable unless the user
 * gave up.
 */

import * as Compat from "#effect"
import type { DownError } from "../../../Errors.js"
import { type ConnectionError, type RequestError, StreamError, type TimeoutError } from "../../../Errors.js"
import type { ExchangeRef, Timings } from "../../../Exchange.js"
import type { ByteStream } from "../../../Socket.js"
import type * as Zlib from "../../../Zlib.js"
import { ofRequest, stackless, withoutFrames, withUnprocessed } from "../../base/errors.js"
import { Signal, type WaitTimeout } from "../../base/runtime/signal.js"
import type { Timers } from "../../base/runtime/timers.js"
import { type Fields, marksEnd, NO_FIELDS } from "../../http/fields.js"
import type { Origin } from "../../http/origin.js"
import { shownPath } from "../../http/secrets.js"
import { isSafe, type WireRequest } from "../../http/wireRequest.js"
import type { Capabilities, Loss, ProtocolName, ResponseSink, WireExchange } from "../../protocol/contract.js"
import { AcceptedUpload, mayBeAhead } from "./acceptedUpload.js"
import type { Attempt } from "./attempt.js"
import type { CallEnv, Limits } from "./env.js"
import { ResponseBody } from "./responseBody.js"
import { timeoutErrors } from "./timeoutErrors.js"
import { Upload } from "./upload.js"
import type { CallWatcher, Timeline } from "./watcher.js"

/** Where calls to one origin go: a connection, or a pool's share for that origin. */
export interface Route {
  readonly env: CallEnv
  readonly origin: Origin
  /** Whether a queued call waits for its turn, and not for a connection. */
  readonly isUp: boolean
  /** Whether calls wait, or are about to, for a connection that another call holds. A pool's routes say so. */
  readonly isCrowded?: boolean
  /** On a route with replicas, for how many more milliseconds every one of them has asked to be left alone. */
  readonly restLeft?: number
  readonly lastFailure: Loss | TimeoutError | undefined
  /** The responses whose bodies are still on a wire. */
  readonly openBodies: number
  /** When a request ahead of a queued call was last served. */
  queueMovedAt(call: Call): number
  dispatch(call: Call): void
  /** Takes a queued call out. */
  withdraw(call: Call): void
  /** Whether a call that failed is to be dispatched again. */
  replays(call: Call, error: StreamError | Loss): boolean
}

/** The link that a call has been written to. */
export interface CallLink {
  readonly capabilities: Capabilities
  readonly openBodies: number
  readonly remoteAddress: ByteStream["remoteAddress"]
  /** How it was opened, until its first request has been written, if calls are observed. */
  readonly timeline: Timeline | undefined
  /** The failure that a status stands for, when it comes from a forwarding proxy and not from the origin. */
  refusalOf(status: number): ConnectionError | undefined
  adopt(pushed: Call, wire: WireExchange): void
  onAnswered(call: Call): void
  onTunnel(request: WireRequest): void
  onTimeout(call: Call): void
  onFailed(call: Call, error: StreamError | Loss): void
  release(call: Call): void
}

/** Takes what only an exchange from `start` shows. */
export interface Listener extends CallWatcher {
  /** The exchange, unless its user has dropped it. */
  readonly exchange: ExchangeRef | undefined
  onPush(request: WireRequest): Call | undefined
  discardUnread(): void
}

/** Answers for a call's life, and is told once that the call is in no queue and on no wire. */
export interface CallOwner {
  leave(call: Call): void
  /** An attempt at a write has failed, may have run, and is going to be repeated. */
  onDoubt?(error: RequestError): void
  /** That failure, if this answer may be one that the attempt has caused. */
  doubtBehind?(method: string, status: number): RequestError | undefined
}

const NO_WATCHERS: ReadonlyArray<CallWatcher> = []

/** In order. A call that is replayed goes from Sent back to Made, once its wire has let go of it. */
enum State {
  Made,
  Queued,
  /** Its attempt has failed, and it is to be dispatched again. */
  Replaying,
  Sent,
  /** Some of a response has come, but not its final head. */
  Answering,
  Receiving,
  Received
}

class CallTimeout implements WaitTimeout<RequestError> {
  readonly timers: Timers

  constructor(
    private readonly call: Call,
    private readonly option: "timeout" | "streamTimeout",
    private readonly survives: boolean
  ) {
    this.timers = call.timers
  }

  get millis(): number {
    return this.call.timeLeft(this.option)
  }

  expire(): RequestError | undefined {
    return this.call.onExpired(this.option, this.survives)
  }
}

export class Call implements ResponseSink {
  readonly id: number
  readonly changed = new Signal()
  readonly body: ResponseBody = new ResponseBody(this)
  readonly upload: Upload | undefined

  /** The capabilities of the link that the call was last written to. */
  capabilities: Capabilities | undefined = undefined
  status = 0
  fields: Fields = NO_FIELDS
  bodiless = false
  trailers: Fields | undefined = undefined
  /** Whether the link had answered another request before this one was written. */
  reused = false
  remoteAddress: ByteStream["remoteAddress"] = undefined
  owner: CallOwner | undefined = undefined
  /** Its neighbours in a queue. */
  older: Call | undefined = undefined
  newer: Call | undefined = undefined
  private state = State.Made
  private failure: RequestError | undefined = undefined
  /** Whether it was cancelled when all of it had arrived, so that its error is made only if a reader asks. */
  private isDropped = false
  private watchers = NO_WATCHERS
  private listener: Listener | undefined = undefined
  private takeTunnel: ((stream: ByteStream) => void) | undefined = undefined
  private link: CallLink | undefined = undefined
  private wire: WireExchange | undefined = undefined
  /** Set once a 2xx has come that may be ahead of the request body. */
  private accepted: AcceptedUpload | undefined = undefined
  /** An attempt that was replayed may have run. That stays true whatever happens to the next one. */
  private ranBefore = false
  private wasSent = false
  /** Whether it has ended for its caller, and goes on for a watcher. */
  private isTakenOver = false
  /** Whether it has been queued for longer than its timeout. */
  private hasOutwaited = false
  /** The milliseconds for which a head that may be held has been waited for. */
  private heldFor = 0
  private flushes: number

  constructor(
    readonly route: Route,
    readonly request: WireRequest,
    readonly limits: Limits,
    readonly attempt: Attempt,
    /** The body of a streamed request, if it is all there. */
    whole?: Uint8Array
  ) {
    this.id = route.env.nextId()
    this.flushes = route.env.flushes
    this.upload = request.streamed ? new Upload(this, whole) : undefined
  }

  /** Queues are in the order of this. */
  get place(): number {
    return this.attempt.place ?? this.id
  }

  get error(): RequestError | undefined {
    if (this.isDropped) this.failure ??= this.cancelledError()
    return this.failure
  }

  get timers(): Timers {
    return this.route.env.timers
  }

  get label(): string {
    return this.route.origin.label
  }

  get protocol(): ProtocolName {
    return this.capabilities?.name ?? "http1"
  }

  get timings(): Timings | undefined {
    return this.attempt.timings
  }

  get isArriving(): boolean {
    return this.state !== State.Received && this.error === undefined
  }

  get wasDeclined(): boolean {
    return this.attempt.wasDeclined && !this.ranBefore
  }

  get mayHaveRun(): boolean {
    if (this.wasDeclined) return false
    return this.failure === undefined ? this.isWritten || this.ranBefore : !this.failure.unprocessed
  }

  get zlib(): Zlib.Service | undefined {
    return this.route.env.zlib
  }

  get ref(): ExchangeRef {
    return this.listener?.exchange ?? { id: this.id, method: this.request.method, path: shownPath(this.request) }
  }

  get isQueued(): boolean {
    return this.state === State.Queued && this.error === undefined
  }

  get isWritten(): boolean {
    return this.state >= State.Sent
  }

  get hasHead(): boolean {
    return this.state >= State.Receiving
  }

  get isReceived(): boolean {
    return this.state === State.Received
  }

  get hasListener(): boolean {
    return this.listener !== undefined
  }

  /** Comes before the call is dispatched. */
  watch(watcher: CallWatcher): void {
    this.watchers = [...this.watchers, watcher]
    if (watcher.onEnd !== undefined) this.body.watch(watcher)
  }

  listen(listener: Listener): void {
    this.listener = listener
    this.watch(listener)
  }

  /** Without a taker, the stream of an accepted CONNECT or upgrade is destroyed. */
  expectTunnel(take: (stream: ByteStream) => void): void {
    this.takeTunnel = take
  }

  /** The same error, with this request's method and path. */
  own<E extends RequestError>(error: E): E {
    return ofRequest(error, this.request.method, shownPath(this.request))
  }

  /** An error that names the origin and the request. */
  streamError(reason: StreamError["reason"], what: string, cause?: unknown): StreamError {
    const { label: origin, request, isWritten } = this
    const path = shownPath(request)
    const fields = {
      reason,
      origin,
      detail: what,
      unprocessed: !isWritten,
      cause: withoutFrames(cause),
      method: request.method,
      path
    }
    return stackless(() => new StreamError(fields))
  }

  /** The limit on a wait for this call. A timeout ends the call, unless it `survives`. */
  waitTimeout(option: "timeout" | "streamTimeout", survives = false): WaitTimeout<RequestError> {
    return new CallTimeout(this, option, survives)
  }

  /** A wait in a queue that moves is not silence, so once it has been extended it counts from the last move. */
  timeLeft(option: "timeout" | "streamTimeout"): number {
    const limit = this.limits[option]
    // A wait that begins with no limit has no timer, so it could not be given one when the request leaves.
    if (this.isHeadHeld || (limit === Number.POSITIVE_INFINITY && this.limits.headMayBeHeld && !this.hasHead)) {
      return Math.min(limit, this.limits.streamTimeout - this.heldFor)
    }
    return this.isQueued && this.hasOutwaited ? this.route.queueMovedAt(this) + limit - this.timers.now() : limit
  }

  /** A wait has reached its limit. Gives its failure, or undefined if it is to go on. */
  onExpired(option: "timeout" | "streamTimeout", survives: boolean): RequestError | undefined {
    if (this.upload?.awaitsSource) return undefined
    this.hasOutwaited = true
    if (this.isQueued && this.timeLeft(option) > 0) return undefined
    this.hasOutwaited = false
    if (this.isHeadHeld) {
      if (this.limits[option] < this.limits.streamTimeout - this.heldFor) {
        this.heldFor += this.limits[option]
        // The link can still find out that its network is dead.
        this.link?.onTimeout(this)
        return undefined
      }
      option = "streamTimeout"
    }
    if (this.limits[option] === Number.POSITIVE_INFINITY) return undefined
    const error = this.own(this.timeoutError(`${option} (${this.limits[option]} ms)`))
    this.link?.onTimeout(this)
    // A request that goes on may yet be written, so nothing is certain of it.
    if (survives) return withUnprocessed(error, false)
    if (!this.handOver(error)) this.abort(error)
    return error
  }

  /** The request's `deadline` has passed. A body that has arrived stays readable, and its upload goes on. */
  onDeadline(limit: string): void {
    if (!this.isArriving) return
    const error = this.timeoutError(limit, "Deadline")
    if (!this.handOver(error)) this.abort(error)
  }

  /** Its caller was interrupted, perhaps just as the response was being handed over. */
  onCallerLeft(): void {
    if (this.hasHead && !this.body.hasReader) this.cancel()
  }

  /** Ends the call from this side. */
  abort(error: RequestError, wasQueued = this.isQueued): void {
    this.accepted?.onAbort(error)
    if (this.body.isKept) this.upload?.stop()
    else this.fail(error)
    if (wasQueued) this.route.withdraw(this)
    this.wire?.cancel()
    this.changed.notify()
  }

  /** Ends the call for a user who has given up, and drops what has not been read. */
  cancel(): void {
    // Each redirect and refusal ends so, and an error would cost a good part of its request.
    if (this.body.isComplete && this.wire === undefined && this.listener === undefined) {
      if (this.body.isKept) return
      this.isDropped = true
      this.body.discard()
      this.changed.notify()
      return
    }
    const { isQueued } = this
    const error = this.cancelledError()
    if (this.handOver(error)) return
    if (!this.body.isKept) {
      this.setError(error)
      this.body.discard()
      this.listener?.discardUnread()
    }
    this.abort(error, isQueued)
  }

  /** Nobody is going to read the response. It is cancelled, but only once an upload that it has accepted is over. */
  letGo(): void {
    const { accepted } = this
    if (accepted?.isLetGo) return
    if (!this.isArriving || this.body.hasReader || !accepted?.owesBody) {
      this.cancel()
      return
    }
    this.setError(this.cancelledError())
    accepted.onLetGo()
    this.body.dropReader()
    this.changed.notify()
  }

  /** Gives the loss of its upload, if there is one, to a user who is about to be told. */
  onHeard(): DownError | undefined {
    return this.accepted?.onHeard()
  }

  /** The watcher that took it over wants no more of it. */
  endTakeover(): void {
    this.isTakenOver = false
    if (this.wire !== undefined && this.state !== State.Received) this.cancel()
  }

  /** Ends a call that is on no wire and in no queue. */
  fail(error: RequestError): void {
    this.accepted?.onFailure(error)
    this.setError(error)
    this.attempt.caller = undefined
    this.watchers = NO_WATCHERS
    this.upload?.stop()
    this.body.cut()
    this.changed.notify()
    if (this.wire === undefined) this.leaveOwner()
  }

  flush(): void {
    this.flushes = this.route.env.flushes
    this.listener?.discardUnread()
    this.body.flush()
  }

  /** Applies any flush of the whole connection. It comes before each arrival and each read. */
  catchUp(): void {
    if (this.flushes !== this.route.env.flushes) this.flush()
  }

  onQueued(): void {
    // Only a call's first dispatch runs in its caller's fiber.
    if (!this.wasSent) this.attempt.caller ??= Compat.runningFiber()
    this.attempt.queuedAt ??= this.timers.now()
    this.state = State.Queued
  }

  /** The request has been written, or promised by the server. */
  onSent(link: CallLink, wire: WireExchange, reused: boolean): void {
    const timeline = this.state === State.Queued ? link.timeline : undefined
    this.state = Math.max(this.state, State.Sent)
    this.wasSent = true
    this.hasOutwaited = false
    this.attempt.caller = undefined
    this.remoteAddress = link.remoteAddress
    this.capabilities = link.capabilities
    this.link = link
    this.wire = wire
    this.reused = reused
    for (const watcher of this.watchers) watcher.onSent?.(timeline)
    this.upload?.attach(wire, link.capabilities.multiplexes)
    this.changed.extend()
  }

  onUploaded(): void {
    for (const watcher of this.watchers) watcher.onUploaded?.()
    this.accepted?.onUploaded()
  }

  onStalled(): void {
    this.accepted?.onStalled()
  }

  onConsumed(size: number): void {
    this.wire?.consumed(size)
  }

  onBodyFault(reason: "Limit" | "Decode", what: string, cause?: unknown): void {
    this.abort(this.streamError(reason, what, cause))
  }

  onWrongLength(what: string): void {
    this.abort(this.streamError("RequestBody", `the request body ${what} that content-length declares`))
  }

  onFirstByte(): void {
    this.state = Math.max(this.state, State.Answering)
  }

  onInformational(status: number, fields: Fields): void {
    this.onFirstByte()
    this.catchUp()
    for (const watcher of this.watchers) watcher.onInformational?.(status, fields)
    if (status === 100) this.upload?.proceed()
    this.changed.notify()
  }

  onResponse(status: number, fields: Fields, fin: boolean): void {
    // An exchange from `start` does not pass the step that does this for other requests.
    const doubt = this.listener && this.owner?.doubtBehind?.(this.request.method, status)
    const refusal = this.link?.refusalOf(status) ?? doubt
    if (refusal !== undefined) {
      this.abort(refusal)
      return
    }
    this.takeHead(status, fields, fin)

    if (this.limits.decompress && !fin) this.body.decode(this.zlib)
    this.upload?.onResponse(status)
    if (status < 300 && mayBeAhead(this, this.wire, fin)) this.accept().pend()
    if (!fin) this.changed.notify()
  }

  onData(bytes: Uint8Array): void {
    this.body.push(bytes)
  }

  onEnd(trailers: Fields | undefined): void {
    this.catchUp()
    this.state = State.Received
    this.trailers = trailers
    this.watchers = NO_WATCHERS
    this.body.end(this.body.isDecoded && this.isFramed)
    const { upload, wire } = this
    if (wire === undefined || (upload === undefined && !(this.request.body && wire.unsent))) return
    // After a success the server may still be reading. After anything else the rest would be sent for nothing.
    if (this.status >= 300) wire.cancel()
    // An upload that has ended here may still wait in its session, until `onRelease`.
    else this.accept().outliveResponse(wire)
  }

  onTunnel(status: number, fields: Fields, stream: ByteStream): void {
    this.link?.onTunnel(this.request)
    this.takeHead(status, fields, true)
    if (this.takeTunnel === undefined) stream.destroy()
    else this.takeTunnel(stream)
    this.onEnd(undefined)
  }

  onPush(request: WireRequest, wire: WireExchange): ResponseSink | undefined {
    this.onFirstByte()
    this.catchUp()
    const pushed = this.listener?.onPush(request)
    if (pushed === undefined) return undefined
    // The server made this request up, so it is never ours to send again.
    pushed.onFirstByte()

    this.link?.adopt(pushed, wire)
    this.changed.notify()
    return pushed
  }

  onDrain(): void {
    this.upload?.onDrain()
    this.accepted?.onDrain()
  }

  onProgress(): void {
    this.changed.extend()
    this.upload?.onProgress()
    this.accepted?.onProgress()
  }

  onError(error: StreamError | Loss): void {
    this.link?.onFailed(this, error)
    if (this.state === State.Received) {
      this.accepted?.onLateError(error)
      return
    }
    const isWanted = this.state === State.Sent && !this.isTakenOver
    if (isWanted && this.upload?.isRepeatable !== false && this.route.replays(this, error)) {
      this.state = State.Replaying
      this.ranBefore ||= !error.unprocessed
      if (!error.unprocessed && !isSafe(this.request.method)) this.owner?.onDoubt?.(this.own(error))
      this.attempt.replays++
      for (const watcher of this.watchers) watcher.onReplay?.(error)
      this.remoteAddress = undefined
    } else this.fail(error)
  }

  onRelease(): void {
    const { link, upload } = this
    this.link = this.wire = undefined
    link?.release(this)
    if (this.state === State.Replaying && this.error === undefined) {
      this.state = State.Made
      upload?.rewind()
      this.route.dispatch(this)
      this.changed.extend()
      return
    }
    // The user may keep the response for long, and has no more use for what was sent.
    this.request.body = undefined
    this.leaveOwner()
    if (upload !== undefined) {
      upload.release()
      this.changed.notify()
    }
    this.accepted?.onRelease()
  }

  /** Whether the body had an end of its own, and not only the end of its socket. */
  private get isFramed(): boolean {
    return this.capabilities?.multiplexes || marksEnd(this.fields)
  }

  private accept(): AcceptedUpload {
    this.accepted ??= new AcceptedUpload(this, this.route.env, this.wire)
    return this.accepted
  }

  private get isHeadHeld(): boolean {
    return this.limits.headMayBeHeld === true && this.isWritten && !this.hasHead && !this.upload?.isRunning
  }

  /** Ends the call for its caller alone, if a watcher takes it over. */
  private handOver(error: RequestError): boolean {
    if (this.isTakenOver) return true
    if (!this.isWritten || !this.isArriving || this.wire === undefined) return false
    if (!this.watchers.some((watcher) => watcher.takesOver?.(error))) return false
    this.isTakenOver = true
    // The link can still find out that its network is dead.
    if (!this.hasHead) this.link?.onTimeout(this)
    this.setError(error)
    this.body.dropReader()
    this.changed.notify()
    return true
  }

  private cancelledError(): StreamError {
    return this.streamError("Cancelled", "the exchange was cancelled")
  }

  private setError(error: RequestError): void {
    const mayHaveRun = this.ranBefore || this.state >= State.Answering
    this.failure = this.error ?? this.own(mayHaveRun && error.unprocessed ? withUnprocessed(error, false) : error)
  }

  private leaveOwner(): void {
    const { owner } = this
    this.owner = undefined
    owner?.leave(this)
  }

  private takeHead(status: number, fields: Fields, bodiless: boolean): void {
    this.catchUp()
    this.state = State.Receiving
    this.status = status
    this.fields = fields
    this.bodiless = bodiless
    this.link?.onAnswered(this)
    for (const watcher of this.watchers) watcher.onHead?.()
  }

  private timeoutError(limit: string, reason?: "Deadline"): TimeoutError {
    const { route, link, state } = this
    const unprocessed = !this.isWritten && !this.ranBefore
    const make = timeoutErrors(this.label, limit, unprocessed, reason)
    if (state < State.Sent) {
      return route.isUp
        ? make("Queue", "the request got no turn", route.openBodies, route.lastFailure)
        : make("Connect", "no connection", 0, route.lastFailure)
    }
    if (this.upload?.isRunning && state !== State.Receiving) return make("Upload", "the upload made no progress")
    if (state >= State.Receiving) return make("Body", "no more of the response body came")
    return make("Response", "no response came", link?.capabilities.multiplexes === false ? link.openBodies : 0)
  }
}
