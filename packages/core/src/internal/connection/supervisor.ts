/**
 * Keeps one connection alive: dials, queues calls while it is down, and reconnects on the Schedule.
 *
 * - At most one of `current` and `abandonAttempt` is set. Links that a GOAWAY retired drain beside them.
 * - A call is written at most once.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Schedule from "effect/Schedule"
import * as Compat from "#effect"
import { ConnectionError } from "../../Errors.js"
import * as Metrics from "../../Metrics.js"
import type { Call, Route } from "../call/call.js"
import { CallQueue } from "../call/callQueue.js"
import { type ConnectFailure, type Dialed, dial } from "../link/dial.js"
import type { Env } from "../link/env.js"
import { obstacleToHttp1, overHttp1 } from "../link/http1Fallback.js"
import { Link, type LinkOwner } from "../link/link.js"
import { StallGuard } from "../link/stallGuard.js"
import type { Plan } from "../link/transport.js"
import type { Origin } from "../message/origin.js"
import type { Loss } from "../protocol/contract.js"
import { asConnectFailure, closedForGood, closedLocally, forGood, isCertificateRefusal } from "../protocol/losses.js"
import { Signal } from "../runtime/signal.js"
import { EventHub } from "./eventHub.js"
import type { Event, RetryInput } from "./events.js"

/** A link that has answered nothing counts as healthy once it has been greeted, and has lasted this long. */
const HEALTHY_MILLIS = 1000
/** The bounds on how long a first attempt with no `connectTimeout` may hang before a request that gives up restarts it. */
const MIN_ATTEMPT_MILLIS = 1000
const MAX_ATTEMPT_MILLIS = 10_000

export class Supervisor implements Route, LinkOwner {
  readonly origin: Origin
  readonly events = new EventHub<Event>()
  /** Notified when the connection comes up, stops or closes. */
  readonly changed = new Signal()
  readonly queue: CallQueue
  links: Array<Link> = []
  current: Link | undefined = undefined
  lastFailure: RetryInput | undefined = undefined
  /** Why new requests are refused. It is set by `shutdown`, `close` and the end of the Schedule. */
  refusal: ConnectFailure | undefined = undefined
  /** No link will be opened again. */
  stopped = false
  shuttingDown = false
  closed = false
  private abandonAttempt: (() => void) | undefined = undefined
  private driver: Compat.Driver<RetryInput> | undefined = undefined
  /** When the attempt that is under way began. */
  private dialledAt: number | undefined = undefined
  private restarts = 0
  private pumping = false
  private movedToHttp1 = false
  private readonly guard: StallGuard

  constructor(
    readonly env: Env,
    private plan: Plan,
    private readonly retry: Schedule.Schedule<unknown, RetryInput> | false
  ) {
    this.origin = plan.origin
    this.queue = new CallQueue(env)
    this.guard = new StallGuard(env.timers, () => this.pump())
  }

  get isUp(): boolean {
    return this.current !== undefined
  }

  get openBodies(): number {
    return this.links.reduce((sum, link) => sum + link.openBodies, 0)
  }

  connect(): void {
    this.dialledAt = this.env.timers.now()
    this.abandonAttempt = dial(this.env, this.plan, (result) => {
      this.abandonAttempt = this.dialledAt = undefined
      this.restarts = 0
      if ("stream" in result) this.establish(result)
      else {
        this.events.publish({ _tag: "Error", error: result })
        this.backOff(result)
      }
    })
  }

  dispatch(call: Call): void {
    const link = this.current
    if (this.refusal !== undefined) call.fail(forGood(this.refusal))
    else if (this.queue.size === 0 && link?.accepts(call) && this.guard.allowsWrite()) link.send(call)
    else if (link?.upgradedTo !== undefined) call.fail(this.upgraded(link))
    else this.queue.add(call)
  }

  withdraw(call: Call): void {
    this.queue.remove(call)
    this.current?.session.suspect?.()
    this.pump()
    if (this.stopped || !this.attemptHangs()) return
    this.restarts++
    this.abandonAttempt?.()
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

  onHttp1Required(link: Link): string | undefined {
    if (this.movedToHttp1) return undefined
    const plan = overHttp1(this.plan)
    if (plan === undefined) return obstacleToHttp1(this.env)
    this.plan = plan
    if (this.current === undefined && !this.stopped) {
      // The attempt that is under way still offers HTTP/2.
      this.abandonAttempt?.()
      this.connect()
    }
    this.movedToHttp1 = true
    for (const each of this.links) if (each.protocol === link.protocol) each.dismiss()
    return undefined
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

  /** Refuses new requests, and closes when those accepted have finished or the time is up. */
  shutdown(millis: number): void {
    if (this.closed) return
    this.env.timers.deadline(() => this.close(`shutdownTimeout (${millis} ms) passed`)).set(millis)
    this.shuttingDown = true
    this.refusal ??= closedForGood(this.origin.label)
    this.changed.notify()
    this.pump()
  }

  close(why?: string): void {
    this.stop(closedForGood(this.origin.label))
    for (const link of this.links) link.session.destroy(closedLocally(this.origin.label, why))
  }

  private establish(dialed: Dialed): void {
    const link = new Link(this.env, this.origin, dialed, this)
    this.current = link
    this.links = this.links.concat(link)
    this.lastFailure = undefined
    this.events.publish({ _tag: "Up", protocol: link.protocol })
    this.guard.reset()
    link.session.start()
    this.pump()
    this.changed.notify()
  }

  private pump(): void {
    if (this.pumping) return
    this.pumping = true
    const { queue } = this
    for (let call = queue.first; call !== undefined && this.current?.accepts(call); call = queue.first) {
      if (!this.guard.allowsWrite()) break
      queue.remove(call)
      this.current.send(call)
    }
    this.pumping = false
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

  private isHealthy(link: Link): boolean {
    if (link.answered) return true
    return link.session.concurrency !== undefined && this.env.timers.now() - link.openedAt >= HEALTHY_MILLIS
  }

  private reconnect(): void {
    this.driver = undefined
    this.env.count(Metrics.reconnects, 1)
    this.connect()
  }

  private backOff(failure: RetryInput): void {
    this.lastFailure = failure
    const final = asConnectFailure(failure)
    if (this.retry === false || final.reason === "Certificate" || final.reason === "InvalidOptions") {
      this.stop(final)
      return
    }
    this.driver ??= Effect.runSync(Compat.driver(this.retry))
    const fiber = this.env.fibers.fork(this.driver.next(failure))
    let abandoned = false
    this.abandonAttempt = () => {
      abandoned = true
      this.env.fibers.interrupt(fiber)
    }
    fiber.addObserver((exit) => {
      if (this.stopped || abandoned) return
      if (Exit.isFailure(exit)) return this.stop(final)
      this.env.count(Metrics.reconnects, 1)
      this.connect()
    })
  }

  private stop(failure: ConnectFailure): void {
    if (this.stopped) return
    this.stopped = true
    this.refusal = failure
    this.abandonAttempt?.()
    this.abandonAttempt = undefined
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
    const message = `${this.origin.label}: the connection has become ${what}, and takes no HTTP requests until that closes`
    return new ConnectionError({ reason: "Upgraded", message, unprocessed: true })
  }
}
