/** Takes ill replicas out of the rotation, and lets them back in. One always stays in. */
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

  /** Says whether the failure has ejected it. */
  onFailure(replica: Replica, call: Call, what: string): boolean {
    const { health } = replica
    const isEnough = health.fail()
    if (health.trial === call.id && !replica.inRotation) return this.eject(replica, `its trial failed: ${what}`)
    if (!isEnough || !replica.inRotation) return false
    return this.eject(replica, `${health.failures} failures in a row, the last: ${what}`)
  }

  onUnreachable(replica: Replica, what: string): void {
    this.eject(replica, what)
    replica.health.unreachable = replica.health.ejected || !replica.isUp
    this.rotation.update()
  }

  onGoodAnswer(replica: Replica, call: Call): void {
    const { rotation } = this
    const { health } = replica
    health.wantsCheck = false
    // An answer to a request from before its ejection proves nothing.
    const isBack = health.ejected && (health.trial === call.id || replica.inRotation)
    if (isBack) this.readmit(replica)
    if (rotation.panic) {
      rotation.panic = false
      // What ailed them all has passed, and this one should not bear the whole load.
      this.hastenTrials()
    } else if (isBack) rotation.update()
  }

  /** The list of replicas has changed. */
  onListed(hasNew: boolean): void {
    const { rotation } = this
    if (hasNew) rotation.panic = false
    if (rotation.replicas.every(({ health }) => health.ejected)) this.readmit(rotation.replicas[0])
    rotation.update()
  }

  /** Makes an ejected replica's trial due now. */
  hasten(replica: Replica): void {
    if (!replica.health.ejected) return
    replica.health.trialAt = this.env.timers.now()
    this.rotation.update()
  }

  private hastenTrials(): void {
    const now = this.env.timers.now()
    for (const { health } of this.rotation.replicas) if (health.ejected) health.trialAt = now
    this.rotation.update()
  }

  private eject(replica: Replica, why: string): boolean {
    const { env, rotation } = this
    const { health, origin } = replica
    const isWell = (other: Replica): boolean =>
      other !== replica && other.inRotation && !other.health.ejected && !other.health.unreachable
    if (rotation.panic || !rotation.replicas.some(isWell)) {
      if (!rotation.panic) {
        env.tracer(origin.label)?.(`not ejected, as no other replica is well (${why})`)
        rotation.panic = true
        this.hastenTrials()
      }
      this.onOutage()
      return false
    }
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
