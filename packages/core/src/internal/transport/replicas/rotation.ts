/**
 * Chooses the replica for a call: the cheaper of two that are drawn at random. That takes constant time, however many
 * replicas there are, unless few of them will do.
 */

import type { Placement } from "../call/attempt.js"
import type { Call } from "../call/call.js"
import type { Replica, Totals } from "./replica.js"
import { senderOf } from "./sender.js"

/** After this many unsafe requests in a row, a trial stops waiting for a safe one. */
const MAX_UNSAFE_RUN = 20
/** How many of the replicas that are known to be unreachable one call may try, in case they have come back. */
const MAX_LONG_SHOTS = 5

type Test = (replica: Replica) => boolean

const isSafe = (call: Call): boolean => call.request.idempotent && call.upload?.isRepeatable !== false

export class Rotation {
  replicas: ReadonlyArray<Replica> = []
  /** Whether every replica is ill. An ejection then tells nothing, so the ejected get requests too. */
  panic = false
  /** How many are ejected. */
  ejected = 0
  /** The replicas that requests are spread over. */
  private members: ReadonlyArray<Replica> = []
  private reachable: ReadonlyArray<Replica> = []
  /** The replicas of an address family that has not been seen to work, which are probed once there is load for them. */
  private untested: Array<Replica> = []
  /** The address families that have been seen to work here. */
  private readonly families = new Set<number>()
  private last: Replica | undefined = undefined
  /** No trial or probe is due before this. */
  private nextDueAt = Number.POSITIVE_INFINITY
  private unsafeRun = Number.POSITIVE_INFINITY

  constructor(
    private readonly totals: Totals,
    private readonly random: () => number
  ) {}

  /** Called after any change to the replicas, their health or `panic`. */
  update(): void {
    const { replicas, families, panic } = this
    const reachable = replicas.filter(({ health }) => !health.unreachable)
    const admitted = reachable.filter(({ health }) => panic || !health.ejected)
    const proven = admitted.filter(({ family }) => families.has(family))
    this.reachable = reachable
    this.members = [proven, admitted, reachable].find((some) => some.length > 0) ?? replicas
    for (const replica of replicas) replica.inRotation = false
    for (const replica of this.members) replica.inRotation = true
    this.untested = replicas.filter(({ inRotation, health }) => !inRotation && health.dueAt === Infinity)
    this.ejected = replicas.filter(({ health }) => health.ejected).length
    this.nextDueAt = replicas.reduce((soonest, { health }) => Math.min(soonest, health.dueAt), Infinity)
  }

  onConnected(replica: Replica): void {
    if (!replica.health.unreachable && this.families.has(replica.family)) return
    replica.health.onConnected()
    this.families.add(replica.family)
    this.update()
  }

  /** Keeps requests from a replica until it has accepted a connection. */
  onUnreachable({ health }: Replica, now: number): void {
    health.scheduleProbe(now)
    this.nextDueAt = Math.min(this.nextDueAt, health.dueAt)
    if (health.unreachable) return
    health.unreachable = true
    this.update()
  }

  /** Undefined only for a call that has been everywhere that it could go. */
  choose(call: Call, placement: Placement, now: number): Replica | undefined {
    const chosen = placement.trail.tried.length > 0 ? this.another(placement, now) : this.first(call, placement, now)
    if (chosen?.health.unreachable) placement.longShots++
    return chosen
  }

  /** The milliseconds until the first of the replicas in use has had the rest that it asked for. */
  restLeft(now: number): number {
    let soonest = Number.POSITIVE_INFINITY
    for (const { health } of this.members) {
      if (health.restsUntil <= now) return 0
      soonest = Math.min(soonest, health.restsUntil)
    }
    return soonest - now
  }

  /** A replica that is up, and would serve a call of this one's sooner. One that fails quickly only seems to. */
  refugeFrom(stuck: Replica, now: number): Replica | undefined {
    const isWell = ({ health }: Replica): boolean => !health.spared && !health.isAvoided(now)
    const isBetter = (other: Replica): boolean => other.isUp && isWell(other) && other.queued < stuck.queued
    if (stuck.isUp) return this.keep(this.pick(this.members, isBetter, now))
    const isUpAndWell = (other: Replica): boolean => other.isUp && isWell(other)
    return this.keep(this.pick(this.members, isUpAndWell, now) ?? this.pick(this.members, isUp, now))
  }

  /** A replica to connect to for the sake of a stuck one's calls. An unreachable one will do if no other is left. */
  standbyFor(stuck: Replica): Replica | undefined {
    const isUnused = (other: Replica): boolean => other !== stuck && other.sockets === 0
    const isStandby = (other: Replica): boolean =>
      isUnused(other) && (other.inRotation || !(other.health.ejected || other.health.unreachable))
    const mayBeBack = (other: Replica): boolean => isUnused(other) && other.health.unreachable
    return this.find(this.replicas, isStandby) ?? (stuck.isUp ? undefined : this.find(this.replicas, mayBeBack))
  }

  private keep(replica: Replica | undefined): Replica | undefined {
    this.last = replica ?? this.last
    return replica
  }

  /** For a request that has been nowhere yet. */
  private first(call: Call, { trail }: Placement, now: number): Replica | undefined {
    const safe = isSafe(call)
    this.unsafeRun = safe ? 0 : this.unsafeRun + 1
    // A call that was hedged while it waited for the addresses would lose its trial to the other copy.
    const suits = (safe || this.unsafeRun > MAX_UNSAFE_RUN) && !trail.isHedged
    const trial = now >= this.nextDueAt ? this.trialFor(call, suits, now) : undefined
    trail.isTrial = trial !== undefined
    if (trial !== undefined) return trial

    const { last, members, panic } = this
    // One request at a time needs only one connection.
    const isAlone = this.totals.active === 0 && last?.queued === 0
    const isWell = isAlone && last.health.failures === 0 && !last.health.isAvoided(now)
    if (isWell && last.inRotation && last.isUp) return last
    this.untested.pop()?.probe()
    const at = this.draw(members.length)
    const { health } = members[at]
    // A failure keeps requests away, so without this the next four, and the ejection, would be long in coming.
    if (safe && health.wantsCheck && (panic || !health.isIll())) {
      health.wantsCheck = false
      return members[at]
    }
    // Otherwise one tenant's spent quota would crowd all the others onto the last replica that it had not asked.
    if (suits && health.mayBeAsked(now) && senderOf(call) !== health.refusedSender) {
      health.onAsked(now)
      return members[at]
    }
    let chosen = cheaper(members[at], members[(at + 1 + this.draw(members.length - 1)) % members.length], now)
    // A replica that fails quickly has no load, so its cost alone would win it requests from the busy ones.
    if (!panic && chosen.health.isAvoided(now)) {
      chosen = this.pick(members, (other) => !other.health.isAvoided(now), now) ?? chosen
    }
    if (chosen.sockets > 0 || !chosen.wouldNeedRoom) return this.keep(chosen)
    // At `maxTotalConnections`, the replicas would take the sockets from each other for every request.
    const isConnected = (other: Replica): boolean => other.sockets > 0 && (panic || !other.health.isAvoided(now))
    return this.keep(this.pick(members, isConnected, now) ?? chosen)
  }

  /** For a retry, a hedge, or a call that its replica did not process. */
  private another(placement: Placement, now: number): Replica | undefined {
    const mayGamble = placement.longShots < MAX_LONG_SHOTS
    const replicas = mayGamble ? this.replicas : this.reachable
    const members = replicas.length > 0 ? this.members : replicas
    const isUntried = (replica: Replica): boolean => !placement.trail.tried.includes(replica)
    const isPromising = (replica: Replica): boolean => !replica.health.isAvoided(now) && isUntried(replica)
    const isUnvisited = (replica: Replica): boolean => !placement.hasVisited(replica)
    const isStandby = (replica: Replica): boolean =>
      (this.panic || !(replica.health.ejected || replica.health.unreachable)) &&
      replica.sockets === 0 &&
      isUntried(replica)
    return this.keep(
      this.pick(members, isPromising, now) ??
        this.pick(members, isUntried, now) ??
        this.pick(replicas, isStandby, now) ??
        this.pick(members, isUnvisited, now) ??
        this.pick(this.members, isUp, now) ??
        this.pick(replicas, isUnvisited, now)
    )
  }

  /**
   * Gives an ejected replica whose trial this call is to be. One that is unreachable is probed first, which costs no
   * request. Each call starts at most one probe, of the replica that has been due for longest.
   */
  private trialFor(call: Call, suits: boolean, now: number): Replica | undefined {
    let tried: Replica | undefined
    let probed: Replica | undefined
    this.nextDueAt = Number.POSITIVE_INFINITY
    for (const replica of this.replicas) {
      const { dueAt, unreachable } = replica.health
      this.nextDueAt = Math.min(this.nextDueAt, dueAt)
      if (dueAt > now) continue
      if (!unreachable) tried ??= suits ? replica : undefined
      else if (probed === undefined || dueAt < probed.health.dueAt) probed = replica
    }
    probed?.health.scheduleProbe(now)
    probed?.probe()
    if (tried === undefined) return undefined
    tried.health.trial = call.id
    tried.health.postponeTrial(now)
    return tried
  }

  /** The cheaper of two that pass the test. */
  private pick(among: ReadonlyArray<Replica>, test: Test, now: number): Replica | undefined {
    const one = this.find(among, test)
    return one && cheaper(one, this.find(among, (other) => other !== one && test(other)) ?? one, now)
  }

  /** The first that passes the test, from a random start. */
  private find(among: ReadonlyArray<Replica>, test: Test): Replica | undefined {
    const start = this.draw(among.length)
    for (let step = 0; step < among.length; step++) {
      const replica = among[(start + step) % among.length]
      if (test(replica)) return replica
    }
    return undefined
  }

  private draw(count: number): number {
    return Math.floor(this.random() * count)
  }
}

const isUp: Test = (replica) => replica.isUp

const cheaper = (one: Replica, other: Replica, now: number): Replica =>
  one === other || one.cost(now) <= other.cost(now) ? one : other
