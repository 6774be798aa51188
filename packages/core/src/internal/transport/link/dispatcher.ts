/** What a connection and a pool's route to an origin have in common: calls that wait, and links to take them. */

import { tracedAs } from "../../base/runtime/tracing.js"
import type { Origin } from "../../http/origin.js"
import type { Call, Route } from "../call/call.js"
import { CallQueue } from "../call/callQueue.js"
import { type ConnectFailure, type Dialed, dial } from "./dial.js"
import type { Env } from "./env.js"
import { obstacleToHttp1, overHttp1 } from "./http1Fallback.js"
import type { Link } from "./link.js"
import { StallGuard } from "./stallGuard.js"
import type { Plan } from "./transport.js"

export abstract class Dispatcher<L extends Link> {
  readonly origin: Origin
  readonly queue: CallQueue
  /** Replaced at each change, so that a loop over it may close links. */
  links: ReadonlyArray<L> = []
  lastFailure: Route["lastFailure"] = undefined
  /** The functions that abandon the attempts to connect that are under way. */
  dials: ReadonlyArray<() => void> = []
  protected readonly guard: StallGuard
  protected movedToHttp1 = false
  private pumping = false
  private movedAt = Number.NEGATIVE_INFINITY

  constructor(
    readonly env: Env,
    protected plan: Plan
  ) {
    this.origin = plan.origin
    this.queue = new CallQueue(env)
    this.guard = new StallGuard(env.timers, () => this.pump())
  }

  /** The link that takes this call now, if there is one. */
  protected abstract linkFor(call: Call): L | undefined
  /** Opens or closes links to suit what is left in the queue. */
  protected abstract adjust(): void
  protected abstract onMovedToHttp1(): void
  /** Makes the link of a dial that has succeeded, and calls `start`. */
  protected abstract establish(dialed: Dialed): void
  protected abstract failed(failure: ConnectFailure): void

  get openBodies(): number {
    return this.links.reduce((sum, link) => sum + link.openBodies, 0)
  }

  get active(): number {
    return this.links.reduce((sum, link) => sum + link.active, 0)
  }

  queueMovedAt(): number {
    return this.movedAt
  }

  onQueueMoved(): void {
    if (this.queue.size > 0) this.movedAt = this.env.timers.now()
  }

  onHttp1Required(): string | undefined {
    if (this.movedToHttp1) return undefined
    const plan = overHttp1(this.plan)
    if (plan === undefined) return obstacleToHttp1(this.env)
    this.plan = plan
    this.movedToHttp1 = true
    this.onMovedToHttp1()
    for (const link of this.links) if (link.multiplexes) link.dismiss()
    this.pump()
    return undefined
  }

  connect(): void {
    const asker = tracedAs(this.queue.nextToDialFor(this.dials.length === 0)?.attempt.caller)
    const abandon = dial(this.env, this.plan, asker, (result) => {
      this.dials = this.dials.filter((other) => other !== abandon)
      if ("stream" in result) this.establish(result)
      else this.failed(result)
    })
    this.dials = this.dials.concat(abandon)
  }

  /** Writes the waiting calls that can be written. */
  pump(): void {
    if (this.pumping) return
    this.pumping = true
    const { queue } = this
    for (let call = this.nextCall(); call !== undefined; call = this.nextCall()) {
      const link = this.linkFor(call)
      if (link === undefined) break
      queue.remove(call)
      link.send(call)
    }
    this.pumping = false
    this.adjust()
  }

  /** The waiting call whose turn it is. */
  protected nextCall(): Call | undefined {
    return this.queue.first
  }

  protected abandonDials(): void {
    const { dials } = this
    this.dials = []
    for (const abandon of dials) abandon()
  }

  protected start(link: L): void {
    this.links = this.links.concat(link)
    this.lastFailure = undefined
    link.session.start()
    if (!link.closed) link.onAvailable()
  }

  /** Writes a new call, unless it has to wait. */
  protected sendNow(call: Call): boolean {
    const link = this.queue.size === 0 ? this.linkFor(call) : undefined
    link?.send(call)
    return link !== undefined
  }
}
