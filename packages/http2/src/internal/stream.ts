/**
 * One stream: the states of RFC 9113 §5.1, and the grammar of a response (§8.1).
 *
 * - A stream stays in its session until `release`, so a callback that ends the session finds it there.
 * - Any callback may close the stream, so `reader` is read afresh after each.
 */
import type { StreamError } from "@effect-gun/core"
import type { Fields, Fifo, Loss, ResponseSink, WireExchange, WireRequest } from "@effect-gun/core/protocol"
import type { Config } from "./config.js"
import * as Failures from "./failures.js"
import { Code } from "./frames.js"
import type { HeaderList } from "./hpack/decoder.js"
import { appendSendable, isTunnel, readContentSize, readFields, readStatus } from "./messages.js"
import type { Outbox } from "./outbox.js"
import { ReceiveWindow } from "./receiveWindow.js"
import type { SessionIo } from "./sessionIo.js"
import type { ServerSettings } from "./settings.js"
import { type DataSink, type TunnelOwner, TunnelStream } from "./tunnel.js"
import { RequestData, type UploadOwner, type Uploads } from "./uploads.js"

/** A writer may run this far ahead, so that one with small pieces has enough queued to use its turns. */
const HIGH_WATER = 64 * 1024

/** What a stream needs of its session. */
export interface StreamOwner {
  readonly origin: string
  readonly config: Config
  readonly settings: ServerSettings
  readonly link: SessionIo
  readonly outbox: Outbox
  readonly uploads: Uploads
  readonly flushed: Fifo<Stream>
  readonly draining: boolean
  uploadedLate: boolean
  transmit(): void
  checkListSize(list: Fields, part: "trailers"): StreamError | undefined
  reset(id: number, code: number): void
  remove(stream: Stream): void
}

/** What the server may send next. "reserved" is a push before its first head. */
type Phase = "reserved" | "head" | "body" | "tunnel" | "ended"

export class Stream implements WireExchange, UploadOwner, TunnelOwner {
  readonly upload: RequestData
  phase: Phase
  /** Whether the server has sent anything for this request, and so has acted on it. */
  answered: boolean
  /** The pushes accepted for this request. */
  pushes = 0
  /** True once no frame may be sent or is wanted. */
  closed = false
  sink: ResponseSink | undefined = undefined
  private reader: DataSink | undefined = undefined
  private readonly window: ReceiveWindow
  private headSize = 0
  /** The content still to come, when its size is known. */
  private expected: number | undefined = undefined
  private wantsDrain = false
  private failure: StreamError | Loss | undefined = undefined
  /** Set while the stream outlives its tunnel. */
  private stopLingering: (() => void) | undefined = undefined

  constructor(
    private readonly session: StreamOwner,
    readonly id: number,
    readonly request: WireRequest,
    requestEnded: boolean
  ) {
    this.upload = new RequestData(this, session.settings.initialWindow, requestEnded)
    this.window = new ReceiveWindow(session.config.windowSize)
    this.answered = this.isPush
    this.phase = this.isPush ? "reserved" : "head"
  }

  get isPush(): boolean {
    return this.id % 2 === 0
  }

  /** Whether both sides have sent END_STREAM. */
  get complete(): boolean {
    return this.phase === "ended" && this.upload.ended
  }

  /** Whether the upload has ended while the response arrives. A Scope that is closing waits to hear of that. */
  private get endedInResponse(): boolean {
    return this.phase === "body" && this.upload.ended
  }

  get unsent(): number {
    return this.upload.queued
  }

  /** Sets the sink. A push may have closed while its sink was being asked for. */
  adopt(sink: ResponseSink): void {
    if (this.closed) {
      if (this.failure !== undefined) sink.onError(this.failure)
      sink.onRelease()
    } else this.sink = this.reader = sink
  }

  write(bytes: Uint8Array): boolean {
    const { upload, session } = this
    if (this.closed || upload.ending) return true
    upload.push(bytes)
    if (!session.uploads.gather(upload)) {
      session.uploads.offer(upload)
      session.transmit()
    }
    this.wantsDrain ||= upload.queued >= HIGH_WATER
    return !this.wantsDrain
  }

  writeNow(bytes: Uint8Array): number {
    return this.closed || this.upload.ending ? 0 : this.session.uploads.sendLent(this.upload, bytes)
  }

  end(trailers: Fields | undefined): StreamError | undefined {
    if (this.closed || this.upload.ending) return undefined
    const list = trailers === undefined ? [] : appendSendable([], trailers)
    const refusal = this.session.checkListSize(list, "trailers")
    if (refusal !== undefined) return refusal
    this.session.uploads.end(this.upload, list.length > 0 ? list : undefined)
    this.session.transmit()
    return undefined
  }

  /** Asks for an `onDrain` when the queued bytes have left, however few they are. */
  askForDrain(): void {
    this.wantsDrain = true
  }

  consumed(size: number): void {
    if (this.closed || this.phase === "ended") return
    const increment = this.window.free(size, this.session.draining)
    if (increment > 0) this.session.outbox.windowUpdate(this.id, increment)
  }

  cancel(): void {
    if (this.stopLingering === undefined) this.reset(Code.CANCEL, undefined)
  }

  /**
   * Lets go of a tunnel that its user has destroyed. A reset lets the server drop what it has not yet read, so a tunnel
   * that was ended first gets a while to finish by itself.
   */
  abandon(): void {
    if (this.closed) return
    this.session.uploads.rush(this.upload)
    if (this.upload.ending && !this.complete) {
      this.stopLingering = this.session.link.linger(() => this.reset(Code.CANCEL, undefined))
      this.releaseReader()
    } else this.cancel()
  }

  onFlushed(): void {
    if (this.wantsDrain || this.complete || this.endedInResponse) this.session.flushed.push(this)
  }

  onProgress(): void {
    this.sink?.onProgress?.()
  }

  /** Tells the reader what `onFlushed` could not. */
  reportFlush(): void {
    if (this.closed) return
    if (this.complete) {
      this.session.uploadedLate = true
      this.release()
    } else if (this.wantsDrain && (this.upload.queued === 0 || (this.upload.runsLow && this.sink !== undefined))) {
      this.wantsDrain = false
      this.reader?.onDrain()
    } else if (this.endedInResponse) this.reader?.onDrain()
  }

  onHeaders(list: HeaderList, endStream: boolean): void {
    const isHead = this.phase === "reserved" || this.phase === "head"
    this.headSize = list.size + (isHead ? this.headSize : 0)
    const { maxHeadSize } = this.session.config
    if (this.phase === "ended") this.reject("HEADERS came after the end of the response", Code.STREAM_CLOSED)
    else if (this.phase === "tunnel") this.reject("HEADERS came inside a tunnel")
    else if (this.headSize > maxHeadSize) {
      const why = `the response ${isHead ? "head" : "trailers"} passed http2.maxHeadSize (${maxHeadSize} bytes)`
      this.reset(Code.CANCEL, Failures.overLimit(this.session.origin, why))
    } else {
      const flaw = isHead ? this.readHead(list, endStream) : this.readTrailers(list, endStream)
      if (flaw !== undefined) this.reject(`the response ${flaw}`)
    }
  }

  /** A DATA frame begins, with `size` bytes of content. */
  onDataStart(size: number, overhead: number): void {
    if (this.phase === "ended") this.reject("DATA came after the end of the response", Code.STREAM_CLOSED)
    else if (this.phase === "head") this.reject("DATA came before the response head")
    else if (!this.window.charge(size + overhead)) {
      this.reject("the server sent more than the stream's window allows", Code.FLOW_CONTROL_ERROR)
    } else if (this.expected !== undefined && size > this.expected) {
      this.reject("the response has more content than its head allows")
    } else {
      if (this.expected !== undefined) this.expected -= size
      if (overhead > 0) this.consumed(overhead)
    }
  }

  onData(bytes: Uint8Array): void {
    this.reader?.onData(bytes)
  }

  onEnd(trailers: Fields | undefined): void {
    if (this.closed) return
    if (this.expected !== undefined && this.expected > 0) {
      this.reject(`the response ended ${this.expected} bytes short of its content-length`)
      return
    }
    this.phase = "ended"
    this.reader?.onEnd(trailers)
    if (this.upload.ended) this.release()
  }

  onReset(code: number, obstacle: string | undefined): void {
    // After a whole response, NO_ERROR only asks for the upload to stop (RFC 9113 §8.1).
    if (this.phase === "ended" && code === Code.NO_ERROR) this.release()
    else this.abort(Failures.wasReset(this.session.origin, code, this.answered, obstacle))
  }

  /** The server broke a rule on this stream (RFC 9113 §5.4.2). */
  reject(why: string, code: number = Code.PROTOCOL_ERROR): void {
    this.reset(code, Failures.malformed(this.session.origin, why, code))
  }

  /** Tells the server that the stream is over, unless it is over on the wire already. */
  reset(code: number, error: StreamError | undefined): void {
    if (!this.closed && !this.complete) this.session.reset(this.id, code)
    this.release(error)
  }

  /** Ends a stream that the server will say no more about. One that has finished does not fail. */
  abort(error: StreamError | Loss): void {
    this.release(this.complete ? undefined : error)
  }

  private readHead({ fields: list }: HeaderList, endStream: boolean): string | undefined {
    const status = readStatus(list)
    if (typeof status === "string") return status
    const fields = readFields(list, 1)
    if (typeof fields === "string") return fields
    if (status < 200) {
      if (endStream) return "ends with an informational head"
      this.phase = "head"
      this.sink?.onInformational(status, fields)
      return undefined
    }
    if (status < 300 && isTunnel(this.request)) this.openTunnel(status, fields)
    else {
      const size = readContentSize(this.request.method, status, fields)
      if (typeof size === "string") return size
      if (endStream && size !== undefined && size > 0) return "has a content-length but no content"
      this.expected = size
      this.phase = "body"
      if (isTunnel(this.request)) this.end(undefined)
      this.sink?.onResponse(status, fields, endStream)
    }
    if (endStream) this.onEnd(undefined)
    return undefined
  }

  private readTrailers({ fields: list }: HeaderList, endStream: boolean): string | undefined {
    if (!endStream) return "goes on after its trailers"
    const trailers = readFields(list, 0)
    if (typeof trailers === "string") return trailers
    this.onEnd(trailers.length > 0 ? trailers : undefined)
    return undefined
  }

  private openTunnel(status: number, fields: Fields): void {
    const sink = this.sink as ResponseSink
    const tunnel = new TunnelStream(this, sink, this.session)
    this.phase = "tunnel"
    this.sink = undefined
    this.reader = tunnel
    sink.onTunnel(status, fields, tunnel)
  }

  private release(error?: StreamError | Loss): void {
    if (!this.closed) {
      this.closed = true
      this.failure = error
      this.stopLingering?.()
      // The reader is told first, so that it can see how much was unsent.
      if (error !== undefined) this.reader?.onError(error)
      this.session.uploads.drop(this.upload)
    }
    this.session.remove(this)
    this.releaseReader()
  }

  private releaseReader(): void {
    const reader = this.reader
    this.sink = this.reader = undefined
    reader?.onRelease()
  }
}
