/**
 * An orphan is a call of a fill whose caller has left. The pool keeps it going, so that its answer is stored.
 *
 * One that others wait for stays for as long as they do. Any other is only a hope, and must cost no caller anything: it
 * ends after a time, when a shutdown begins, and as soon as a request has to wait for a connection.
 */

import { soon } from "../../base/runtime/eventLoop.js"
import type { Timer } from "../../base/runtime/timers.js"
import type { Lifetime } from "../../client/lifetime/lifetime.js"
import type { MakeWatcher, Request } from "../../client/request/request.js"
import type { Call } from "../../transport/call/call.js"
import type { BodyWatcher, CallWatcher } from "../../transport/call/watcher.js"

const LONGEST_LINGER = 10_000
const MOST_LINGERING = 32

const NO_WATCHER: CallWatcher = {}

/** The orphans of one pool that nobody waits for. */
export class Lingering {
  private readonly orphans = new Set<Orphan>()

  /** A call is dispatched right after its watchers are made, so a microtask later it has a connection or has to wait. */
  private readonly makeRoom: MakeWatcher = (call) => {
    soon(() => {
      if (call.route.isCrowded) for (const orphan of this.orphans) orphan.drop()
    })
    return NO_WATCHER
  }

  /** The same request, to which the orphans give way. */
  yieldingTo(request: Request): Request {
    return this.orphans.size === 0 ? request : request.watchedBy(this.makeRoom)
  }

  admits(call: Call, lifetime: Lifetime): boolean {
    return this.orphans.size < MOST_LINGERING && !lifetime.isShuttingDown && !call.route.isCrowded
  }

  has(orphan: Orphan): boolean {
    return this.orphans.has(orphan)
  }

  set(orphan: Orphan, lingers: boolean): void {
    if (lingers) this.orphans.add(orphan)
    else this.orphans.delete(orphan)
  }
}

export interface OrphanOwner {
  readonly isAwaited: boolean
  /** The call has failed, or has been dropped. */
  onOrphanLost(wasDropped: boolean): void
}

export class Orphan implements BodyWatcher {
  readonly seesWire = true
  private isOver = false
  private readonly limit: Timer
  private unwatch: (() => void) | undefined = undefined

  constructor(
    readonly call: Call,
    private readonly owner: OrphanOwner,
    private readonly lifetime: Lifetime,
    private readonly lingering: Lingering
  ) {
    this.limit = call.timers.timer(() => (owner.isAwaited ? this.limit.restart() : this.drop()))
  }

  start(): void {
    this.limit.set(LONGEST_LINGER)
    this.unwatch = this.lifetime.when("shutdown", () => this.owner.isAwaited || this.drop())
    this.call.body.watch(this)
    this.review()
  }

  /** Whether it is waited for may have changed. */
  review(): void {
    const { lingering } = this
    if (this.isOver) return
    if (this.owner.isAwaited) lingering.set(this, false)
    else if (lingering.has(this) || lingering.admits(this.call, this.lifetime)) lingering.set(this, true)
    else this.drop()
  }

  drop(): void {
    if (!this.end()) return
    this.owner.onOrphanLost(true)
    // This may be inside a callback of the call's own session.
    soon(() => this.call.endTakeover())
  }

  onEnd(how: string): void {
    if (this.end() && how !== "whole") this.owner.onOrphanLost(false)
  }

  /** False if it had ended already. */
  private end(): boolean {
    if (this.isOver) return false
    this.isOver = true
    this.limit.clear()
    this.unwatch?.()
    this.lingering.set(this, false)
    return true
  }
}
