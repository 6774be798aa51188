/** Runs a session over a byte stream, on the host's timers. */
import type { Socket, StreamError } from "@effect-gun/core"
import {
  BlockWriter,
  type Loss,
  type ResponseSink,
  type Session,
  type SessionHost,
  sessionLoss,
  soon,
  type Timer,
  type WireExchange,
  type WireRequest
} from "@effect-gun/core/protocol"
import type { Config } from "./config.js"
import { Http2Session } from "./session.js"
import type { SessionIo } from "./sessionIo.js"
import { Watchdog } from "./watchdog.js"

const LINGER_MILLIS = 5000
/** How long a small window may hold DATA back. TCP waits as long in the same case (RFC 1122 §4.2.3.4). */
const HOLD_MILLIS = 100

export class SocketSession implements Session, SessionIo, Socket.ByteSink {
  readonly session: Http2Session
  readonly writeNow: Socket.ByteStream["writeNow"]
  private readonly keepalive: Timer
  private readonly watchdog: Watchdog
  private readonly writer: BlockWriter
  private hold: Timer | undefined = undefined
  private deferred = false

  constructor(
    private readonly transport: Socket.ByteStream,
    private readonly host: SessionHost,
    private readonly config: Config
  ) {
    this.writeNow = transport.writeNow?.bind(transport)
    this.writer = new BlockWriter(transport)
    this.session = new Http2Session(this, host, config)
    this.watchdog = new Watchdog(this.session, host)
    this.keepalive = host.timers.timer(() => {
      this.keepalive.set(config.keepalive)
      this.session.keepAlive()
    })
  }

  get concurrency(): number | undefined {
    const { settings } = this.session
    return settings.known ? settings.maxStreams : undefined
  }

  get inDoubt(): boolean {
    return this.watchdog.inDoubt
  }

  start(): void {
    this.watchdog.start()
    this.session.start()
    this.keepalive.set(this.config.keepalive)
    this.transport.attach(this)
  }

  accepts(request: WireRequest): boolean {
    if (this.session.isStarved) this.watchdog.onStarved()
    return !this.watchdog.inDoubt && this.session.accepts(request)
  }

  send(request: WireRequest, sink: ResponseSink): WireExchange | StreamError {
    this.watchdog.onAsked()
    return this.session.send(request, sink)
  }

  ping(done: (loss: Loss | undefined) => void): void {
    this.watchdog.onAsked()
    this.session.ping(done)
  }

  suspect(timeout?: number): void {
    if (this.session.isAlive) this.watchdog.suspect(timeout)
  }

  shutdown(): void {
    this.session.shutdown()
  }

  destroy(loss: Loss): void {
    this.session.close(loss)
  }

  onData(bytes: Uint8Array): void {
    this.watchdog.onHeard()
    this.session.receive(bytes)
  }

  onDrain(): void {
    this.writer.onDrain()
    this.watchdog.onDrain()
    this.session.drained()
  }

  onEnd(): void {
    this.onClose(undefined)
  }

  onClose(error: unknown): void {
    this.session.lost(sessionLoss(this.host.origin, error))
  }

  write(bytes: Uint8Array): boolean {
    return this.writer.write(bytes)
  }

  holdProcess(hold: boolean): void {
    this.transport.holdProcess(hold)
  }

  defer(): void {
    if (this.deferred) return
    this.deferred = true
    soon(() => {
      this.deferred = false
      this.session.settle()
    })
  }

  linger(expire: () => void): () => void {
    const timer = this.host.timers.timer(expire)
    timer.set(LINGER_MILLIS)
    return () => timer.clear()
  }

  gather(): boolean {
    this.transport.beforeFlush?.(() => this.session.gathered())
    return this.transport.beforeFlush !== undefined
  }

  awaitWindow(waiting: boolean): void {
    if (!waiting) this.hold?.clear()
    else {
      this.hold ??= this.host.timers.timer(() => this.session.sendHeld())
      if (!this.hold.isSet) this.hold.set(HOLD_MILLIS)
    }
  }

  onSettings(maxStreams: number): void {
    this.watchdog.onSettings(maxStreams)
  }

  onCancel(): void {
    this.watchdog.suspect()
  }

  close(linger: Socket.Linger | undefined): void {
    this.watchdog.stop()
    this.keepalive.clear()
    this.hold?.clear()
    // At the end of its socket node:http2 drops what its handlers have yet to read. After a GOAWAY it waits for them.
    if (linger === "peer") this.transport.endLast?.()
    if (linger === undefined) this.transport.destroy()
    else this.transport.close(linger, () => {})
  }
}
