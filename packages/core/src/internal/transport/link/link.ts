/** One established socket with its session, and the account of the calls on it. */

import type * as Effect from "effect/Effect"
import { type ConnectionError, StreamError } from "../../../Errors.js"
import type { ExchangeRef } from "../../../Exchange.js"
import * as Metrics from "../../../Metrics.js"
import type { ByteStream } from "../../../Socket.js"
import { detailOf } from "../../base/errors.js"
import type { Timers } from "../../base/runtime/timers.js"
import type { Origin } from "../../http/origin.js"
import { awaitClose } from "../../protocol/closing.js"
import type {
  Capabilities,
  Loss,
  ProtocolName,
  Session,
  SessionHost,
  WireExchange,
  WireRequest
} from "../../protocol/contract.js"
import { supersededError } from "../call/attempt.js"
import type { Call, CallLink } from "../call/call.js"
import type { Timeline } from "../call/watcher.js"
import { toForwarded } from "../proxy/forward.js"
import { type Hop, hopFailure } from "../proxy/hops.js"
import { closeScope, type Dialed } from "./dial.js"
import type { Env } from "./env.js"

export interface LinkOwner<L extends Link = Link> {
  onAvailable(link: L): void
  onRetiring(link: L): void
  /** An exchange that the server answered has ended, and made room for another. */
  onQueueMoved(): void
  /** Moves to HTTP/1.1 and dismisses the links that speak HTTP/2, or gives the reason why it cannot. */
  onHttp1Required(link: L): string | undefined
  onClosed(link: L, loss: Loss, orderly: boolean): void
}

export class Link implements SessionHost, CallLink {
  readonly origin: string
  readonly scheme: "http" | "https"
  readonly authority: string
  readonly timers: Timers
  readonly connectTimeout: number
  readonly trace: ((event: string) => void) | undefined
  readonly protocol: ProtocolName
  readonly capabilities: Capabilities
  readonly session: Session
  readonly openedAt: number
  readonly killed: Array<ExchangeRef> = []
  readonly unprocessed: Array<ExchangeRef> = []
  /** What took over the whole socket, if anything has. */
  upgradedTo: "ws" | "tunnel" | undefined = undefined
  active = 0
  /** The responses whose bodies have yet to end. */
  openBodies = 0
  /** Whether any request has been written. */
  used = false
  /** Whether any final head has come. */
  answered = false
  retiring = false
  /** Whether its owner has retired it, so that its end says nothing about the server. */
  dismissed = false
  closed = false
  timeline: Timeline | undefined
  protected readonly stream: ByteStream
  private readonly base: ByteStream
  private readonly scope: Dialed["scope"]
  private readonly forwarder: Hop | undefined

  constructor(
    private readonly env: Env,
    origin: Origin,
    dialed: Dialed,
    private readonly owner: LinkOwner
  ) {
    this.origin = origin.label
    this.scheme = origin.scheme
    this.authority = origin.authority
    this.timers = env.timers
    this.connectTimeout = env.settings.connectTimeout
    this.trace = env.tracer(origin.label)
    this.protocol = dialed.driver.name
    this.capabilities = dialed.driver
    this.stream = dialed.stream
    this.base = dialed.base
    this.scope = dialed.scope
    this.forwarder = dialed.forwarder
    this.timeline = dialed.timeline
    this.openedAt = env.timers.now()
    this.session = dialed.driver.open(dialed.stream, this)
    env.count(Metrics.connections, 1)
    this.trace?.(`up (${this.protocol})`)
  }

  get multiplexes(): boolean {
    return this.capabilities.multiplexes
  }

  get localAddress(): ByteStream["localAddress"] {
    return this.base.localAddress
  }

  get remoteAddress(): ByteStream["remoteAddress"] {
    return this.base.remoteAddress
  }

  /** The origin's, and never a proxy's. */
  get peerCertificate(): ByteStream["peerCertificate"] {
    return this.scheme === "https" ? this.stream.peerCertificate : undefined
  }

  /** For a link that has closed: waits until its last bytes have left. */
  get flushed(): Effect.Effect<void> {
    return awaitClose(this.stream)
  }

  accepts(call: Call): boolean {
    return !this.closed && !this.retiring && this.session.accepts(call.request)
  }

  send(call: Call): void {
    if (call.attempt.mayLeave?.() === false) {
      call.fail(supersededError(call.label))
      return
    }
    const { request } = call
    const { forwarder } = this
    const wire = this.session.send(forwarder ? toForwarded(request, this, forwarder) : request, call)
    if (wire instanceof StreamError) {
      call.fail(wire)
      return
    }
    this.used = true
    this.adopt(call, wire)
  }

  adopt(call: Call, wire: WireExchange): void {
    this.active++
    call.onSent(this, wire, this.answered)
    this.timeline = undefined
  }

  /** A call on this link has timed out. */
  onTimeout({ limits }: Call): void {
    this.session.suspect?.(Math.min(limits.timeout, limits.streamTimeout))
  }

  /** Takes no more requests, and closes when those in progress have finished. */
  dismiss(): void {
    if (this.closed || this.dismissed) return
    this.dismissed = true
    this.onRetiring()
    this.session.shutdown()
  }

  release(call: Call): void {
    this.active--
    if (!call.hasHead) return
    this.openBodies--
    this.owner.onQueueMoved()
  }

  onAnswered(_call: Call): void {
    this.answered = true
    this.openBodies++
  }

  /** The failure that a status stands for, when it comes from a forwarding proxy and not from the origin. */
  refusalOf(status: number): ConnectionError | undefined {
    if (status !== 407 || this.forwarder === undefined) return undefined
    return hopFailure(this.origin, this.forwarder, "answered with status 407", { status, unprocessed: false })
  }

  onTunnel(request: WireRequest): void {
    if (!this.multiplexes) this.upgradedTo = request.upgrade?.toLowerCase() === "websocket" ? "ws" : "tunnel"
  }

  onFailed(call: Call, error: StreamError | Loss): void {
    if (error._tag === "StreamError") return
    if (error.unprocessed) this.unprocessed.push(call.ref)
    else this.killed.push(call.ref)
  }

  onAvailable(): void {
    this.owner.onAvailable(this)
  }

  onRetiring(): void {
    if (this.retiring) return
    this.retiring = true
    this.trace?.("retiring")
    this.owner.onRetiring(this)
  }

  onHttp1Required(): string | undefined {
    return this.owner.onHttp1Required(this)
  }

  onClosed(loss: Loss, orderly: boolean): void {
    this.closed = true
    this.env.count(Metrics.connections, -1)
    this.trace?.(`down (${detailOf(loss)})`)
    closeScope(this.env, this.scope)
    this.owner.onClosed(this, loss, orderly)
  }
}
