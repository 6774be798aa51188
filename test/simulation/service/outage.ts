/** One spell of illness. It is fixed before the run, so that it is the same whatever a client does. */

const AILMENTS = ["hangs", "hangs", "500", "503", "slow", "dead"]

export class Outage {
  readonly from: number
  readonly until: number
  /** The replica that never gets well, if any. */
  readonly chronic: number | undefined
  private readonly ailment: string | undefined
  private readonly ill: Array<number>

  /** A server that `mayThrottle` can also answer 429, and ask for a pause. */
  constructor(
    private readonly world,
    { replicas, isSpared, mayThrottle }
  ) {
    const { random } = world
    const all = Array.from({ length: replicas }, (_, number) => number)
    this.from = random.pick([0, 100, 300])
    this.until = isSpared ? 0 : this.from + random.pick([300, 700])
    this.ailment = isSpared ? undefined : mayThrottle && random.chance(0.4) ? "throttles" : random.pick(AILMENTS)
    this.ill = random.chance(0.6) ? all : [random.pick(all)]
    this.chronic = !isSpared && replicas > 1 && random.chance(0.5) ? random.pick(this.ill) : undefined
    if (!isSpared) world.count(`outage ${this.ailment}`)
    world.note(`from ${this.from} to ${this.until} ms, of the replicas [${this.ill}], and for good of ${this.chronic}`)
  }

  get isOn(): boolean {
    return this.world.now >= this.from && this.world.now < this.until
  }

  get throttles(): boolean {
    return this.ailment === "throttles"
  }

  /** A load balancer is no replica, and is never ill. */
  ailmentOf(replica: number | undefined): string | undefined {
    const isChronic = this.chronic !== undefined && replica === this.chronic
    const isIll = this.isOn ? this.ill.includes(replica) : this.world.now >= this.from && isChronic
    return isIll ? this.ailment : undefined
  }
}
