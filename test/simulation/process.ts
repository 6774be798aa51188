/**
 * The client's process, which can stall as it does under `execSync`. Time and the peers go on, while its timers and its
 * input wait. When it runs again, its overdue timers come before its input, as they do in Node's event loop.
 */
export class Process {
  isStalled = false
  private stalls = false
  resumedAt = -1
  private readonly timers: Array<() => void> = []
  private readonly inputs = []

  constructor(private readonly world) {}

  allowStalls(): void {
    const { world } = this
    this.stalls = true
    if (world.fault(0.25)) world.after(world.moment(), () => this.stall())
  }

  /** Called as a peer is about to answer, which is when a stall sets input against a timeout. */
  mayStall(probability: number): void {
    if (this.stalls && this.world.fault(probability)) this.stall()
  }

  /** A timer of the client or its user. */
  after(millis: number, run: () => void): void {
    this.world.after(millis, () => (this.isStalled ? this.timers.push(run) : run()))
  }

  /** Keeps input for the end of the stall. `look` runs first, while the client is still as the stall found it. */
  hold(deliver: () => void, look?: () => void): void {
    this.inputs.push({ deliver, look })
  }

  private stall(): void {
    // A process that stalled again between its timers and its input would have its fibers run, and its input wait.
    if (this.isStalled || this.resumedAt === this.world.now) return
    this.isStalled = true
    this.world.count("process stalls")
    this.world.after(this.world.random.pick([50, 300, 1200, 6000, 20_000]), () => this.resume())
  }

  private resume(): void {
    this.world.note("the process runs again")
    this.isStalled = false
    this.resumedAt = this.world.now
    const inputs = this.inputs.splice(0)
    for (const { look } of inputs) look?.()
    for (const run of this.timers.splice(0)) run()
    // A timer only wakes its fiber, so input takes its turn behind those fibers.
    for (const { deliver } of inputs) this.world.scheduler.scheduleTask(deliver)
  }
}
