/** A session with a scripted server. Everything is synchronous, so a test reads as a dialogue. */
import { type Socket, StreamError } from "@effect-gun/core"
import type { Fields, Loss, ResponseSink, WireExchange, WireRequest } from "@effect-gun/core/protocol"
import { expect } from "vitest"
import type { Http2Options } from "../../core/src/options/http2.js"
import { readConfig } from "../src/internal/config.js"
import { Http2Session } from "../src/internal/session.js"
import type { SessionIo, SessionOwner } from "../src/internal/sessionIo.js"
import { type Frame, FrameParser, join, PREFACE, settings } from "./wire.js"

export const request = (overrides: Partial<WireRequest> = {}): WireRequest => ({
  method: "GET",
  scheme: "https",
  authority: "example.test",
  path: "/",
  fields: [],
  length: undefined,
  body: undefined,
  streamed: false,
  upgrade: undefined,
  ...overrides
})

/** A sink that keeps what it is told, and holds the session to the contract's order. */
export class Recorder implements ResponseSink {
  wire!: WireExchange
  /** Each call but `onData` and `onFirstByte`. */
  readonly events: Array<string> = []
  readonly pushes: Array<{ readonly request: WireRequest; readonly sink: Recorder }> = []
  body = ""
  fields: Fields = []
  trailers: Fields | undefined
  error: StreamError | Loss | undefined
  tunnel!: Socket.ByteStream
  listensForPushes = true
  /** Runs inside each call, after it has been noted. */
  react: (event: string) => void = () => {}

  constructor(private readonly rig: Rig) {}

  get released(): boolean {
    return this.events.includes("release")
  }

  onFirstByte(): void {}
  onInformational(status: number): void {
    this.note(`informational ${status}`)
  }
  onResponse(status: number, fields: Fields, fin: boolean): void {
    this.fields = fields
    this.note(`response ${status}${fin ? " fin" : ""}`)
  }
  onData(bytes: Uint8Array): void {
    if (bytes.length === 0 || this.released) throw new Error("onData broke the contract")
    this.body += Buffer.from(bytes).toString("latin1")
    this.react("data")
  }
  onEnd(trailers: Fields | undefined): void {
    this.trailers = trailers
    this.note("end")
  }
  onTunnel(status: number, _fields: Fields, stream: Socket.ByteStream): void {
    this.tunnel = stream
    this.note(`tunnel ${status}`)
  }
  onPush(promised: WireRequest, wire: WireExchange): ResponseSink | undefined {
    if (!this.listensForPushes) return undefined
    const sink = this.rig.recorder()
    sink.wire = wire
    this.pushes.push({ request: promised, sink })
    this.note("push")
    return sink
  }
  onDrain(): void {
    this.note("drain")
  }
  onError(error: StreamError | Loss): void {
    this.error = error
    this.note(`${error._tag} ${error.reason}${error.unprocessed ? " unprocessed" : ""}`)
  }
  onRelease(): void {
    this.note("release")
  }

  private note(event: string): void {
    if (this.released) throw new Error(`${event} came after the release`)
    this.events.push(event)
    this.react(event)
  }
}

export class Rig implements SessionIo, SessionOwner {
  readonly origin = "example.test:443"
  readonly traced: Array<string> = []
  readonly trace = (event: string): void => void this.traced.push(event)
  readonly session: Http2Session
  readonly recorders: Array<Recorder> = []
  readonly parser = new FrameParser()
  /** The calls to the host. */
  readonly events: Array<string> = []
  /** Every piece given to the transport and not yet read. */
  readonly written: Array<Uint8Array> = []
  readonly lingering = new Set<() => void>()
  /** How many more bytes the transport takes before it asks for a wait. */
  room = Number.POSITIVE_INFINITY
  /** Whether the transport sends a turn's writes together. The test then ends a turn with `session.gathered`. */
  gathers = false
  awaitsWindow = false
  held = true
  transportClosed = false
  loss: Loss | undefined
  private deferred = false

  /** Starts a session, and reads the magic of its preface. */
  constructor(options: Http2Options = {}) {
    this.session = new Http2Session(this, this, readConfig(options))
    this.session.start()
    expect(Buffer.from(this.written.shift() ?? []).toString()).toBe(PREFACE)
  }

  write(bytes: Uint8Array): boolean {
    if (!this.transportClosed) this.written.push(bytes)
    this.room -= bytes.length
    return this.room > 0
  }
  holdProcess(hold: boolean): void {
    this.held = hold
  }
  defer(): void {
    this.deferred = true
  }
  linger(expire: () => void): () => void {
    this.lingering.add(expire)
    return () => this.lingering.delete(expire)
  }
  gather(): boolean {
    return this.gathers
  }
  awaitWindow(waiting: boolean): void {
    this.awaitsWindow = waiting
  }
  onSettings(): void {}
  onCancel(): void {}
  close(): void {
    this.transportClosed = true
  }
  onAvailable(): void {
    this.events.push("available")
  }
  onRetiring(): void {
    this.events.push("retiring")
  }
  onClosed(loss: Loss, orderly: boolean): void {
    this.loss = loss
    this.events.push(`closed ${loss._tag} ${loss.reason}${orderly ? " orderly" : ""}`)
  }

  recorder(): Recorder {
    const sink = new Recorder(this)
    this.recorders.push(sink)
    return sink
  }

  /** Sends a request. */
  open(overrides: Partial<WireRequest> = {}): Recorder {
    if (!this.session.accepts(request(overrides))) throw new Error("the session does not accept the request")
    const sink = this.recorder()
    const wire = this.session.send(request(overrides), sink)
    if (wire instanceof StreamError) throw wire
    sink.wire = wire
    return sink
  }

  /** Sends a request whose body is to follow. */
  upload(): Recorder {
    return this.open({ method: "POST", streamed: true })
  }

  /** The server sends these bytes in one piece, which is only lent. */
  send(...frames: ReadonlyArray<Uint8Array>): void {
    const lent = join(...frames)
    this.session.receive(lent)
    lent.fill(0xaa)
  }

  /** Runs what the session has deferred. */
  tick(): void {
    while (this.deferred) {
      this.deferred = false
      this.session.settle()
    }
  }

  drain(room = Number.POSITIVE_INFINITY): void {
    this.room = room
    this.session.drained()
  }

  /** Takes the frames that the client has written. */
  frames(): Array<Frame> {
    const bytes = Buffer.concat(this.written.splice(0))
    const frames: Array<Frame> = []
    for (let at = 0; at < bytes.length; ) {
      const end = at + 9 + bytes.readUIntBE(at, 3)
      if (end > bytes.length) throw new Error("the client wrote part of a frame")
      frames.push(this.parser.parse(bytes.subarray(at, at + 9), bytes.subarray(at + 9, end)))
      at = end
    }
    return frames
  }

  lines(): Array<string> {
    return this.frames().map((frame) => frame.line)
  }

  /** Forgets what has been written and told so far. */
  clear(): this {
    this.frames()
    this.events.length = 0
    return this
  }
}

/** A session that has exchanged prefaces with a server that has these settings. */
export const connect = (options: Http2Options = {}, ...entries: ReadonlyArray<readonly [number, number]>): Rig => {
  const rig = new Rig(options)
  rig.send(settings(...entries))
  return rig.clear()
}

/** A session with a GET on stream 1. */
export const withGet = (options: Http2Options = {}): { readonly rig: Rig; readonly get: Recorder } => {
  const rig = connect(options)
  const get = rig.open()
  return { rig: rig.clear(), get }
}
