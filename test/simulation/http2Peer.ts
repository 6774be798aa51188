/**
 * An HTTP/2 server with flow control both ways, which refuses and resets streams, changes its limits and goes away.
 * It never acts on a stream that it has refused, or that lies beyond its GOAWAY.
 */
import { Code, Flag, Type } from "../../packages/http2/src/internal/frames.js"
import * as Frames from "../../packages/http2/test/wire.js"

const MAX_STREAMS = 3
const INITIAL_WINDOW = 4
const CONNECT_PROTOCOL = 8
const DEFAULT_WINDOW = 65_535

/** One stream, as the code that answers it sees it. What it is given leaves in order, as windows allow. */
class PeerStream {
  onBytes = (_bytes: Buffer) => {}
  onEnd = () => {}
  readonly queue = []
  requestEnded = false
  responseEnded = false
  waiting = false

  constructor(
    private readonly peer: Http2Peer,
    readonly id: number,
    public window: number
  ) {}

  headers(fields, end = false, watch?): void {
    this.enqueue({ fields, end, watch })
  }

  /** `watch` is as on a Wire, and goes with the last frame. */
  send(bytes: Buffer, watch?): void {
    this.enqueue({ bytes, watch })
  }

  wait(millis: number): void {
    this.enqueue({ millis })
  }

  end(): void {
    this.enqueue({ bytes: Buffer.alloc(0), end: true })
  }

  reset(code: number = Code.INTERNAL_ERROR): void {
    this.enqueue({ code })
  }

  private enqueue(item): void {
    this.queue.push(item)
    this.peer.flush(this)
  }
}

export class Http2Peer {
  private buffer = Buffer.alloc(0)
  private toSkip = Frames.PREFACE.length
  private readonly parser = new Frames.FrameParser()
  private readonly streams = new Map<number, PeerStream>()
  private window = DEFAULT_WINDOW
  private initialWindow = DEFAULT_WINDOW
  private maxStreams: number
  private lastActed = 0
  private goneAway = false

  /** `act` is given each stream that the server takes, its request headers, and whether a body follows. */
  constructor(
    private readonly world,
    private readonly wire,
    private readonly act
  ) {
    const { random } = world
    this.maxStreams = random.pick([1, 2, 3, 100])
    const window = random.pick([16_384, DEFAULT_WINDOW, 1_000_000])
    wire.send(Frames.settings([MAX_STREAMS, this.maxStreams], [INITIAL_WINDOW, window], [CONNECT_PROTOCOL, 1]))
    wire.onBytes = (bytes) => this.receive(bytes)
    if (world.fault(0.15)) world.after(world.moment(), () => this.goAway())
    if (world.fault(0.25)) world.after(world.moment(), () => this.changeLimit(random.pick([0, 0, 1, 2, 100])))
    if (world.fault(0.02)) world.after(world.moment(), () => this.breakProtocol())
    if (random.chance(0.1)) world.after(world.moment(), () => wire.send(Frames.ping()))
  }

  flush(stream: PeerStream): void {
    const { id, queue } = stream
    while (queue.length > 0 && !stream.waiting && this.streams.has(id)) {
      const item = queue[0]
      if (item.bytes !== undefined && !this.sendData(stream, item)) return
      queue.shift()
      if (item.fields !== undefined) this.wire.send(Frames.headers(id, item.fields, item.end), item.watch)
      if (item.code !== undefined) this.wire.send(Frames.reset(id, item.code))
      if (item.millis !== undefined) {
        stream.waiting = true
        this.world.after(item.millis, () => {
          stream.waiting = false
          this.flush(stream)
        })
      }
      stream.responseEnded ||= item.end === true
      if (item.code !== undefined || (stream.responseEnded && stream.requestEnded)) this.forget(id)
    }
  }

  /** Gives whether all of the item has left. */
  private sendData(stream: PeerStream, item): boolean {
    do {
      const size = Math.max(0, Math.min(item.bytes.length, 16_384, this.window, stream.window))
      if (size === 0 && item.bytes.length > 0) return false
      this.window -= size
      stream.window -= size
      const last = size === item.bytes.length
      const frame = Frames.data(stream.id, item.bytes.subarray(0, size), item.end && last)
      this.wire.send(frame, last && size > 0 ? item.watch : undefined)
      item.bytes = item.bytes.subarray(size)
    } while (item.bytes.length > 0)
    return true
  }

  private receive(bytes: Buffer): void {
    const skipped = Math.min(this.toSkip, bytes.length)
    this.toSkip -= skipped
    let buffer = Buffer.concat([this.buffer, bytes.subarray(skipped)])
    while (buffer.length >= 9 && buffer.length >= 9 + buffer.readUIntBE(0, 3)) {
      const end = 9 + buffer.readUIntBE(0, 3)
      this.onFrame(this.parser.parse(buffer.subarray(0, 9), buffer.subarray(9, end)))
      buffer = buffer.subarray(end)
    }
    this.buffer = buffer
  }

  private onFrame({ type, flags, id, payload, list, line }): void {
    const { wire } = this
    this.world.note(`the peer reads ${line}`)
    const stream = this.streams.get(id)
    const ends = (flags & Flag.END_STREAM) !== 0
    if (type === "HEADERS" && list[0]?.[0].startsWith(":")) this.onRequest(id, Object.fromEntries(list), ends)
    else if (type === "HEADERS") this.onRequestEnd(stream)
    else if (type === "DATA") this.onData(stream, payload, ends)
    else if (type === "RST_STREAM") this.forget(id)
    else if (type === "PING" && !(flags & Flag.ACK)) wire.send(Frames.ping(payload, Flag.ACK))
    else if (type === "SETTINGS" && !(flags & Flag.ACK)) {
      for (let at = 0; at < payload.length; at += 6) {
        if (payload.readUInt16BE(at) === INITIAL_WINDOW) this.initialWindow = payload.readUInt32BE(at + 2)
      }
      wire.send(Frames.frame(Type.SETTINGS, Flag.ACK, 0))
    } else if (type === "WINDOW_UPDATE") {
      if (id === 0) this.window += payload.readUInt32BE(0)
      else if (stream !== undefined) stream.window += payload.readUInt32BE(0)
      for (const open of this.streams.values()) this.flush(open)
    }
  }

  private onRequest(id: number, headers, ends: boolean): void {
    const { world } = this
    if (world.fault(0.04)) this.goAway()
    if (this.goneAway) return
    if (this.streams.size >= this.maxStreams || world.fault(0.06)) {
      world.count("peer refuses a stream")
      this.wire.send(Frames.reset(id, Code.REFUSED_STREAM))
      return
    }
    const stream = new PeerStream(this, id, this.initialWindow)
    this.streams.set(id, stream)
    this.lastActed = id
    this.act(stream, headers, !ends)
    if (ends) this.onRequestEnd(stream)
    if (world.fault(0.06)) world.after(world.moment(), () => this.resetNow(id))
    if (world.fault(0.04)) this.goAway()
  }

  private onData(stream: PeerStream | undefined, payload: Buffer, ends: boolean): void {
    if (payload.length > 0) {
      this.wire.send(Frames.windowUpdate(0, payload.length))
      if (stream !== undefined && !ends) this.wire.send(Frames.windowUpdate(stream.id, payload.length))
      stream?.onBytes(payload)
    }
    if (ends) this.onRequestEnd(stream)
  }

  private onRequestEnd(stream: PeerStream | undefined): void {
    if (stream === undefined) return
    stream.requestEnded = true
    stream.onEnd()
    if (stream.responseEnded) this.forget(stream.id)
  }

  private resetNow(id: number): void {
    if (!this.streams.has(id)) return
    this.world.count("peer resets a stream")
    this.wire.send(Frames.reset(id, this.world.random.pick([Code.NO_ERROR, Code.CANCEL, Code.INTERNAL_ERROR])))
    this.forget(id)
  }

  private forget(id: number): void {
    if (this.streams.delete(id) && this.goneAway && this.streams.size === 0) this.wire.end()
  }

  private changeLimit(limit: number): void {
    this.world.count("peer changes its stream limit")
    this.maxStreams = limit
    this.wire.send(Frames.settings([MAX_STREAMS, limit]))
    if (limit === 0) this.world.after(this.world.moment(), () => this.changeLimit(2))
  }

  private goAway(): void {
    const { world, wire } = this
    if (this.goneAway) return
    world.count("peer GOAWAY")
    const manner = world.random.pick(["notice", "graceful", "graceful", "error"])
    if (manner === "notice") {
      wire.send(Frames.goAway(2 ** 31 - 1))
      world.after(world.moment(), () => this.goAway())
      return
    }
    this.goneAway = true
    wire.send(Frames.goAway(this.lastActed, manner === "error" ? Code.INTERNAL_ERROR : Code.NO_ERROR))
    if (manner === "error" || this.streams.size === 0) wire.end()
  }

  private breakProtocol(): void {
    this.world.count("peer breaks the protocol")
    this.wire.send(Frames.windowUpdate(0, 0))
  }
}
