/**
 * Chooses the replica for a call: the cheaper of two that are drawn at random. For a first try that takes constant time,
 * however many replicas there are.
 */

import type { Placement } from "../call/attempt.js"
import type { Call } from "../call/call.js"
import type { Replica, Totals } from "./replica.js"

/** After this many unsafe requests in a row, a trial stops waiting for a safe one. */
const MAX_UNSAFE_RUN = 20
/** The least time between two probes of a replica that is due for its trial. */
const PROBE_MILLIS = 1000

const isSafe = (call: Call): boolean => call.request.idempotent && call.upload?.isRepeatable !== false

export class Rotation {
  replicas: ReadonlyArray<Replica> = []
  /** Whether every replica is ill. An ejection then tells nothing, so the ejected get requests too. */
  panic = false
  private members: ReadonlyArray<Replica> = []
  /** Those that are to be probed once there is load for them. */
  private untested: Array<Replica> = []
  /** The address families that have been seen to work here. */
  private readonly families = new Set<number>()
  private last: Replica | undefined = undefined
  private nextTrialAt = Number.POSITIVE_INFINITY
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
    this.members = [proven, admitted, reachable].find((some) => some.length > 0) ?? replicas
    for (const replica of replicas) replica.inRotation = false
    for (const replica of this.members) replica.inRotation = true
    this.untested = replicas.filter(({ inRotation, health }) => !inRotation && !health.ejected)
    this.nextTrialAt = replicas.reduce((soonest, { health }) => Math.min(soonest, health.trialAt), Infinity)
  }

  onUp(replica: Replica): void {
    if (!replica.health.unreachable && this.families.has(replica.family)) return
    replica.health.unreachable = false
    this.families.add(replica.family)
    this.update()
  }

  /** Undefined only for a call that has been everywhere that it could go. */
  choose(call: Call, placement: Placement, now: number): Replica | undefined {
    if (placement.trail.tried.length > 0) return this.keep(this.another(placement, now))
    const safe = isSafe(call)
    this.unsafeRun = safe ? 0 : this.unsafeRun + 1
    // A call that was hedged while it waited for the addresses would lose its trial to the other copy.
    const suits = (safe || this.unsafeRun > MAX_UNSAFE_RUN) && !placement.trail.isHedged
    const trial = now >= this.nextTrialAt ? this.trialFor(call, suits, now) : undefined
    placement.trail.isTrial = trial !== undefined
    if (trial !== undefined) return trial

    const { last, members } = this
    // One request at a time needs only one connection.
    const isAlone = this.totals.active === 0 && last?.queued === 0
    if (isAlone && last.inRotation && last.isUp && last.health.failures === 0) return last
    this.untested.pop()?.probe()
    const at = this.draw(members.length)
    // A failure keeps requests away, so without this the next four, and the ejection, would be long in coming.
    if (safe && members[at].health.wantsCheck) {
      members[at].health.wantsCheck = false
      return members[at]
    }
    const chosen = this.cheaper(members, at, now)
    if (chosen.share > 0 || !chosen.wouldNeedRoom) return this.keep(chosen)
    // At `maxTotalConnections`, the replicas would take the sockets from each other for every request.
    const connected = members.filter(({ share }) => share > 0)
    return this.keep(this.pick(connected, now) ?? chosen)
  }

  /** A replica that is up, and would serve a call of this one's sooner. */
  refugeFrom(stuck: Replica, now: number): Replica | undefined {
    const isBetter = (other: Replica): boolean => other.isUp && (!stuck.isUp || other.queued < stuck.queued)
    return this.keep(this.pick(this.members.filter(isBetter), now))
  }

  /** A replica to connect to for the sake of a stuck one's calls. An ejected one will do if no other is left. */
  spareFor(stuck: Replica): Replica | undefined {
    const unused = this.replicas.filter((other) => other !== stuck && other.share === 0)
    return (
      unused.find((other) => other.inRotation || !other.health.ejected) ??
      (stuck.isUp ? undefined : unused.find(mayHaveRecovered))
    )
  }

  private keep(replica: Replica | undefined): Replica | undefined {
    this.last = replica ?? this.last
    return replica
  }

  /** For a retry, a hedge, or a call that its replica did not process. */
  private another(placement: Placement, now: number): Replica | undefined {
    const { members, replicas } = this
    const isUntried = (replica: Replica): boolean => !placement.trail.tried.includes(replica)
    const isUnvisited = (replica: Replica): boolean => !placement.hasVisited(replica)
    const isSpare = (replica: Replica): boolean =>
      (this.panic || !replica.health.ejected) && replica.share === 0 && isUntried(replica)
    const isUp = (replica: Replica): boolean => replica.isUp
    return (
      this.pick(members.filter(isUntried), now) ??
      this.pick(replicas.filter(isSpare), now) ??
      this.pick(members.filter(isUnvisited), now) ??
      this.pick(members.filter(isUp), now) ??
      this.pick(replicas.filter(isUnvisited), now)
    )
  }

  /** One that could not be connected to is probed first, which costs no request. */
  private trialFor(call: Call, suits: boolean, now: number): Replica | undefined {
    let chosen: Replica | undefined
    for (const replica of this.replicas) {
      const { health } = replica
      if (health.trialAt > now) continue
      if (health.unreachable) {
        health.trialAt = now + PROBE_MILLIS
        replica.probe()
      } else if (suits && chosen === undefined) {
        chosen = replica
        health.trial = call.id
        health.postponeTrial(now)
      }
    }
    this.update()
    return chosen
  }

  private pick(among: ReadonlyArray<Replica>, now: number): Replica | undefined {
    return among.length === 0 ? undefined : this.cheaper(among, this.draw(among.length), now)
  }

  private cheaper(among: ReadonlyArray<Replica>, at: number, now: number): Replica {
    const one = among[at]
    const other = among[(at + 1 + this.draw(among.length - 1)) % among.length]
    return one === other || one.cost(now) <= other.cost(now) ? one : other
  }

  private draw(count: number): number {
    return Math.floor(this.random() * count)
  }
}

const mayHaveRecovered = ({ health }: Replica): boolean => health.unreachable
