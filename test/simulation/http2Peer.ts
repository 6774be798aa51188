/** The test kit's HTTP/2 server, made to push, refuse and reset streams, change its limits and go away. */
import { Code, describeFrame, Flag, Type } from "../../packages/http2/src/wire.js"
import { Http2Server, Setting } from "../../packages/testing/src/internal/http2Server.js"
import { digitsOf } from "../../packages/testing/src/internal/pieces.js"

const PREFACE_SIZE = 24

export class Http2Peer extends Http2Server {
  private maxStreams: number
  private lastPromised = 0

  /**
   * `act` is given each stream that the server takes, its request headers, and whether a body follows. `door` may fix
   * its `maxStreams` or have it refuse streams, and is told the headers of each that it refuses.
   */
  constructor(
    private readonly world,
    wire,
    private readonly act,
    private readonly door?
  ) {
    super(wire, PREFACE_SIZE)
    const { random } = world
    this.maxStreams = door?.maxStreams ?? random.pick([1, 2, 3, 100])
    const window = random.pick([16_384, 65_535, 1_000_000])
    const { MAX_STREAMS, INITIAL_WINDOW, CONNECT_PROTOCOL } = Setting
    this.settings([MAX_STREAMS, this.maxStreams], [INITIAL_WINDOW, window], [CONNECT_PROTOCOL, 1])
    wire.onBytes = this.receive
    if (world.fault(0.15)) world.after(world.moment(), () => this.leave())
    if (world.fault(0.25)) world.after(world.moment(), () => this.changeLimit(random.pick([0, 0, 1, 2, 100])))
    if (world.fault(0.02)) world.after(world.moment(), () => this.breakProtocol())
    if (random.chance(0.1)) world.after(world.moment(), () => this.frame(Type.PING, 0, 0, [new Uint8Array(8)]))
  }

  protected onFrame(...header): void {
    if (this.world.log) this.world.note(`the peer reads ${describeFrame(...header)}`)
  }

  protected onRequest(id: number, fields, ends: boolean): void {
    const { world } = this
    if (world.fault(0.04)) this.leave()
    if (this.goneAway) return
    const requests = [...this.streams.keys()].filter((open) => open % 2 === 1).length
    const headers = Object.fromEntries(fields.flatMap((name, at) => (at % 2 === 0 ? [[name, fields[at + 1]]] : [])))
    if (requests >= this.maxStreams || world.fault(0.06) || this.door?.isShut?.(headers)) {
      this.door?.onRefused?.(headers)
      world.count("peer refuses a stream")
      this.resetNow(id, Code.REFUSED_STREAM)
      return
    }
    const stream = this.open(id)
    stream.promise = (promised) => this.promise(id, promised)
    this.act(stream, headers, !ends)
    if (world.fault(0.06)) world.after(world.moment(), () => this.resetOpen(id))
    if (world.fault(0.04)) this.leave()
  }

  private open(id: number) {
    const stream = this.take(id)
    stream.wait = (millis: number) => stream.hold((resume) => this.world.after(millis, resume))
    return stream
  }

  private promise(parent: number, fields) {
    const { lastTaken, world } = this
    this.lastPromised += 2
    const id = this.lastPromised
    this.frame(Type.PUSH_PROMISE, Flag.END_HEADERS, parent, [digitsOf(id, 4), this.encoder.encode(fields)])
    const stream = this.open(id)
    stream.requestEnded = true
    // GOAWAY names the last of the client's own streams.
    this.lastTaken = lastTaken
    if (world.fault(0.06)) world.after(world.moment(), () => this.resetOpen(id))
    return stream
  }

  private resetOpen(id: number): void {
    if (!this.streams.has(id)) return
    this.world.count("peer resets a stream")
    this.resetNow(id, this.world.random.pick([Code.NO_ERROR, Code.CANCEL, Code.INTERNAL_ERROR]))
  }

  private changeLimit(limit: number): void {
    this.world.count("peer changes its stream limit")
    this.maxStreams = limit
    this.settings([Setting.MAX_STREAMS, limit])
    if (limit === 0) this.world.after(this.world.moment(), () => this.changeLimit(2))
  }

  private leave(): void {
    const { world } = this
    if (this.goneAway) return
    world.count("peer GOAWAY")
    const manner = world.random.pick(["notice", "graceful", "graceful", "error"])
    if (manner === "notice") {
      this.giveNotice()
      world.after(world.moment(), () => this.leave())
    } else this.goAway(manner === "error" ? Code.INTERNAL_ERROR : Code.NO_ERROR)
  }

  private breakProtocol(): void {
    this.world.count("peer breaks the protocol")
    this.grant(0, 0)
  }
}
