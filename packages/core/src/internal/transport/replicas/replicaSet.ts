/**
 * The route to an origin that has several addresses. It assigns each call to a replica, and moves those that have not
 * been processed when their replica fails, stalls or leaves.
 *
 * A call waits in this route's own queue only while the addresses are being read.
 */
import type { StreamError } from "../../../Errors.js"
import { detailOf, forGood } from "../../base/errors.js"
import type { Timer } from "../../base/runtime/timers.js"
import { labelOf, type Origin } from "../../http/origin.js"
import type { Loss } from "../../protocol/contract.js"
import { closedForGood } from "../../protocol/losses.js"
import { Placement, Trail } from "../call/attempt.js"
import type { Call, Route } from "../call/call.js"
import { CallQueue } from "../call/callQueue.js"
import type { ConnectFailure } from "../link/dial.js"
import type { Env } from "../link/env.js"
import type { Plan } from "../link/transport.js"
import { isBlocked } from "../policy/table.js"
import { type Capacity, isOutOfFiles, SHED_PAUSE_MILLIS } from "../pool/capacity.js"
import { type OriginPool, type OriginPoolOwner, queueIsFull } from "../pool/originPool.js"
import type { PooledLink } from "../pool/pooledLink.js"
import type { PoolSettings } from "../pool/settings.js"
import { Discovery, type DiscoveryOwner } from "./discovery.js"
import { Ejector } from "./ejector.js"
import { HEAD_START_MILLIS, Replica, type ReplicaOwner, Totals } from "./replica.js"
import { Rotation } from "./rotation.js"
import type { BalanceSettings, HostAndPort } from "./settings.js"

export interface ReplicaSetOwner extends Omit<OriginPoolOwner, "remember" | "forget"> {
  /** The set has a call, a link or an attempt again. */
  remember(set: ReplicaSet): void
  /** The set has no call, link or attempt left. What it knows of its replicas is still worth keeping. */
  shelve(set: ReplicaSet): void
  random(): number
}

const placementOf = (call: Call): Placement<Replica> => call.attempt.placement as Placement<Replica>

export class ReplicaSet implements Route, ReplicaOwner, DiscoveryOwner {
  readonly env: Env
  readonly settings: PoolSettings
  readonly capacity: Capacity
  readonly origin: Origin
  readonly totals = new Totals()
  readonly queue: CallQueue
  /** The replicas that have a call, a link or an attempt, whether they are still listed or not. */
  readonly live = new Set<OriginPool>()
  private failure: ConnectFailure | undefined = undefined
  /** The replica that gave `failure`, unless `allowAddress` refused to dial it. */
  private failedReplica: Replica | undefined = undefined
  private listed = new Map<string, Replica>()
  private readonly rotation: Rotation
  private readonly ejector: Ejector
  private readonly discovery: Discovery
  /** Limits how long calls wait for a new list of addresses, when the old one could serve them. */
  private readonly listTimeout: Timer
  private used = false

  constructor(
    private readonly owner: ReplicaSetOwner,
    readonly key: string,
    private readonly plan: Plan,
    balance: BalanceSettings
  ) {
    this.env = owner.env
    this.settings = owner.settings
    this.capacity = owner.capacity
    this.origin = plan.origin
    this.queue = new CallQueue(this.env)
    this.rotation = new Rotation(this.totals, () => owner.random())
    this.ejector = new Ejector(this.env, this.rotation, () => this.discovery.onOutage())
    this.discovery = new Discovery(this.env, this.origin, balance, this)
    this.listTimeout = this.env.timers.timer(() => this.serve())
  }

  get replicas(): ReadonlyArray<Replica> {
    return this.rotation.replicas
  }

  get closed(): boolean {
    return this.owner.closed
  }

  get isCrowded(): boolean {
    return this.replicas.some((replica) => replica.isCrowded)
  }

  get isUp(): boolean {
    return this.replicas.some((replica) => replica.isUp)
  }

  get lastFailure(): Route["lastFailure"] {
    return this.failure ?? [...this.live].find((replica) => replica.lastFailure !== undefined)?.lastFailure
  }

  get openBodies(): number {
    return this.replicas.reduce((sum, replica) => sum + replica.openBodies, 0)
  }

  get restLeft(): number {
    return this.rotation.restLeft(this.env.timers.now())
  }

  get backlog(): number {
    return this.totals.backlog + this.queue.size
  }

  queueMovedAt(call: Call): number {
    return placementOf(call).replica?.queueMovedAt() ?? Number.NEGATIVE_INFINITY
  }

  dispatch(call: Call): void {
    if (this.closed) {
      call.fail(forGood(closedForGood(this.origin.label)))
      return
    }
    this.used = true
    call.attempt.placement ??= new Placement(call.attempt.trail ?? new Trail())
    if (!this.discovery.isStale) this.assign(call, true)
    else if (this.backlog >= this.settings.maxQueued) call.fail(queueIsFull(this.origin.label, this.settings.maxQueued))
    else {
      this.discovery.read()
      this.hold(call)
    }
  }

  withdraw(call: Call): void {
    const { replica } = placementOf(call)
    if (replica !== undefined) replica.withdraw(call)
    else {
      this.queue.remove(call)
      this.onQueueChanged()
    }
  }

  replays(call: Call, error: StreamError | Loss): boolean {
    return placementOf(call).replica?.replays(call, error) ?? false
  }

  close(why?: string): ReadonlyArray<PooledLink> {
    this.discovery.stop()
    this.listTimeout.clear()
    this.queue.failAll(closedForGood(this.origin.label))
    return [...this.live].flatMap((replica) => replica.close(why))
  }

  takeUse(): boolean {
    const { used } = this
    this.used = false
    return this.totals.active > 0 || (used && this.live.size > 0)
  }

  onAddresses(addresses: ReadonlyArray<HostAndPort>): void {
    const before = this.listed
    this.listed = new Map()
    for (const address of addresses) {
      const key = labelOf(address)
      this.listed.set(key, before.get(key) ?? new Replica(this, address, this.plan))
    }
    this.rotation.replicas = [...this.listed.values()]
    this.ejector.onListed(this.replicas.some(({ key }) => !before.has(key)))
    for (const replica of before.values()) {
      if (this.listed.has(replica.key)) continue
      replica.inRotation = false
      this.env.tracer(replica.origin.label)?.("no longer listed")
      this.evacuate(replica)
      for (const link of replica.links) link.retire()
    }
    this.serve()
  }

  onNoAddresses(failure: ConnectFailure): void {
    const { label } = this.origin
    this.env.tracer(label)?.(`could not read its addresses (${detailOf(failure)})`)
    if (this.replicas.length > 0) this.serve()
    else if (isOutOfFiles(failure) && this.capacity.shed()) {
      this.env.timers.timer(() => this.discovery.read()).set(SHED_PAUSE_MILLIS)
    } else {
      this.queue.failAll(failure)
      this.onQueueChanged()
    }
  }

  onUp(replica: Replica): void {
    this.failure = undefined
    this.ejector.onConnected(replica)
    for (const other of this.replicas) if (other.isStuck && other !== replica) this.rescue(other)
  }

  onStuck(replica: Replica): void {
    if (!replica.isUp && replica.dials.length > 0 && !replica.health.unreachable) this.onSlowToConnect(replica)
    this.rescue(replica)
    if (replica.queue.size > 0) this.rotation.standbyFor(replica)?.probe()
  }

  onUnreachable(replica: Replica, failure: ConnectFailure): void {
    // A refusal by `allowAddress` is final, so it must not hide the failure of a replica that may come back.
    const other = this.failedReplica
    const hides = isBlocked(failure) && other !== undefined && other !== replica && this.listed.get(other.key) === other
    if (!hides || this.failure === undefined) {
      this.failure = failure
      this.failedReplica = isBlocked(failure) ? undefined : replica
    }
    this.ejector.onUnreachable(replica, detailOf(failure))
    if (replica.health.unreachable) this.evacuate(replica)
  }

  onSlowToConnect(replica: Replica): void {
    this.rotation.onUnreachable(replica, this.env.timers.now())
  }

  onGoodAnswer(replica: Replica, call: Call): void {
    if (replica.inRotation || replica.health.trial === call.id) this.ejector.onGoodAnswer(replica, call)
  }

  onFailure(replica: Replica, call: Call, what: string, excused: number): void {
    if (this.ejector.onFailure(replica, call, what, excused)) this.evacuate(replica)
  }

  onRefusal(replica: Replica): void {
    this.ejector.onRefusal(replica)
  }

  onTrialUndecided(replica: Replica): void {
    this.ejector.hasten(replica)
  }

  remember(replica: OriginPool): void {
    this.live.add(replica)
    this.owner.remember(this)
  }

  forget(replica: OriginPool): void {
    this.live.delete(replica)
    this.onQueueChanged()
  }

  /** Each replica remembers this for itself. */
  rememberHttp1(): void {}

  countReplay(): void {
    this.owner.countReplay()
  }

  /** A call that has nowhere to go may wait for the addresses that the outage has caused to be read. */
  private assign(call: Call, mayWait: boolean): void {
    const placement = placementOf(call)
    const previous = placement.replica
    const replica =
      this.rotation.choose(call, placement, this.env.timers.now()) ??
      (previous?.inRotation && !previous.health.unreachable ? previous : undefined)
    if (replica !== undefined) {
      placement.moveTo(replica)
      replica.dispatch(call)
    } else if (mayWait && this.discovery.isReading) this.hold(call)
    else call.fail(this.failure ?? closedForGood(this.origin.label))
  }

  private hold(call: Call): void {
    placementOf(call).replica = undefined
    this.owner.remember(this)
    this.queue.add(call)
    this.onQueueChanged()
    if (this.replicas.length > 0 && !this.listTimeout.isSet) this.listTimeout.set(HEAD_START_MILLIS)
  }

  private serve(): void {
    const { queue } = this
    this.listTimeout.clear()
    this.discovery.isStale = false
    for (const call of queue.takeAll()) this.assign(call, false)
    this.onQueueChanged()
  }

  private evacuate(replica: Replica): void {
    for (const call of replica.evacuate()) this.assign(call, true)
  }

  private rescue(stuck: Replica): void {
    const now = this.env.timers.now()
    for (let call = stuck.queue.first; call !== undefined; call = stuck.queue.first) {
      const refuge = this.rotation.refugeFrom(stuck, now)
      if (refuge === undefined) break
      stuck.handBack(call)
      placementOf(call).moveTo(refuge)
      refuge.dispatch(call)
    }
    stuck.pump()
  }

  private onQueueChanged(): void {
    if (this.queue.size === 0 && this.live.size === 0) this.owner.shelve(this)
  }
}
