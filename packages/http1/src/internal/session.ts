/**
 * HTTP/1.x over one byte stream: pairs responses with requests in order, and decides when the socket can be used again.
 *
 * - At most one request body is being written, and it belongs to the newest exchange.
 * - The host is told of a free socket only after a whole read has been parsed, so stray bytes behind a response are
 *   never taken for the answer to the next request.
 */
import { ConnectionError, DownError, type Socket, type StreamError } from "@effect-gun/core"
import {
  asUnprocessed,
  BlockWriter,
  closedLocally,
  type Fields,
  Fifo,
  fieldValue,
  Invalid,
  invalidRequest,
  type Loss,
  lingerFor,
  listOf,
  NO_FIELDS,
  type ResponseSink,
  type Session,
  type SessionHost,
  sessionLoss,
  soon,
  type Timer,
  transportLoss,
  type WireExchange,
  type WireRequest
} from "@effect-gun/core/protocol"
import { CRLF, encodeChunkSize, encodeHead, encodeLastChunk, isChunked } from "./encoder.js"
import { Exchange } from "./exchange.js"
import { checkSwitch, type Head, ParseError } from "./head.js"
import { type ParserEvents, ResponseParser } from "./parser.js"
import type { Settings } from "./settings.js"
import { SwitchedStream } from "./switched.js"

/** The socket pauses while a reader is this far behind. */
const HIGH_WATER = 256 * 1024
/** A cancelled response is read and dropped if it ends within these bounds. Past them, a new socket is cheaper. */
const DRAIN_BYTES = 64 * 1024
const DRAIN_MILLIS = 250
/** With requests pipelined behind it, closing would kill those too, so it gets longer, and no bound on size. */
const PIPELINED_DRAIN_MILLIS = 2000

const switches = (request: WireRequest): boolean => request.upgrade !== undefined || request.method === "CONNECT"

export class Http1Session implements Session, Socket.ByteSink, ParserEvents {
  readonly concurrency = 1
  private readonly parser: ResponseParser
  private bodyWriter: BlockWriter | undefined = undefined
  /** The exchanges whose responses have not ended, oldest first. */
  private readonly pending = new Fifo<Exchange>()
  private uploading: Exchange | undefined = undefined
  private switched: SwitchedStream | undefined = undefined
  /** Nothing may be written behind the newest request until it has been answered. */
  private barrier = false
  /** No further request will be written. */
  private spent = false
  /** The response being read is the last that the server will send. */
  private lastResponse = false
  /** That response said so itself, and was not judged so for doubtful framing. */
  private announcedClose = false
  /** How many of `pending` have been cancelled. */
  private cancelled = 0
  /** What the body of the last exchange is due at a close. A server may accept a request before it has read it all. */
  private linger: Socket.Linger = "none"
  private peerEnded = false
  private parsing = false
  private paused = false
  /** Reading has paused since the newest request was written. */
  private hasPaused = false
  private closed = false
  /** Bounds a drain, or paces the keepalive line; the two never overlap. */
  private timer: Timer | undefined = undefined

  constructor(
    private readonly stream: Socket.ByteStream,
    private readonly host: SessionHost,
    private readonly settings: Settings
  ) {
    this.parser = new ResponseParser(this, settings.maxHeadSize)
  }

  get isBehind(): boolean {
    return this.hasPaused && this.pending.size === 0
  }

  start(): void {
    this.schedule(this.settings.keepalive)
    this.stream.attach(this)
  }

  accepts(request: WireRequest): boolean {
    if (this.spent || this.parsing || this.uploading !== undefined) return false
    const { size } = this.pending
    return (
      size === 0 || (size < this.settings.pipelining && !this.barrier && this.cancelled === 0 && !switches(request))
    )
  }

  send(request: WireRequest, sink: ResponseSink): WireExchange | StreamError {
    try {
      this.stream.write(encodeHead(request, this.settings))
    } catch (error) {
      return invalidRequest(this.host.origin, error)
    }
    if (request.body !== undefined) this.stream.write(request.body)
    const exchange = new Exchange(this, request, sink)
    exchange.sent = request.body?.length ?? 0
    this.pending.push(exchange)
    this.hasPaused = this.paused
    this.timer?.clear()
    if (request.streamed) this.uploading = exchange
    // RFC 9112 §9.3.2: nothing is pipelined behind a request that could not be sent again.
    this.barrier = this.settings.pipelining > 1 && (switches(request) || !request.idempotent)
    const connection = fieldValue(request.fields, "connection")
    const options = connection === undefined || request.upgrade !== undefined ? NO_FIELDS : listOf(connection)
    this.spent = options.includes("close") || (this.settings.version === "HTTP/1.0" && !options.includes("keep-alive"))
    return exchange
  }

  shutdown(): void {
    this.spent = true
    this.settle()
  }

  destroy(loss: Loss): void {
    this.close(loss, false, loss.reason === "Closed" ? this.owed : undefined)
  }

  writeBody(exchange: Exchange, bytes: Uint8Array): boolean {
    if (exchange !== this.uploading) return true
    exchange.sent += bytes.length
    this.bodyWriter ??= new BlockWriter(this.stream)
    if (!isChunked(exchange.request)) return this.bodyWriter.write(bytes)
    this.stream.write(encodeChunkSize(bytes.length))
    this.bodyWriter.write(bytes)
    return this.stream.write(CRLF)
  }

  writeBodyNow(exchange: Exchange, bytes: Uint8Array): number {
    if (exchange !== this.uploading || isChunked(exchange.request)) return 0
    const size = this.stream.writeNow?.(bytes) ?? 0
    exchange.sent += size
    return size
  }

  endBody(exchange: Exchange, trailers: Fields | undefined): StreamError | undefined {
    if (exchange !== this.uploading) return undefined
    try {
      if (isChunked(exchange.request)) this.stream.write(encodeLastChunk(trailers ?? NO_FIELDS, this.settings))
      else if (trailers !== undefined) throw new Invalid("HTTP/1.1 cannot send trailers beside a content-length")
    } catch (error) {
      return invalidRequest(this.host.origin, error, false)
    }
    this.uploading = undefined
    const { answered } = exchange
    if (answered && exchange.status < 300) this.linger = lingerFor(exchange.sent)
    // `end` may not call back, and with a response still to come, that response's end settles things.
    if (answered || this.settings.pipelining > 1) {
      soon(() => {
        if (answered) exchange.release()
        this.settle()
      })
    }
    return undefined
  }

  cancel(exchange: Exchange): void {
    if (exchange === this.uploading) {
      // Half a body cannot be taken back, so this socket has had its last request.
      this.uploading = undefined
      this.spent = exchange.broken = true
    }
    if (!exchange.answered) this.cancelled++
    exchange.release()
    if (this.switched !== undefined) this.switched.destroy()
    else this.settle()
  }

  adjustFlow(): void {
    const oldest = this.pending.peek()
    const pause = oldest?.sink !== undefined && oldest.backlog > HIGH_WATER
    if (pause === this.paused || this.closed) return
    this.paused = pause
    this.hasPaused ||= pause
    if (pause) this.stream.pause()
    else this.stream.resume()
  }

  onData(bytes: Uint8Array): void {
    if (this.switched !== undefined) {
      this.switched.receive(bytes)
      return
    }
    let used: number
    this.parsing = true
    try {
      used = this.parser.feed(bytes)
    } catch (error) {
      if (!(error instanceof ParseError)) throw error
      const detail = error.message
      this.close(
        new ConnectionError({ reason: error.reason, origin: this.host.origin, detail, unprocessed: false }),
        false
      )
      return
    } finally {
      this.parsing = false
    }
    this.afterRead(bytes, used)
  }

  offerRoom(size: number): Uint8Array | undefined {
    return this.parser.knownRemainder >= size ? this.pending.peek()?.sink?.body?.offerRoom(size) : undefined
  }

  onDrain(): void {
    this.bodyWriter?.onDrain()
    if (this.switched !== undefined) this.switched.receiveDrain()
    else this.uploading?.sink?.onDrain()
  }

  onBroken(): void {
    // The switched stream holds the rest for its own reader, and can then tell that reader of the close.
    if (this.switched !== undefined) this.stream.resume()
  }

  onEnd(): void {
    if (this.switched !== undefined) {
      this.peerEnded = true
      this.switched.receiveEnd()
      return
    }
    this.parser.close()
    this.close(transportLoss(this.host.origin, undefined), false, this.owed)
  }

  onClose(error: unknown): void {
    this.close(sessionLoss(this.host.origin, error), false, undefined, { error })
  }

  onStart(): WireRequest | undefined {
    const exchange = this.pending.peek()
    exchange?.sink?.onFirstByte()
    return exchange?.request
  }

  onInformational(head: Head): void {
    this.pending.peek()?.sink?.onInformational(head.status, head.fields)
  }

  onHead(head: Head, length: number): void {
    if (!head.persistent) this.spent = this.lastResponse = true
    this.announcedClose = head.closes
    const exchange = this.pending.peek() as Exchange
    exchange.status = head.status
    exchange.sink?.onResponse(head.status, head.fields, length === 0)
  }

  onBody(bytes: Uint8Array): void {
    const exchange = this.pending.peek() as Exchange
    exchange.backlog += bytes.length
    exchange.sink?.onData(bytes)
  }

  onComplete(trailers: Fields | undefined): void {
    const exchange = this.pending.shift() as Exchange
    exchange.answered = true
    const accepted = exchange.sent > 0 && exchange.status < 300 && exchange !== this.uploading && !exchange.broken
    this.linger = accepted ? "queue" : "none"
    if (exchange.sink === undefined) {
      this.cancelled--
      this.timer?.clear()
    }
    exchange.sink?.onEnd(trailers)
    if (exchange === this.uploading && !this.lastResponse) return
    if (exchange === this.uploading) this.uploading = undefined
    exchange.release()
    if (!this.lastResponse) return
    const detail = "the server ended the connection after a response"
    const loss = new DownError({ reason: "PeerClosed", origin: this.host.origin, detail, unprocessed: false })
    // A server that says "close" acts on nothing that follows (RFC 9112 §9.6).
    if (this.announcedClose) for (const later of this.pending.clear()) later.release(asUnprocessed(loss))
    this.close(loss, true, this.owed)
  }

  onSwitch(head: Head): void {
    const exchange = this.pending.peek() as Exchange
    const { upgrade } = exchange.request
    if (upgrade !== undefined) checkSwitch(head, upgrade)
    if (exchange === this.uploading) throw new ParseError("the server switched protocols before the request had ended")
    this.spent = exchange.answered = true
    if (exchange.sink === undefined) {
      this.close(closedLocally(this.host.origin, "the upgrade was cancelled"), true)
      return
    }
    this.switched = new SwitchedStream(this.stream, (linger) => {
      const { origin } = this.host
      this.close(this.peerEnded ? transportLoss(origin, undefined) : closedLocally(origin), false, linger)
    })
    exchange.sink.onTunnel(head.status, head.fields, this.switched)
  }

  private afterRead(bytes: Uint8Array, used: number): void {
    if (this.switched === undefined) this.settle()
    else if (!this.closed) {
      this.host.onAvailable()
      this.switched.receive(bytes.subarray(used))
    }
  }

  /** Decides what the socket does next: close, drain a cancelled response, or take more requests. */
  private settle(): void {
    if (this.closed || this.parsing || this.switched !== undefined) return
    const oldest = this.pending.peek()
    if (oldest === undefined) {
      if (this.uploading !== undefined) return
      if (this.spent) {
        this.close(closedLocally(this.host.origin, "the connection has had its last request"), true, this.owed)
        return
      }
      this.schedule(this.settings.keepalive)
    } else if (oldest.sink === undefined) {
      const alone = this.cancelled === this.pending.size
      // A server learns that its caller has left only by the close, so only a short tail is drained. A redirect or a
      // refusal is taken to be short even if it does not give its length.
      const aborted = oldest.status < 300 && this.parser.knownRemainder === 0
      if (
        alone &&
        (aborted || oldest.broken || this.spent || oldest.backlog + this.parser.knownRemainder > DRAIN_BYTES)
      ) {
        this.abandon()
        return
      }
      if (!this.timer?.isSet) this.schedule(alone ? DRAIN_MILLIS : PIPELINED_DRAIN_MILLIS)
    }
    this.adjustFlow()
    if (!this.spent) this.host.onAvailable()
  }

  private schedule(millis: number): void {
    if (millis === Number.POSITIVE_INFINITY) return
    this.timer ??= this.host.timers.timer(() => {
      if (this.pending.size > 0) return this.abandon()
      this.host.trace?.("keepalive")
      this.stream.write(CRLF)
      this.schedule(this.settings.keepalive)
    })
    this.timer.set(millis)
  }

  private abandon(): void {
    this.close(closedLocally(this.host.origin, "the connection was closed to drop a cancelled exchange"), true)
  }

  /** The linger of a close that is no failure. It is undefined, for an abort, while a request is unfinished. */
  private get owed(): Socket.Linger | undefined {
    if (this.switched !== undefined) return this.switched.linger
    return this.pending.size === 0 && this.uploading === undefined ? this.linger : undefined
  }

  private close(
    loss: Loss,
    orderly: boolean,
    linger?: Socket.Linger,
    forTunnel: { readonly error: unknown } = { error: loss }
  ): void {
    if (this.closed) return
    this.closed = this.spent = true
    this.parser.stop()
    this.timer?.clear()
    if (linger === undefined) this.stream.destroy()
    else this.stream.close(linger, () => {})
    this.switched?.receiveClose(forTunnel.error)
    const { uploading } = this
    this.uploading = undefined
    for (const exchange of this.pending.clear()) exchange.release(this.switched === undefined ? loss : undefined)
    uploading?.release(loss)
    this.host.onClosed(loss, orderly)
  }
}
