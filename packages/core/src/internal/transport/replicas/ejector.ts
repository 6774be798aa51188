/**
 * Takes ill replicas out of the rotation, and lets them back in.
 *
 * At most half are out at a time. A fault that more of them have is most likely one that they share, and when it has
 * passed, the few that were left could not bear the load. The other ill ones are spared: they stay in, and are avoided.
 */
import * as Metrics from "../../../Metrics.js"
import type { Call } from "../call/call.js"
import type { Env } from "../link/env.js"
import type { Replica } from "./replica.js"
import type { Rotation } from "./rotation.js"

export class Ejector {
  constructor(
    private readonly env: Env,
    private readonly rotation: Rotation,
    /** Told of each failure that leaves no replica well. */
    private readonly onOutage: () => void
  ) {}

  /** Says whether the calls that wait for it should now go elsewhere. The `excused` failures do not count against it. */
  onFailure(replica: Replica, call: Call, what: string, excused: number): boolean {
    const { health } = replica
    const wasTrial = health.trial === call.id
    if (wasTrial) health.trial = undefined
    health.fail(this.env.timers.now())
    if (wasTrial && !replica.inRotation) return this.eject(replica, `its trial failed: ${what}`)
    if (!health.isIll(excused) || !replica.inRotation) return false
    return this.eject(replica, `${health.failures} failures in a row, the last: ${what}`)
  }

  onUnreachable(replica: Replica, what: string): void {
    this.eject(replica, what)
    if (replica.health.ejected || !replica.isUp) this.rotation.onUnreachable(replica, this.env.timers.now())
  }

  onGoodAnswer(replica: Replica, call: Call): void {
    const { rotation } = this
    const { health } = replica
    // What ailed them all has passed, so the ejected are most likely well too.
    const hasPassed = rotation.panic || health.spared
    health.onGoodAnswer()
    // An answer to a request from before its ejection proves nothing.
    const isBack = health.ejected && (health.trial === call.id || replica.inRotation)
    if (isBack) this.readmit(replica)
    rotation.panic = false
    if (hasPassed) this.hastenTrials()
    else if (isBack) rotation.update()
  }

  /** If all that are in use turn requests away, an ejected one may do better. They are tried ever more rarely. */
  onRefusal({ health: { refusals } }: Replica): void {
    const { ejected, replicas } = this.rotation
    if (ejected === 0 || refusals < 2 || !Number.isInteger(Math.log2(refusals))) return
    if (replicas.every(({ inRotation, health }) => !inRotation || health.refusals > 0)) this.hastenTrials()
  }

  onConnected(replica: Replica): void {
    const { unreachable, spared } = replica.health
    this.rotation.onConnected(replica)
    if (unreachable && spared) this.hastenTrials()
    else if (unreachable) this.hasten(replica)
  }

  /** The list of replicas has changed. */
  onListed(hasNew: boolean): void {
    const { rotation } = this
    if (hasNew) rotation.panic = false
    const ejected = rotation.replicas.filter(({ health }) => health.ejected)
    for (const replica of ejected.slice(this.mostEjected)) this.readmit(replica)
    rotation.update()
  }

  /** Makes an ejected replica's trial due now. */
  hasten(replica: Replica): void {
    if (!replica.health.ejected) return
    replica.health.dueAt = this.env.timers.now()
    this.rotation.update()
  }

  private get mostEjected(): number {
    return Math.floor(this.rotation.replicas.length / 2)
  }

  private hastenTrials(): void {
    const now = this.env.timers.now()
    for (const { health } of this.rotation.replicas) if (health.ejected) health.dueAt = now
    this.rotation.update()
  }

  /** Says whether the replica has just been ejected or spared, with a well one left to take its calls. */
  private eject(replica: Replica, why: string): boolean {
    const { env, rotation } = this
    const { health, origin } = replica
    const isWell = (other: Replica): boolean =>
      other !== replica &&
      other.inRotation &&
      !(other.health.ejected || other.health.spared || other.health.unreachable)
    if (rotation.panic || !rotation.replicas.some(isWell)) {
      if (!rotation.panic) {
        env.tracer(origin.label)?.(`not ejected, as no other replica is well (${why})`)
        rotation.panic = true
        this.hastenTrials()
      }
      this.onOutage()
      return false
    }
    if (!health.ejected && rotation.ejected >= this.mostEjected) {
      if (health.spared) return false
      health.spared = true
      env.tracer(origin.label)?.(`not ejected, as no more than half of the replicas may be (${why})`)
      return true
    }
    health.trial = undefined
    const millis = health.eject(env.timers.now())
    rotation.update()
    env.count(Metrics.ejections, 1)
    env.tracer(origin.label)?.(`ejected for ${Math.round(millis / 1000)} s (${why})`)
    return true
  }

  private readmit(replica: Replica): void {
    replica.health.readmit(this.env.timers.now())
    replica.latency.forget()
    this.env.tracer(replica.origin.label)?.("no longer ejected")
  }
}
