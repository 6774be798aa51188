/**
 * The state of one connection: its streams, and how it ends. It has no socket and no clock, only a `Link`.
 *
 * Frames are written at once, but sinks and the host hear of the consequences in `settle`, which runs after each read
 * and each drain. Whatever happens at another time asks the link for a `settle` of its own.
 */
import type { DownError, Socket, StreamError } from "@effect-gun/core"
import {
  asUnprocessed,
  closedLocally,
  type Fields,
  Fifo,
  type Loss,
  type ResponseSink,
  type WireExchange,
  type WireRequest
} from "@effect-gun/core/protocol"
import type { Config } from "./config.js"
import * as Failures from "./failures.js"
import { FrameReader } from "./frameReader.js"
import { CONNECTION_WINDOW, FrameRouter, type RouterOwner } from "./frameRouter.js"
import { Code, MAX_INT31, Violation } from "./frames.js"
import { isTunnel, listSize, requestList } from "./messages.js"
import { Outbox } from "./outbox.js"
import { Pings } from "./pings.js"
import type { SessionIo, SessionOwner } from "./sessionIo.js"
import { DEFAULT_WINDOW, localSettings, ServerSettings } from "./settings.js"
import { Stream } from "./stream.js"
import { Uploads } from "./uploads.js"

/** New requests wait once this much has been written to a transport that asked for a wait. */
const MAX_BACKLOG = 1024 * 1024

const isRepeatable = (request: WireRequest): boolean => request.idempotent && !request.streamed

export class Http2Session implements RouterOwner {
  readonly origin: string
  readonly settings = new ServerSettings()
  readonly outbox: Outbox
  readonly uploads: Uploads
  readonly pings: Pings
  readonly streams = new Map<number, Stream>()
  /** The streams whose upload has moved in a way that their reader has yet to hear of. */
  readonly flushed = new Fifo<Stream>()
  nextId = 1
  /** The highest id that the server has promised, and the highest of those that was accepted. */
  lastPromised = 0
  lastAccepted = 0
  /** The highest id among our own streams that we have reset. */
  lastReset = 0
  openPushes = 0
  /** Whether an upload has ended after its response, with no request since to show that the server has read it. */
  uploadedLate = false
  /** Whether the host is owed an `onAvailable`. */
  available = false
  /** True once GOAWAY has been sent, or can no longer be. */
  sentGoAway = false
  private readonly reader: FrameReader
  private state: "open" | "draining" | "closing" | "closed" = "open"
  private goAway: DownError | undefined = undefined
  /** Why this side found the connection useless. */
  private verdict: DownError | undefined = undefined
  private loss: Loss | undefined = undefined
  private probed = false
  private reading = false
  private stopLingering: (() => void) | undefined = undefined

  constructor(
    readonly link: SessionIo,
    readonly host: SessionOwner,
    readonly config: Config
  ) {
    this.origin = host.origin
    this.outbox = new Outbox(link, host.trace)
    this.uploads = new Uploads(this.outbox, this.settings, link)
    this.pings = new Pings(this.outbox, host.origin, config)
    this.reader = new FrameReader(new FrameRouter(this))
  }

  get draining(): boolean {
    return this.state === "draining"
  }

  get isAlive(): boolean {
    return this.loss === undefined
  }

  /** Whether the server's stream limit rules out every request. */
  get isStarved(): boolean {
    return this.settings.maxStreams === 0 && this.state === "open"
  }

  start(): void {
    this.outbox.preface(localSettings(this.config))
    this.outbox.windowUpdate(0, CONNECTION_WINDOW - DEFAULT_WINDOW)
  }

  accepts(request: WireRequest): boolean {
    if (this.state !== "open" || this.nextId > MAX_INT31 || this.outbox.backlog > MAX_BACKLOG) return false
    const active = this.streams.size - this.openPushes
    // The server's limit may turn out to be 1, and it may not allow extended CONNECT.
    return this.settings.known ? active < this.settings.maxStreams : active === 0 && request.upgrade === undefined
  }

  send(request: WireRequest, sink: ResponseSink): WireExchange | StreamError {
    if (request.upgrade !== undefined && !this.settings.extendedConnect) return Failures.noExtendedConnect(this.origin)
    const list = requestList(request)
    const refusal = this.checkListSize(list, "head")
    if (refusal !== undefined) return refusal

    const body = request.body !== undefined && request.body.length > 0 ? request.body : undefined
    const staysOpen = request.streamed || isTunnel(request)
    const stream = new Stream(this, this.nextId, request, !staysOpen && body === undefined)
    stream.adopt(sink)
    this.streams.set(stream.id, stream)
    this.outbox.headers(stream.id, list, stream.upload.ended)
    if (body !== undefined) {
      stream.upload.push(body)
      if (staysOpen) this.uploads.offer(stream.upload)
      else this.uploads.end(stream.upload, undefined)
      this.transmit()
    }
    this.uploadedLate = false
    this.nextId += 2
    if (this.nextId > MAX_INT31) this.link.defer()
    return stream
  }

  ping(done: (loss: Loss | undefined) => void): void {
    if (this.loss === undefined) this.pings.send(done)
    else done(this.loss)
  }

  /** The keepalive interval has passed. */
  keepAlive(): void {
    if (!this.pings.probe()) this.close(Failures.silent(this.origin, this.config.keepaliveTolerance))
  }

  /** Asks the server for a sign of life. Requests are held back meanwhile, so the host must hear when it comes. */
  probe(): void {
    this.probed = true
    this.pings.askForLife()
  }

  /** Takes no more requests, and closes with `loss` once the streams have finished. */
  giveUp(loss: DownError): void {
    this.verdict ??= loss
    this.retire()
    this.settle()
  }

  shutdown(): void {
    if (this.loss !== undefined) return
    this.state = "draining"
    this.sendGoAway(Code.NO_ERROR)
    this.settle()
  }

  /** Closes now. A sink that calls this again while it is being told only hurries it along. */
  close(loss: Loss, orderly = false): void {
    if (this.loss === undefined) {
      this.loss = loss
      this.state = "closing"
      this.reader.stop()
      this.stopLingering?.()
      this.uploads.stopGathering()
      this.sendGoAway(Code.NO_ERROR)
      this.link.close(orderly || loss.reason === "Closed" ? this.linger : undefined)
    }
    for (const stream of this.streams.values()) stream.abort(this.loss)
    this.pings.fail(this.loss)
    if (this.state === "closed") return
    this.state = "closed"
    this.host.onClosed(this.loss, orderly)
  }

  receive(bytes: Uint8Array): void {
    this.pings.heard()
    this.available ||= this.probed
    this.probed = false
    // A server that was only slow has broken its silence, so its connection ends in good order.
    if (this.verdict?.reason === "Keepalive") this.verdict = undefined
    this.reading = true
    try {
      this.reader.push(bytes)
    } catch (error) {
      if (!(error instanceof Violation)) throw error
      this.sendGoAway(error.code)
      this.close(Failures.violated(this.origin, error))
    } finally {
      this.reading = false
    }
    this.settle()
  }

  drained(): void {
    this.available ||= this.outbox.backlog > MAX_BACKLOG
    this.outbox.drained()
    this.settle()
  }

  /** The transport has ended. A GOAWAY that came before says why better than the transport can. */
  lost(loss: Loss): void {
    this.sentGoAway = true
    const finished = this.goAway?.code === Code.NO_ERROR && this.streams.size === 0
    this.close(loss.reason === "Closed" ? loss : (this.goAway ?? loss), finished)
  }

  settle(): void {
    if (this.loss !== undefined) return
    this.uploads.pumpAndReport()
    // A writer that waits for the transport's drain can then send without a copy.
    const holdsWriters = this.outbox.blocked && this.outbox.sendsAtOnce && this.streams.size === 1
    while (this.flushed.size > 0 && !(holdsWriters && this.flushed.peek()?.upload.ending === false)) {
      this.flushed.shift()?.reportFlush()
    }
    if (this.nextId > MAX_INT31) this.retire()
    if (this.available && this.state === "open") {
      this.available = false
      this.host.onAvailable()
    }
    if (!this.draining || this.streams.size > 0 || this.reading) return
    // The end of an upload may still be in the transport's queue.
    if (this.outbox.blocked) this.stopLingering ??= this.link.linger(() => this.finish())
    else this.finish()
  }

  /** Writes the DATA that may leave, and calls nobody. */
  transmit(): void {
    this.uploads.pump()
    if (this.flushed.size > 0) this.link.defer()
  }

  /** The small writes of this turn are all in. */
  gathered(): void {
    if (this.loss !== undefined) return
    this.uploads.stopGathering()
    this.settle()
  }

  /** A small window has not grown in time. */
  sendHeld(): void {
    this.uploads.stopHolding()
    this.settle()
  }

  checkListSize(list: Fields, part: "head" | "trailers"): StreamError | undefined {
    const limit = this.settings.maxListSize
    return listSize(list) > limit ? Failures.listTooLarge(this.origin, part, limit) : undefined
  }

  reset(id: number, code: number): void {
    if (this.loss !== undefined) return
    if (id % 2 === 1 && id > this.lastReset) this.lastReset = id
    this.outbox.reset(id, code)
    if (code === Code.CANCEL) this.link.onCancel()
  }

  remove(stream: Stream): void {
    if (!this.streams.delete(stream.id)) return
    if (stream.isPush) this.openPushes--
    else this.available = true
    if (!this.reading) this.link.defer()
  }

  /** Passes on a demand for HTTP/1.1, if `code` is one, and gives the reason why it cannot be met. */
  heed(code: number): string | undefined {
    return code === Code.HTTP_1_1_REQUIRED ? this.host.onHttp1Required?.() : undefined
  }

  /** Such a connection may never recover: node:http2 resets every stream once a large response has been cancelled. */
  onOverloaded(): void {
    this.verdict ??= closedLocally(this.origin, "the server reset a stream with ENHANCE_YOUR_CALM")
    this.retire()
  }

  /** Streams above `lastId` were not acted on, and never will be (RFC 9113 §6.8). */
  onGoAway(lastId: number, goAway: DownError): void {
    const movesOn = goAway.code === Code.HTTP_1_1_REQUIRED
    // A graceful GOAWAY after one with an error does not undo the error.
    if (this.goAway === undefined || goAway.code !== Code.NO_ERROR) this.goAway = goAway
    this.retire()
    for (const stream of this.streams.values()) {
      if (stream.isPush) continue
      if (stream.id > lastId) stream.abort(stream.answered ? goAway : asUnprocessed(goAway))
      // Such a server is unlikely to answer, so a request that can be sent again does not wait to find out.
      else if (movesOn && !stream.answered && isRepeatable(stream.request)) stream.abort(goAway)
    }
  }

  /** What the bytes written so far are due at a close that is no failure. */
  private get linger(): Socket.Linger | undefined {
    if (this.uploadedLate) return "peer"
    const open = [...this.streams.values()]
    // What holds the transport up is then most likely a stream that has been given up.
    if (this.outbox.blocked && (open.length > 0 || this.lastReset > 0)) return undefined
    return open.length === 0 || open.some((stream) => isTunnel(stream.request)) ? "queue" : "none"
  }

  private retire(): void {
    if (this.state !== "open") return
    this.state = "draining"
    this.host.onRetiring()
  }

  private finish(): void {
    const why = this.nextId > MAX_INT31 ? "the connection ran out of stream ids" : "the connection was shut down"
    const loss = this.goAway ?? this.verdict ?? closedLocally(this.origin, why)
    this.close(loss, loss.reason !== "Keepalive" && (loss.code ?? Code.NO_ERROR) === Code.NO_ERROR)
  }

  private sendGoAway(code: number): void {
    if (this.sentGoAway && code === Code.NO_ERROR) return
    this.sentGoAway = true
    this.outbox.goAway(this.lastAccepted, code)
  }
}
