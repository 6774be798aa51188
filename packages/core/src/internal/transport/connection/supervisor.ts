/**
 * Keeps one connection alive: dials, queues calls while it is down, and reconnects on the Schedule.
 *
 * - It has a `current` link or one attempt, never both. Links that a GOAWAY retired drain beside them.
 * - A call is written at most once.
 */
import * as Exit from "effect/Exit"
import type * as Schedule from "effect/Schedule"
import { ConnectionError } from "../../../Errors.js"
import * as Metrics from "../../../Metrics.js"
import { forGood } from "../../base/errors.js"
import { Signal } from "../../base/runtime/signal.js"
import type { Loss } from "../../protocol/contract.js"
import { asConnectFailure, closedForGood, closedLocally, isCertificateRefusal } from "../../protocol/losses.js"
import type { Call, Route } from "../call/call.js"
import type { ConnectFailure, Dialed } from "../link/dial.js"
import { Dispatcher } from "../link/dispatcher.js"
import type { Env } from "../link/env.js"
import { Link, type LinkOwner } from "../link/link.js"
import type { Plan } from "../link/transport.js"
import { Backoff, STABLE_MILLIS } from "../policy/delays.js"
import { isPermanent } from "../policy/table.js"
import { EventHub } from "./eventHub.js"
import type { Event, RetryInput } from "./events.js"

/** The bounds on how long a first attempt with no `connectTimeout` may hang before a request that gives up restarts it. */
const MIN_ATTEMPT_MILLIS = 1000
const MAX_ATTEMPT_MILLIS = 10_000

export class Supervisor extends Dispatcher<Link> implements Route, LinkOwner {
  readonly events = new EventHub<Event>()
  /** Notified when the connection comes up, stops or closes. */
  readonly changed = new Signal()
  current: Link | undefined = undefined
  /** Why new requests are refused. It is set by `drain`, `close` and the end of the Schedule. */
  refusal: ConnectFailure | undefined = undefined
  /** No link will be opened again. */
  stopped = false

  closed = false
  private backoff: Backoff<RetryInput> | undefined = undefined
  /** When the attempt that is under way began. */
  private dialledAt: number | undefined = undefined
  private restarts = 0

  constructor(
    env: Env,
    plan: Plan,
    private readonly retry: Schedule.Schedule<unknown, RetryInput> | false
  ) {
    super(env, plan)
  }

  get isUp(): boolean {
    return this.current !== undefined
  }

  override connect(): void {
    this.abandonDials()
    this.dialledAt = this.env.timers.now()
    super.connect()
  }

  dispatch(call: Call): void {
    const link = this.current
    if (this.refusal !== undefined) call.fail(forGood(this.refusal))
    else if (link?.upgradedTo !== undefined) call.fail(this.upgraded(link))
    else if (!this.sendNow(call)) this.queue.add(call)
  }

  withdraw(call: Call): void {
    this.queue.remove(call)
    this.current?.session.suspect?.()
    this.pump()
    if (this.stopped || !this.attemptHangs()) return
    this.restarts++
    this.connect()
  }

  replays(): boolean {
    return false
  }

  onAvailable(): void {
    this.pump()
  }

  onRetiring(link: Link): void {
    // A link that is told to go away before it had any work closes at once, and is judged like any other that does.
    if (link !== this.current || this.stopped || !(link.used || link.dismissed || this.isHealthy(link))) return
    this.current = undefined
    if (this.refusal === undefined || this.queue.size > 0) this.reconnect()
    else this.pump()
  }

  onClosed(link: Link, loss: Loss, orderly: boolean): void {
    const wasCurrent = link === this.current
    this.links = this.links.filter((other) => other !== link)
    if (wasCurrent) this.current = undefined
    if (loss._tag === "ConnectionError") this.events.publish({ _tag: "Error", error: loss })
    const { killed, unprocessed } = link
    const protocol = link.upgradedTo ?? link.protocol
    this.events.publish({ _tag: "Down", protocol, reason: loss, killed, unprocessed, replaced: this.isUp })

    if (this.stopped) this.finishIfDrained()
    else if (isCertificateRefusal(loss) && !this.isUp) this.backOff(loss)
    else if (!wasCurrent) {
      if (this.retry === false && !orderly && !link.dismissed && !this.isUp) this.stop(asConnectFailure(loss))
    } else if (this.refusal !== undefined && this.queue.size === 0) this.pump()
    else if (orderly && (link.used || this.isHealthy(link))) this.reconnect()
    else if (this.retry !== false && this.isHealthy(link)) this.reconnect()
    else this.backOff(loss)
  }

  /** Refuses new calls, and closes when those that it has are over. */
  drain(): void {
    if (this.refusal !== undefined) return
    this.refusal = closedForGood(this.origin.label)
    this.pump()
  }

  close(why?: string): void {
    this.stop(closedForGood(this.origin.label))
    for (const link of this.links) link.session.destroy(closedLocally(this.origin.label, why))
  }

  protected establish(dialed: Dialed): void {
    this.dialledAt = undefined
    this.restarts = 0
    this.current = new Link(this.env, this.origin, dialed, this)
    this.events.publish({ _tag: "Up", protocol: this.current.protocol })
    this.guard.reset()
    this.start(this.current)
    this.changed.notify()
  }

  protected failed(error: ConnectFailure): void {
    this.dialledAt = undefined
    this.restarts = 0
    this.events.publish({ _tag: "Error", error })
    this.backOff(error)
  }

  protected linkFor(call: Call): Link | undefined {
    return this.current?.accepts(call) && this.guard.allowsWrite() ? this.current : undefined
  }

  protected onMovedToHttp1(): void {
    // The attempt that is under way still offers HTTP/2.
    if (this.current === undefined && !this.stopped) this.connect()
  }

  protected adjust(): void {
    const { queue } = this
    if (this.current?.upgradedTo !== undefined) queue.failAll(this.upgraded(this.current))
    if (this.refusal === undefined || this.stopped || queue.size > 0) return
    this.stop(this.refusal)
    for (const link of this.links) link.session.shutdown()
  }

  /** Nothing else would end a handshake that has gone silent. The allowance doubles, so that a slow one gets through. */
  private attemptHangs(): boolean {
    const { connectTimeout, timeout } = this.env.settings
    if (this.dialledAt === undefined || Number.isFinite(connectTimeout)) return false
    const allowance = Math.min(Math.max(timeout, MIN_ATTEMPT_MILLIS), MAX_ATTEMPT_MILLIS) * 2 ** this.restarts
    return this.env.timers.now() - this.dialledAt >= allowance
  }

  /** A link that has answered nothing counts as healthy once it has been greeted, and has lasted. */
  private isHealthy(link: Link): boolean {
    if (link.answered) return true
    return link.session.concurrency !== undefined && this.env.timers.now() - link.openedAt >= STABLE_MILLIS
  }

  private reconnect(): void {
    this.backoff = undefined
    this.env.count(Metrics.reconnects, 1)
    this.connect()
  }

  private backOff(failure: RetryInput): void {
    this.lastFailure = failure
    const final = asConnectFailure(failure)
    if (this.retry === false || isPermanent(final)) {
      this.stop(final)
      return
    }
    this.backoff ??= new Backoff(this.retry)
    const fiber = this.env.fibers.fork(this.backoff.wait(failure))
    const pause = [() => this.env.fibers.interrupt(fiber)]
    this.dials = pause
    fiber.addObserver((exit) => {
      if (this.dials !== pause) return
      this.dials = []
      if (Exit.isFailure(exit) || !exit.value) return this.stop(final)
      this.env.count(Metrics.reconnects, 1)
      this.connect()
    })
  }

  private stop(failure: ConnectFailure): void {
    if (this.stopped) return
    this.stopped = true
    this.refusal = failure
    this.abandonDials()
    this.queue.failAll(failure)
    this.changed.notify()
    this.finishIfDrained()
  }

  private finishIfDrained(): void {
    if (this.links.length > 0 || this.closed) return
    this.closed = true
    this.env.tracer(this.origin.label)?.("closed")
    this.env.timers.close()
    this.events.end()
    this.changed.notify()
  }

  private upgraded(link: Link): ConnectionError {
    const what = link.upgradedTo === "ws" ? "a WebSocket" : "a tunnel"
    const detail = `the connection has become ${what}, and takes no HTTP requests until that closes`
    return new ConnectionError({ reason: "Upgraded", origin: this.origin.label, detail, unprocessed: true })
  }
}
