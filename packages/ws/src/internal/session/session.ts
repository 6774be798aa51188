/**
 * One open WebSocket on one byte stream. It ends in three steps, which may come at once or far apart:
 *
 * - `refusal`: nothing more can be sent.
 * - `outcome`: nothing more will be received. Bytes that arrived before a loss are decoded first, at the reader's pace.
 * - `released`: the stream is destroyed, and no timer is set.
 */
import type { DownError, Socket } from "@effect-gun/core"
import {
  asUnprocessed,
  Bytes,
  closedLocally,
  Fifo,
  LONGEST_READING_MILLIS,
  LONGEST_STALL_MILLIS,
  type Loss,
  type Timer,
  type Timers
} from "@effect-gun/core/protocol"
import { Signal } from "@effect-gun/core/upgrade"
import * as Effect from "effect/Effect"
import type { CloseStatus, ControlFrame, Frame } from "../../Frame.js"
import type { Deflater } from "../frames/deflate.js"
import { type FrameListener, FrameReader } from "../frames/frameReader.js"
import { encode, encodeClose, isBatch, isClose, isMessage } from "../frames/frameWriter.js"
import type { Inflater } from "../frames/inflate.js"
import { LongMessage, PIECE_SIZE } from "../frames/longMessage.js"
import * as Wire from "../frames/wire.js"
import { Calls, type Ids } from "./calls.js"
import { Delivery } from "./delivery.js"
import { abnormal, closedBy, closingTimedOut, discarded, streamEnded, undelivered, violated } from "./errors.js"
import { Keepalive } from "./keepalive.js"
import { MessageQueue, QUEUE_CAPACITY, type Readership, type Received } from "./messageQueue.js"
import { Outbox } from "./outbox.js"
import { CLOSING_MILLIS, KEEPALIVE_MILLIS, type Settings } from "./settings.js"

/** The server's close frame is behind all that it had in flight, which a closing socket must make room for. */
const CLOSING_CAPACITY = 16 * QUEUE_CAPACITY

export interface UpgradedStream {
  readonly stream: Socket.ByteStream
  readonly origin: string
  readonly timers: Timers
}

export interface Codecs {
  readonly deflater: Deflater
  readonly inflater: Inflater
  /** Runs `task` once the event loop has had a turn. */
  defer(task: () => void): void
}

export class WebSocketSession implements Socket.ByteSink, FrameListener {
  readonly origin: string
  readonly timers: Timers
  readonly queue: MessageQueue
  /** The queue's own readers, unless a reconnecting WebSocket reads it for them. */
  readership: Readership
  /** Set once the socket has an `idOf`. */
  calls: Calls | undefined = undefined
  readonly outbox: Outbox
  /** Notified after each step of the ending. */
  readonly changed = new Signal()
  /** Notified after each drain, and when there will be no more. */
  readonly drained = new Signal()
  refusal: Loss | undefined = undefined
  outcome: CloseStatus | Loss | undefined = undefined
  released = false
  /** Whether messages have been dropped since `abandon`. */
  discarding = false

  private readonly stream: Socket.ByteStream
  private readonly frames: FrameReader
  private readonly closing: Timer
  readonly delivery: Delivery
  private readonly keepalive: Keepalive | undefined
  /** Bytes that wait for room in the queue, or behind a message that is being inflated. The stream is paused while there are any. */
  private readonly backlog = new Fifo<Uint8Array>()
  /** Senders that wait for `isWritable`. A Signal would wake them all for room that is enough for one. */
  private readonly senders = new Set<() => void>()
  private loss: Loss | undefined = undefined
  /** The `outcome` as an error, even if it is a clean close. */
  private ending: Loss | undefined = undefined
  private pendingPong: Uint8Array | undefined = undefined
  private pendingPing = false
  /** The code of this side's close frame, if it came first. */
  private closedWith: number | undefined = undefined
  private abandoned = false
  /** Whether progress gives the closing handshake more time. */
  private patient = true
  /** Whether the user has been shown an ending from which they can tell that messages may be lost. */
  private told = false

  constructor(
    { stream, origin, timers }: UpgradedStream,
    private readonly settings: Settings,
    private readonly codecs?: Codecs
  ) {
    this.origin = origin
    this.timers = timers
    this.stream = stream
    this.readership = this.queue = new MessageQueue(origin, () => this.catchUp())
    this.outbox = new Outbox(stream, () => codecs?.defer(() => this.onTurn()))
    this.frames = new FrameReader(this, settings, codecs?.inflater)
    this.delivery = new Delivery(timers, this.outbox)
    this.closing = timers.timer(() => this.lose(closingTimedOut(origin, this.closing.millis)))
    const isHeartbeat = settings.keepaliveMessage !== undefined
    const defaultKeepalive = isHeartbeat ? KEEPALIVE_MILLIS : (settings.defaultKeepalive ?? Number.POSITIVE_INFINITY)
    const { keepalive = defaultKeepalive, keepaliveTimeout = keepalive } = settings
    // A limit that the user sets is hard. Pings that nobody asked for must not end a socket whose server is only slow.
    const isHard = isHeartbeat || (settings.keepalive ?? settings.keepaliveTimeout) !== undefined
    this.keepalive =
      keepalive === Number.POSITIVE_INFINITY
        ? undefined
        : new Keepalive(timers, keepalive, keepaliveTimeout, {
            isHeartbeat,
            ping: () => {
              this.pendingPing = true
              this.sendPending()
            },
            isPaused: () => this.backlog.size > 0,
            extraMillis: () => (isHard ? 0 : this.outbox.blocked ? LONGEST_READING_MILLIS : this.delivery.readingLeft),
            onSilence: () => {
              const why = `the server did not answer ${isHeartbeat ? "ws.keepaliveMessage" : "a ping"} within ws.keepaliveTimeout (${keepaliveTimeout} ms)`
              this.lose(abnormal(origin, "Keepalive", why))
            }
          })
  }

  /** Whether a sender can go on: to `write`, or to find the `refusal`. */
  get isWritable(): boolean {
    return !this.outbox.blocked || this.refusal !== undefined
  }

  /** Whether there is nothing left to wait for. After a violation, the stream stays open only as a courtesy. */
  get isFinished(): boolean {
    return this.released || this.outcome instanceof Error
  }

  /** Whether the closing handshake has begun, and has time left. */
  get isClosing(): boolean {
    return this.closing.isSet
  }

  /** Whether messages were sent that the server may not have, and the user has been shown no failure. */
  get isInDoubt(): boolean {
    return this.delivery.unconfirmed > 0 && !this.told
  }

  /** Whether it `isFinished`, and the answer to our close frame cannot still be behind a message that is being inflated. */
  get isSettled(): boolean {
    return this.isFinished && !(this.delivery.unconfirmed > 0 && this.frames.isBusy)
  }

  /** The failure for the messages that the server may not have, once the socket has ended. */
  get undelivered(): DownError | undefined {
    const ending = this.ending ?? this.loss
    const count = this.delivery.unconfirmed
    return ending === undefined || count === 0 ? undefined : undelivered(this.origin, count, ending)
  }

  /** The user is being shown how the socket ended, if it has. A clean close does not show that a backlog was lost. */
  onTold(asFailure = true): void {
    if (this.outcome === undefined && !this.released) return
    this.told ||= asFailure || !this.delivery.isBackedUp
  }

  /** From now on, messages are read for these ids. */
  watchIds(ids: Ids): void {
    this.calls ??= new Calls(this, ids)
    this.calls.ids = ids
  }

  /** Calls `sender` once, in its turn, when `isWritable`. The returned function gives up that turn. */
  whenWritable(sender: () => void): () => void {
    if (this.isWritable) sender()
    else this.senders.add(sender)
    return () => void this.senders.delete(sender)
  }

  /** Whether `write` would go on reading these frames after it returns, until they have left or the outbox is detached. */
  borrows(frames: Frame | ReadonlyArray<Frame>): boolean {
    if (this.codecs === undefined) return false
    return isBatch(frames) ? frames.some((frame) => this.isLong(frame)) : this.isLong(frames)
  }

  /** Queues checked frames. There must be no `refusal`. A message that `isRepeated` on the next socket cannot be lost. */
  write(frames: Frame | ReadonlyArray<Frame>, isRepeated = false): void {
    if (isBatch(frames)) {
      for (const frame of frames) this.write(frame, isRepeated)
      return
    }
    this.outbox.write(this.toItem(frames))
    if (isMessage(frames)) {
      this.delivery.onSent(frames.length, isRepeated)
      this.calls?.onSent(frames)
      return
    }
    if (frames._tag === "Ping") this.delivery.onPing()
    if (!isClose(frames)) return
    this.closedWith = frames.code ?? Wire.NORMAL_CLOSURE
    this.closing.set(this.closingMillis())
    this.refuse(closedLocally(this.origin, "the WebSocket was closed on this side"))
    this.queue.widen(CLOSING_CAPACITY)
  }

  /**
   * Closes for a user who has left. Messages that find no room are then discarded, and not waited for. One who has
   * failed or was interrupted is not `patient`, and waits for `closingTimeout` at most.
   */
  abandon(patient: boolean): void {
    if (this.released) return
    this.abandoned = true
    this.patient = patient
    this.shortenClosing()
    if (this.refusal === undefined) this.write({ _tag: "Close" })
    else this.catchUp()
  }

  /** Closes because the connection is shutting down, or this socket is to be replaced. */
  goAway(): void {
    if (this.refusal === undefined) this.write({ _tag: "Close", code: Wire.GOING_AWAY })
  }

  /** Drops the stream now. */
  destroy(): void {
    if (!this.released) this.lose(abnormal(this.origin, "Closed", "the WebSocket was closed on this side"))
  }

  onData(bytes: Uint8Array): void {
    if (this.outcome !== undefined) return
    this.keepalive?.onLife()
    // A server may talk for ever, so that counts as progress only while it could still be reading.
    if (this.closing.isSet && this.delivery.readingLeft > 0) this.extendClosing()
    const used = this.backlog.size === 0 ? this.decode(bytes) : 0
    if (used === bytes.length) return
    this.backlog.push(Bytes.copy(bytes.subarray(used)))
    if (this.loss === undefined) this.stream.pause()
  }

  onDrain(): void {
    // A ping waits its turn behind a long message, so progress through that message stands in for the pong.
    if (this.outbox.size > 0) this.keepalive?.onLife()
    this.outbox.onDrain()
    this.afterWriting()
  }

  onEnd(): void {
    this.lose(streamEnded(this.origin, undefined), true)
  }

  onBroken(error: unknown): void {
    this.onClose(error)
  }

  onClose(error: unknown): void {
    this.lose(streamEnded(this.origin, error))
  }

  accepts(opcode: number): boolean {
    if (this.outcome !== undefined) return false
    if (!this.queue.isFull || opcode === Wire.CLOSE) return true
    if (opcode > Wire.CLOSE && !this.settings.controlFrames) return true
    this.discarding = this.abandoned
    return this.abandoned
  }

  onMessage(message: Received): void {
    if (isMessage(message)) {
      this.delivery.onMessage()
      if (this.calls?.claim(message)) return
    }
    if (!this.discarding) this.queue.push(message)
    this.calls?.onQueued()
  }

  onControl(frame: ControlFrame): void {
    if (this.settings.controlFrames) this.onMessage(frame)
    if (frame._tag === "Close") {
      const status = { code: frame.code, reason: frame.reason }
      const { closedWith } = this
      this.delivery.onClose([Wire.NORMAL_CLOSURE, Wire.NO_STATUS, closedWith].includes(status.code))
      this.closeOutput(status.code)
      this.finish(closedBy(this.origin, closedWith === undefined ? "server" : "client", status), status)
      this.shortenClosing()
    } else if (frame._tag === "Pong") this.delivery.onPong()
    else if (frame._tag === "Ping") {
      this.pendingPong = encode({ _tag: "Pong", data: frame.data })
      this.sendPending()
    }
  }

  private closingMillis(): number {
    const { delivery } = this
    const isBehind = this.patient && this.outcome === undefined && delivery.unconfirmed > 0
    const needed = isBehind ? Math.min(delivery.readingLeft, LONGEST_STALL_MILLIS) : 0
    return this.settings.closingTimeout ?? Math.max(needed, CLOSING_MILLIS)
  }

  private extendClosing(): void {
    if (this.closing.isSet && this.patient) this.closing.set(this.closingMillis())
  }

  private shortenClosing(): void {
    if (this.closing.isSet && this.closing.millis > (this.settings.closingTimeout ?? CLOSING_MILLIS)) {
      this.closing.set(this.closingMillis())
    }
  }

  private isLong(frame: Frame): boolean {
    return isMessage(frame) && frame.length > PIECE_SIZE && this.codecs?.deflater.isWorthIt(frame.length) === true
  }

  private toItem(frame: Frame): Uint8Array | LongMessage {
    const deflater = this.codecs?.deflater
    if (deflater === undefined || !isMessage(frame)) return encode(frame)
    // Messages must be compressed in the order that they leave, so a short one may have to wait like a long one.
    const waits = this.outbox.size > 0 && deflater.isWorthIt(frame.length)
    if (this.isLong(frame)) return new LongMessage(frame, deflater)
    if (waits) return new LongMessage(typeof frame === "string" ? frame : Bytes.copyScratch(frame), deflater)
    return encode(frame, this.outbox.size > 0 ? undefined : deflater)
  }

  private onTurn(): void {
    // The server cannot answer a ping that waits behind a message which is being compressed.
    if (this.pendingPing) this.keepalive?.onResume()
    this.outbox.onTurn()
    this.afterWriting()
  }

  private afterWriting(): void {
    this.extendClosing()
    this.sendPending()
    this.drained.notify()
    this.admitSenders()
  }

  private goOnInflating(): void {
    if (!this.frames.isBusy) return
    this.decode(undefined)
    if (this.backlog.size > 0) this.catchUp()
    else if (this.loss !== undefined && !this.frames.isBusy) this.finish(this.loss)
    if (this.released) this.changed.notify()
  }

  /** Without bytes, it goes on inflating. Gives how many bytes are dealt with, which after the outcome is all of them. */
  private decode(bytes: Uint8Array | undefined): number {
    if (bytes !== undefined && this.frames.isBusy) return 0
    try {
      let used = 0
      if (bytes === undefined) this.frames.proceed()
      else used = this.frames.decode(bytes)
      if (this.frames.isBusy) this.codecs?.defer(() => this.goOnInflating())
      if (this.outcome === undefined) return used
    } catch (cause) {
      if (!(cause instanceof Wire.Violation)) throw cause
      this.closeOutput(cause.code)
      this.finish(violated(this.origin, cause))
    }
    return bytes?.length ?? 0
  }

  private catchUp(): void {
    if (this.backlog.size === 0) return
    for (let bytes = this.backlog.shift(); bytes !== undefined; bytes = this.backlog.shift()) {
      const used = this.decode(bytes)
      if (used === bytes.length) continue
      this.backlog.unshift(bytes.subarray(used))
      return
    }
    if (this.loss === undefined) {
      this.keepalive?.onResume()
      this.stream.resume()
    } else if (!this.frames.isBusy) this.finish(this.loss)
  }

  /** While writing is blocked, only the latest ping is owed a pong (RFC 6455 §5.5.3), so pings cannot pile up. */
  private sendPending(): void {
    if (this.outbox.blocked || this.refusal !== undefined) return
    if (this.pendingPong !== undefined) this.outbox.write(this.pendingPong)
    if (this.pendingPing) this.ping()
    this.pendingPong = undefined
    this.pendingPing = false
  }

  /** A heartbeat is not the user's message, so its loss is not reported. */
  private ping(): void {
    const { keepaliveMessage } = this.settings
    if (keepaliveMessage === undefined) this.write({ _tag: "Ping" })
    else {
      this.outbox.write(this.toItem(keepaliveMessage))
      this.calls?.onSent(keepaliveMessage)
    }
  }

  /** Ends this side, and leaves the server time to hang up: dropping unread bytes could reset the close frame away. */
  private closeOutput(code: number): void {
    if (this.loss !== undefined) return
    if (this.refusal === undefined) {
      this.outbox.write(encodeClose(code, ""))
      this.closing.set(this.closingMillis())
    }
    this.outbox.end()
  }

  private admitSenders(): void {
    for (const sender of this.senders) {
      if (!this.isWritable) return
      this.senders.delete(sender)
      sender()
    }
  }

  private refuse(why: Loss): void {
    if (this.refusal !== undefined) return
    this.refusal = asUnprocessed(why)
    this.keepalive?.stop()
    this.admitSenders()
    this.changed.notify()
  }

  private finish(error: Loss, status?: CloseStatus): void {
    if (this.outcome !== undefined) return
    this.outcome = status ?? error
    this.ending = error
    this.backlog.clear()
    this.frames.discard()
    this.refuse(error)
    this.calls?.failAll(error)
    const ending = this.discarding ? discarded(this.origin) : error
    this.queue.finish(ending, this.readerResult(ending, this.discarding ? undefined : status))
    this.changed.notify()
  }

  /** How a reader ends. The user's function runs in that reader's fiber, and not in the parser's callback. */
  private readerResult(error: Loss, status: CloseStatus | undefined): Effect.Effect<void, Loss> {
    const { closeCodeIsError } = this.settings
    return Effect.suspend(() => {
      const fails = status === undefined || (this.closedWith === undefined && closeCodeIsError(status.code))
      this.onTold(fails)
      return fails ? Effect.fail(error) : Effect.void
    })
  }

  private lose(loss: Loss, hungUp = false): void {
    if (this.loss !== undefined) return
    this.loss = loss
    // What the stream holds for a paused reader did arrive, so it joins the backlog.
    this.stream.resume()
    // A server that has finished sending may still be reading, and our close frame is the last in the queue.
    if (hungUp && this.outcome !== undefined) {
      this.outbox.handAll()
      this.stream.close("queue", () => {})
    } else this.stream.destroy()
    this.released = true
    this.closing.clear()
    this.outbox.discard()
    this.codecs?.deflater.release()
    this.refuse(loss)
    if (this.backlog.size === 0 && !this.frames.isBusy) this.finish(loss)
    this.drained.notify()
    this.changed.notify()
  }
}
