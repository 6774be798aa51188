/**
 * The server's side of an HTTP/2 connection, with flow control both ways. It is a machine with no socket, clock or
 * Effect, and it trusts its client. It never takes a stream that lies beyond its GOAWAY.
 */
import { Bytes, type Fields, NO_FIELDS } from "@effect-gun/core/protocol"
import { Code, Decoder, Encoder, Flag, HEADER_SIZE, MAX_INT31, MAX_PAYLOAD, Type } from "@effect-gun/http2/wire"
import { cut, digitsOf, feeding, numberOf, type Parser } from "./pieces.js"

export const Setting = { TABLE_SIZE: 1, MAX_STREAMS: 3, INITIAL_WINDOW: 4, CONNECT_PROTOCOL: 8 } as const

const DEFAULT_WINDOW = 65_535

/** Where the bytes go. A `Mark` is given back with the last frame of what it was sent with. */
export interface Outlet<Mark> {
  send(bytes: Uint8Array, mark?: Mark): void
  end(): void
}

type Item<Mark> =
  | { readonly fields: Fields; readonly ends: boolean; readonly mark: Mark | undefined }
  | { bytes: Uint8Array; readonly ends: boolean; readonly mark: Mark | undefined }
  | { readonly code: number }
  | { readonly wait: (resume: () => void) => void }

const nothing = (): void => {}

/** One stream, as the code that answers it sees it. What it is given leaves in order, as the windows allow. */
export class ServerStream<Mark = never> {
  onBytes: (bytes: Uint8Array) => void = nothing
  onEnd: (trailers: Fields) => void = nothing
  /** All that it was given has left. */
  onDrain: () => void = nothing
  /** It has ended both ways, or has been reset. */
  onGone: () => void = nothing
  readonly queue: Array<Item<Mark>> = []
  requestEnded = false
  responseEnded = false
  waiting = false

  constructor(
    private readonly flush: (stream: ServerStream<Mark>) => void,
    readonly id: number,
    public window: number
  ) {}

  headers(fields: Fields, ends = false, mark?: Mark): void {
    this.enqueue({ fields, ends, mark })
  }

  send(bytes: Uint8Array, mark?: Mark): void {
    this.enqueue({ bytes, ends: false, mark })
  }

  /** Holds back what follows, until `resume` is called. */
  hold(wait: (resume: () => void) => void): void {
    this.enqueue({ wait })
  }

  end(): void {
    this.enqueue({ bytes: Bytes.EMPTY, ends: true, mark: undefined })
  }

  reset(code: number = Code.INTERNAL_ERROR): void {
    this.enqueue({ code })
  }

  private enqueue(item: Item<Mark>): void {
    this.queue.push(item)
    this.flush(this)
  }
}

export abstract class Http2Server<Mark = never> {
  readonly receive: (bytes: Uint8Array) => void
  protected readonly streams = new Map<number, ServerStream<Mark>>()
  protected goneAway = false
  private readonly encoder = new Encoder()
  private readonly decoder = new Decoder(Number.POSITIVE_INFINITY)
  private window = DEFAULT_WINDOW
  private initialWindow = DEFAULT_WINDOW
  private lastSeen = 0
  private lastTaken = 0

  /** `prefaceSize` is how much of the client's preface is still to come. */
  constructor(
    private readonly outlet: Outlet<Mark>,
    prefaceSize: number
  ) {
    this.receive = feeding(this.parse(prefaceSize))
  }

  /** A request begins. Call `take`, `resetNow` or `goAway`. */
  protected abstract onRequest(id: number, fields: Fields, ends: boolean): void

  protected onFrame(_type: number, _flags: number, _id: number, _length: number): void {}

  protected frame(type: number, flags: number, id: number, payload: ReadonlyArray<Uint8Array>, mark?: Mark): void {
    const size = payload.reduce((sum, part) => sum + part.length, 0)
    this.outlet.send(Bytes.concat([digitsOf(size, 3), Uint8Array.of(type, flags), digitsOf(id, 4), ...payload]), mark)
  }

  protected settings(...entries: ReadonlyArray<readonly [number, number]>): void {
    const payload = entries.flatMap(([name, value]) => [digitsOf(name, 2), digitsOf(value, 4)])
    this.frame(Type.SETTINGS, 0, 0, payload)
  }

  protected grant(id: number, increment: number): void {
    this.frame(Type.WINDOW_UPDATE, 0, id, [digitsOf(increment, 4)])
  }

  protected take(id: number): ServerStream<Mark> {
    const stream = new ServerStream<Mark>((it) => this.flush(it), id, this.initialWindow)
    this.streams.set(id, stream)
    this.lastTaken = id
    return stream
  }

  /** Resets a stream, ahead of whatever it has queued. */
  protected resetNow(id: number, code: number): void {
    this.frame(Type.RST_STREAM, 0, id, [digitsOf(code, 4)])
    this.forget(id)
  }

  /** Says that a GOAWAY is coming (RFC 9113 §6.8). */
  protected giveNotice(): void {
    this.frame(Type.GOAWAY, 0, 0, [digitsOf(MAX_INT31, 4), digitsOf(Code.NO_ERROR, 4)])
  }

  /** Takes no more streams. The connection ends when those that it took have, or at once after an error. */
  protected goAway(code: number = Code.NO_ERROR): void {
    this.goneAway = true
    this.frame(Type.GOAWAY, 0, 0, [digitsOf(this.lastTaken, 4), digitsOf(code, 4)])
    if (code !== Code.NO_ERROR || this.streams.size === 0) this.outlet.end()
  }

  protected forget(id: number): void {
    const stream = this.streams.get(id)
    if (stream === undefined) return
    this.streams.delete(id)
    stream.onGone()
    if (this.goneAway && this.streams.size === 0) this.outlet.end()
  }

  private flush(stream: ServerStream<Mark>): void {
    const { id, queue } = stream
    while (queue.length > 0 && !stream.waiting && this.streams.has(id)) {
      const item = queue[0]
      if ("bytes" in item && !this.sendData(stream, item)) return
      queue.shift()
      if ("fields" in item) this.sendHeaders(id, item.fields, item.ends, item.mark)
      else if ("code" in item) this.resetNow(id, item.code)
      else if ("wait" in item) {
        stream.waiting = true
        item.wait(() => {
          stream.waiting = false
          this.flush(stream)
        })
      }
      stream.responseEnded ||= "ends" in item && item.ends
      if (stream.responseEnded && stream.requestEnded) this.forget(id)
    }
    if (queue.length === 0) stream.onDrain()
  }

  private sendHeaders(id: number, fields: Fields, ends: boolean, mark: Mark | undefined): void {
    const fragments = cut(Bytes.copy(this.encoder.encode(fields)), MAX_PAYLOAD)
    for (const [at, fragment] of fragments.entries()) {
      const last = at === fragments.length - 1
      const flags = (at === 0 && ends ? Flag.END_STREAM : 0) | (last ? Flag.END_HEADERS : 0)
      this.frame(at === 0 ? Type.HEADERS : Type.CONTINUATION, flags, id, [fragment], last ? mark : undefined)
    }
  }

  /** Gives whether all of the item has left. */
  private sendData(stream: ServerStream<Mark>, item: Extract<Item<Mark>, { bytes: Uint8Array }>): boolean {
    do {
      const size = Math.max(0, Math.min(item.bytes.length, MAX_PAYLOAD, this.window, stream.window))
      if (size === 0 && item.bytes.length > 0) return false
      this.window -= size
      stream.window -= size
      const last = size === item.bytes.length
      const flags = item.ends && last ? Flag.END_STREAM : 0
      this.frame(Type.DATA, flags, stream.id, [item.bytes.subarray(0, size)], last && size > 0 ? item.mark : undefined)
      item.bytes = item.bytes.subarray(size)
    } while (item.bytes.length > 0)
    return true
  }

  private *parse(prefaceSize: number): Parser {
    yield prefaceSize
    const fragments: Array<Uint8Array> = []
    for (let ends = false; ; ) {
      const header = yield HEADER_SIZE
      const payload = yield numberOf(header.subarray(0, 3))
      const [type, flags, id] = [header[3], header[4], numberOf(header.subarray(5))]
      this.onFrame(type, flags, id, payload.length)
      if (type !== Type.CONTINUATION) ends = (flags & Flag.END_STREAM) !== 0
      if (type === Type.HEADERS || type === Type.CONTINUATION) {
        fragments.push(payload)
        if (flags & Flag.END_HEADERS) this.onBlock(id, Bytes.concat(fragments.splice(0)), ends)
      } else if (type === Type.DATA) this.onData(id, payload, ends)
      else if (type === Type.RST_STREAM) this.forget(id)
      else if (type === Type.WINDOW_UPDATE) this.onWindowUpdate(id, numberOf(payload))
      else if (type === Type.PING && !(flags & Flag.ACK)) this.frame(Type.PING, Flag.ACK, 0, [payload])
      else if (type === Type.SETTINGS && !(flags & Flag.ACK)) this.onSettings(payload)
    }
  }

  private onBlock(id: number, block: Uint8Array, ends: boolean): void {
    const fields = this.decoder.decode(block).fields.flatMap(({ name, value }) => [name, value])
    const begins = id > this.lastSeen
    this.lastSeen = Math.max(id, this.lastSeen)
    if (begins && !this.goneAway) this.onRequest(id, fields, ends)
    if (ends) this.onRequestEnd(id, begins ? NO_FIELDS : fields)
  }

  private onData(id: number, payload: Uint8Array, ends: boolean): void {
    const stream = this.streams.get(id)
    if (payload.length > 0) {
      this.grant(0, payload.length)
      if (stream !== undefined && !ends) this.grant(id, payload.length)
      stream?.onBytes(payload)
    }
    if (ends) this.onRequestEnd(id, NO_FIELDS)
  }

  private onRequestEnd(id: number, trailers: Fields): void {
    const stream = this.streams.get(id)
    if (stream === undefined) return
    stream.requestEnded = true
    stream.onEnd(trailers)
    if (stream.responseEnded) this.forget(id)
  }

  private onWindowUpdate(id: number, increment: number): void {
    const stream = this.streams.get(id)
    if (id === 0) this.window += increment
    else if (stream !== undefined) stream.window += increment
    for (const open of this.streams.values()) this.flush(open)
  }

  private onSettings(payload: Uint8Array): void {
    for (const entry of cut(payload, 6)) {
      const [name, value] = [numberOf(entry.subarray(0, 2)), numberOf(entry.subarray(2))]
      if (name === Setting.TABLE_SIZE) this.encoder.setLimit(value)
      if (name !== Setting.INITIAL_WINDOW) continue
      for (const stream of this.streams.values()) stream.window += value - this.initialWindow
      this.initialWindow = value
    }
    this.frame(Type.SETTINGS, Flag.ACK, 0, [])
    this.onWindowUpdate(0, 0)
  }
}
