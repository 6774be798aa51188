/**
 * Takes each frame to its stream or to the session, and checks the rules that depend on what came before.
 *
 * Closed streams are not remembered. A frame for one still counts for HPACK and for the connection's window, and is
 * then dropped (RFC 9113 §5.1).
 */
import type { DownError } from "@effect-gun/core"
import * as Failures from "./failures.js"
import type { FrameHandler } from "./frameReader.js"
import { Code, describeFrame, Flag, MAX_INT31, protocolError, Type, typeName, Violation } from "./frames.js"
import { HeaderBlocks } from "./headerBlocks.js"
import type { Pings } from "./pings.js"
import { onPromise, type PushOwner, reserve } from "./pushes.js"
import { ReceiveWindow } from "./receiveWindow.js"
import { Setting } from "./settings.js"
import type { Stream } from "./stream.js"

/** Its credit goes back on receipt, so it limits nothing. The windows of the streams are what bound memory. */
export const CONNECTION_WINDOW = 2 ** 30

const overflow = (what: string): string => `the window of ${what} would pass ${MAX_INT31}`

/** What the router needs of its session. */
export interface RouterOwner extends PushOwner {
  readonly pings: Pings
  readonly nextId: number
  available: boolean
  heed(code: number): string | undefined
  onOverloaded(): void
  onGoAway(lastId: number, goAway: DownError): void
}

export class FrameRouter implements FrameHandler {
  private readonly window = new ReceiveWindow(CONNECTION_WINDOW)
  private readonly blocks: HeaderBlocks
  private type = 0
  /** The stream of the DATA frame that is arriving. */
  private receiver: Stream | undefined = undefined
  private blockId = 0
  private blockEndsStream = false
  private promised = 0

  constructor(private readonly session: RouterOwner) {
    this.blocks = new HeaderBlocks(session.config)
  }

  onFrame(type: number, flags: number, id: number, length: number): void {
    const { host, settings, outbox, config } = this.session
    host.trace?.(`received ${describeFrame(type, flags, id, length)}`)
    this.type = type
    this.receiver = undefined
    if (!settings.known && (type !== Type.SETTINGS || flags & Flag.ACK)) {
      throw protocolError("the server did not begin with SETTINGS, so it may not speak HTTP/2")
    }
    if (outbox.controlFrames > config.maxControlFrames) {
      const message = `frames unread by the server passed http2.maxControlFrames (${config.maxControlFrames})`
      throw new Violation(Code.ENHANCE_YOUR_CALM, message)
    }
    this.blocks.admit(type, id, this.blockId)
  }

  onDataStart(id: number, size: number, overhead: number): void {
    this.receiver = this.findOpened(id)
    this.session.pings.onContent()
    this.window.charge(size + overhead)
    const increment = this.window.free(size + overhead, this.session.draining)
    if (increment > 0) this.session.outbox.windowUpdate(0, increment)
    this.receiver?.onDataStart(size, overhead)
  }

  onData(bytes: Uint8Array): void {
    this.receiver?.onData(bytes)
  }

  onDataEnd(): void {
    const stream = this.receiver
    this.receiver = undefined
    stream?.onEnd(undefined)
  }

  onBlockStart(id: number, endStream: boolean, promised: number): void {
    const stream = this.find(id)
    this.session.pings.onContent()
    // The connection may be lost, or a GOAWAY may disown the stream, before the block is whole.
    if (stream !== undefined && !stream.answered) {
      stream.answered = true
      stream.sink?.onFirstByte()
    }
    if (promised !== 0) reserve(this.session, id, promised)
    this.blockId = id
    this.blockEndsStream = endStream
    this.promised = promised
  }

  onFragment(bytes: Uint8Array, start: number, end: number, last: boolean): void {
    const list = this.blocks.add(bytes, start, end, last)
    if (list === undefined) return
    if (this.promised !== 0) onPromise(this.session, this.blockId, this.promised, list)
    else this.session.streams.get(this.blockId)?.onHeaders(list, this.blockEndsStream)
  }

  // RFC 9113 §5.3.2 retires priorities, and a client has no responses to order.
  onPriority(id: number, dependency: number, exclusive: boolean, weight: number): void {
    this.session.host.trace?.(`ignored priority stream=${id} on=${dependency} exclusive=${exclusive} weight=${weight}`)
  }

  onReset(id: number, code: number): void {
    const stream = this.find(id)
    const obstacle = this.session.heed(code)
    if (code === Code.ENHANCE_YOUR_CALM) this.session.onOverloaded()
    stream?.onReset(code, obstacle)
  }

  onSettings(entries: ReadonlyArray<number>): void {
    const { settings, outbox, streams, uploads } = this.session
    const before = settings.initialWindow
    for (let at = 0; at < entries.length; at += 2) {
      if (entries[at] === Setting.HEADER_TABLE_SIZE) outbox.encoder.setLimit(entries[at + 1])
      else settings.apply(entries[at], entries[at + 1])
    }
    if (settings.initialWindow !== before) {
      for (const { id, upload } of streams.values()) {
        upload.window += settings.initialWindow - before
        if (upload.window > MAX_INT31) throw new Violation(Code.FLOW_CONTROL_ERROR, overflow(`stream ${id}`))
        uploads.offer(upload)
      }
    }
    settings.known = true
    outbox.settingsAck()
    this.session.available = true
    this.session.link.onSettings(settings.maxStreams)
  }

  onPing(ack: boolean, high: number, low: number): void {
    if (ack) this.session.pings.onAck(high, low)
    else this.session.outbox.ping(true, high, low)
  }

  onGoAway(lastId: number, code: number, debug: Uint8Array): void {
    const { session } = this
    session.onGoAway(lastId, Failures.wentAway(session.origin, code, debug, session.heed(code)))
  }

  onWindowUpdate(id: number, increment: number): void {
    const { uploads } = this.session
    if (id === 0) {
      uploads.grant(increment)
      if (uploads.window > MAX_INT31) throw new Violation(Code.FLOW_CONTROL_ERROR, overflow("the connection"))
      return
    }
    const stream = this.findOpened(id)
    if (stream === undefined) return
    // Credit for bytes that were sent shows that the server is reading them, however long they took to reach it.
    if (stream.upload.window < this.session.settings.initialWindow) stream.onProgress()
    stream.upload.window += increment
    if (stream.upload.window > MAX_INT31) stream.reject(overflow("the stream"), Code.FLOW_CONTROL_ERROR)
    else uploads.offer(stream.upload)
  }

  onStreamViolation(id: number, code: number, message: string): void {
    // An idle stream cannot be reset (RFC 9113 §6.4), so there the connection takes the error.
    if (this.isIdle(id)) throw new Violation(code, message)
    this.session.streams.get(id)?.reject(message, code)
  }

  private isIdle(id: number): boolean {
    return id % 2 === 1 ? id >= this.session.nextId : id > this.session.lastPromised
  }

  /** The stream of a frame that is not allowed on an idle one. */
  private find(id: number): Stream | undefined {
    const stream = this.session.streams.get(id)
    if (stream === undefined && this.isIdle(id)) throw this.misplaced(id, "idle")
    return stream
  }

  /** The stream of a frame that is not allowed on a reserved one either. */
  private findOpened(id: number): Stream | undefined {
    const stream = this.find(id)
    if (stream?.phase === "reserved") throw this.misplaced(id, "reserved")
    return stream
  }

  private misplaced(id: number, state: string): Violation {
    return protocolError(`a ${typeName(this.type)} frame came on stream ${id}, which is ${state}`)
  }
}
