/** Runs a session over a byte stream, on the host's timers. */
import type { Socket, StreamError } from "@effect-gun/core"
import {
  type Deadline,
  type Loss,
  type ResponseSink,
  type Session,
  type SessionHost,
  transportLoss,
  type WireExchange,
  type WireRequest
} from "@effect-gun/core/protocol"
import type { Config } from "./config.js"
import { Http2Session, type Link } from "./session.js"

const LINGER_MILLIS = 5000

export class Driver implements Session, Link, Socket.ByteSink {
  readonly session: Http2Session
  private readonly keepalive: Deadline
  private deferred = false

  constructor(
    private readonly transport: Socket.ByteStream,
    private readonly host: SessionHost,
    private readonly config: Config
  ) {
    this.session = new Http2Session(this, host, config)
    this.keepalive = host.timers.deadline(() => {
      this.keepalive.set(config.keepalive)
      this.session.keepAlive()
    })
  }

  get concurrency(): number | undefined {
    const { settings } = this.session
    return settings.known ? settings.maxStreams : undefined
  }

  start(): void {
    this.session.start()
    this.keepalive.set(this.config.keepalive)
    this.transport.attach(this)
  }

  accepts(request: WireRequest): boolean {
    return this.session.accepts(request)
  }

  send(request: WireRequest, sink: ResponseSink): WireExchange | StreamError {
    return this.session.send(request, sink)
  }

  ping(done: (loss: Loss | undefined) => void): void {
    this.session.ping(done)
  }

  shutdown(): void {
    this.session.shutdown()
  }

  destroy(loss: Loss): void {
    this.session.close(loss)
  }

  onData(bytes: Uint8Array): void {
    this.session.receive(bytes)
  }

  onDrain(): void {
    this.session.drained()
  }

  onEnd(): void {
    this.onClose(undefined)
  }

  onClose(error: unknown): void {
    this.session.lost(transportLoss(this.host.origin, error))
  }

  write(bytes: Uint8Array): boolean {
    return this.transport.write(bytes)
  }

  holdProcess(hold: boolean): void {
    this.transport.holdProcess(hold)
  }

  defer(): void {
    if (this.deferred) return
    this.deferred = true
    queueMicrotask(() => {
      this.deferred = false
      this.session.settle()
    })
  }

  linger(expire: () => void): () => void {
    const deadline = this.host.timers.deadline(expire)
    deadline.set(LINGER_MILLIS)
    return () => deadline.clear()
  }

  close(): void {
    this.keepalive.clear()
    this.transport.destroy()
  }
}
