/** The server's end of one mock socket, with the faults that know no protocol: splits, stalls, silence and hang-ups. */

/** No reader is made to pause by this little, so the client must see all of it in one read. */
const SMALL_READ = 16_384

export class Wire {
  onBytes = (_bytes: Buffer) => {}
  /** Set once a body ends with the connection. No client can tell a FIN inside such a body from its end. */
  endIsMeaningful = false
  /** The times between which the client wrote the bytes that `onBytes` was last given. */
  written = { from: 0, until: 0 }
  private takenAt: number
  private readonly queue = []
  private busy = false
  private ended = false
  private dropped = false
  private silent = false
  private deafUntil = 0
  /** When input was last said to be waiting. It is in the client's buffer, so no fault can take it back. */
  private waitingAt = -1
  private bytesToFault: number
  private readonly splitChance: number

  constructor(
    private readonly world,
    readonly attempt,
    private readonly clientEnd
  ) {
    const { random } = world
    this.takenAt = world.now
    this.splitChance = random.pick([0, 0.3, 0.6])
    this.bytesToFault = world.fault(0.2) ? random.int(0, random.pick([100, 400, 2000, 200_000])) : Infinity
    if (world.fault(0.12)) world.after(world.moment(), () => this.misbehave())
    if (world.timesOut && world.fault(0.15)) world.after(world.moment(), () => this.goSilent())
    this.read()
  }

  get host(): string {
    return this.attempt.address.host
  }

  /** Whether the client still means to use it. */
  get isInUse(): boolean {
    return !this.clientEnd.finished
  }

  /**
   * `onArrival` is called if the last byte reaches a socket that the client still has open. `onWaiting` is called if
   * the bytes are there to be read as a stall of the process ends, before any of the client's timers has run.
   */
  send(bytes: Buffer, { onArrival, onWaiting } = {}): void {
    this.enqueue({ bytes, onArrival, onWaiting })
  }

  wait(millis: number): void {
    if (millis > 0) this.enqueue({ millis })
  }

  end(): void {
    this.enqueue({ last: () => this.hangUp() })
  }

  reset(): void {
    this.enqueue({ last: () => this.drop() })
  }

  /** As when a NAT forgets the connection: nothing passes either way again, not even a FIN or a reset. */
  goSilent(): void {
    if (this.ended || this.clientEnd.isGone) return
    if (this.waitingAt === this.world.now) return void this.world.after(1, () => this.goSilent())
    this.world.count("peer goes silent")
    this.silent = this.ended = true
  }

  /** The server's process ends, with whatever it had yet to send. */
  crash(): void {
    const { world } = this
    if (this.dropped || this.clientEnd.isGone) return
    if (world.process.isStalled) world.process.hold(() => this.crash())
    else if (this.waitingAt === world.now) world.after(1, () => this.crash())
    else this.drop()
  }

  /** As after a restart that the client has not heard of: the next bytes are answered with a reset. */
  forget(): void {
    this.onBytes = () => this.reset()
  }

  private misbehave(): void {
    const { world } = this
    if (this.silent || this.dropped || this.clientEnd.isGone) return
    if (world.process.isStalled) return void world.process.hold(() => this.misbehave())
    if (this.waitingAt === world.now) return void world.after(1, () => this.misbehave())
    const fault = world.random.pick(["drop", "drop", "hang-up", "hang-up", "stall", "deafness"])
    world.count(`peer ${fault}`)
    if (fault === "stall") this.queue.unshift({ millis: world.stall() })
    else if (fault === "deafness") this.deafUntil = world.now + world.stall()
    else if (fault === "drop" || this.endIsMeaningful) this.drop()
    else this.hangUp()
    this.pump()
  }

  private hangUp(): void {
    this.ended = true
    this.clientEnd.endFromPeer()
  }

  private drop(): void {
    this.ended = this.dropped = true
    this.clientEnd.receiveClose(new Error("the peer dropped the connection"))
  }

  private enqueue(item): void {
    this.queue.push(item)
    this.pump()
  }

  private pump(millis = this.world.delay()): void {
    if (this.busy || this.ended) return
    this.busy = true
    this.world.after(millis, () => this.step())
  }

  private step(whole = false): void {
    const { process } = this.world
    if (process.isStalled) {
      return void process.hold(
        () => this.step(true),
        () => this.tellOfWaiting()
      )
    }
    const item = this.queue[0]
    this.busy = item?.bytes !== undefined
    if (item === undefined || this.ended || this.clientEnd.isGone) return
    if (this.busy) this.transmit(whole)
    else if (this.queue.shift().last) item.last()
    else this.pump(item.millis)
  }

  private tellOfWaiting(): void {
    const { clientEnd } = this
    if (this.ended || clientEnd.isGone || clientEnd.paused || !clientEnd.clientReading) return
    let room = Math.min(SMALL_READ, this.bytesToFault)
    for (const { bytes, onWaiting } of this.queue) {
      if (bytes === undefined || bytes.length > room) return
      room -= bytes.length
      this.waitingAt = this.world.now
      onWaiting?.()
    }
  }

  /** Sends what one read of the client gets: part of an item, or several items, or after a stall the `whole` queue. */
  private transmit(whole: boolean): void {
    const { random } = this.world
    const pieces = []
    const arrivals = []
    for (let item = this.queue[0]; item?.bytes !== undefined; item = this.queue[0]) {
      const wanted = !whole && random.chance(this.splitChance) ? random.int(1, item.bytes.length) : item.bytes.length
      const size = Math.min(wanted, this.bytesToFault)
      this.bytesToFault -= size
      pieces.push(item.bytes.subarray(0, size))
      item.bytes = item.bytes.subarray(size)
      if (item.bytes.length > 0) break
      arrivals.push(this.queue.shift().onArrival)
      if (!whole && random.chance(0.15)) break
    }
    const bytes = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces)
    const { clientEnd } = this
    const isReading = () => clientEnd.clientReading || clientEnd.isGone
    this.when(isReading, () => {
      clientEnd.sendFromPeer(bytes)
      this.world.note(`socket ${this.attempt.number}: the peer sent ${bytes.length} bytes`)
      if (!this.ended && !this.clientEnd.isGone) for (const arrival of arrivals) arrival?.()
      this.busy = false
      if (this.bytesToFault === 0) {
        this.bytesToFault = Infinity
        this.misbehave()
      }
      if (this.queue.length > 0) this.pump()
    })
  }

  // It goes on after the client has closed, as a server acts on what is in its buffers.
  private read(): void {
    const { world, clientEnd } = this
    // A read makes room, which the client hears of.
    if (world.process.isStalled) return void world.process.hold(() => this.read())
    const hasWritten = () => clientEnd.inboxSize > 0
    const hadWritten = hasWritten()
    this.when(hasWritten, () => {
      const bytes = clientEnd.take(clientEnd.inboxSize)
      const written = { from: hadWritten ? this.takenAt : world.now, until: world.now }
      this.takenAt = world.now
      world.after(Math.max(world.delay(), this.deafUntil - world.now), () => {
        if (this.dropped || this.silent) return
        this.written = written
        this.onBytes(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
        this.read()
      })
    })
  }

  /** A change that the client makes is acted on in a later task, never inside the client's own call. */
  private when(holds: () => boolean, then: () => void): void {
    if (holds()) then()
    else this.clientEnd.changed.once(() => this.world.scheduler.scheduleTask(() => this.when(holds, then)))
  }
}
