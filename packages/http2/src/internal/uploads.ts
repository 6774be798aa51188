/**
 * The sending side of flow control (RFC 9113 §6.9). DATA needs room in both windows, and waits for the transport.
 * Uploads take turns of one frame's worth, and one that the connection's window cuts short keeps its place.
 * A window that is too small for a good frame is left to grow, for a while.
 */
import { type Fields, Fifo } from "@effect-gun/core/protocol"
import { FrameFloor } from "./frameFloor.js"
import { MAX_PAYLOAD, SMALL_FRAME } from "./frames.js"
import type { Outbox } from "./outbox.js"
import type { SessionIo } from "./sessionIo.js"
import { DEFAULT_WINDOW, type ServerSettings } from "./settings.js"

/** How far one round of writing may run past the transport's request to wait. Each round costs a system call. */
const BURST = 512 * 1024

export interface UploadOwner {
  readonly id: number
  /** The upload's queue has emptied, or runs low. This is called while frames are written, so it must not call out. */
  onFlushed(): void
  /** The upload has moved, or has come nearer to its turn. */
  onProgress(): void
}

/** The request side of one stream. */
export class RequestData {
  queued = 0
  /** True once there is no more to queue. */
  ending: boolean
  trailers: Fields | undefined = undefined
  /** The bytes left of its turn. */
  turn = MAX_PAYLOAD
  private pieces: Fifo<Uint8Array> | undefined = undefined

  constructor(
    readonly owner: UploadOwner,
    /** Negative when a setting has shrunk it below what was sent. */
    public window: number,
    /** True once END_STREAM is written. */
    public ended: boolean
  ) {
    this.ending = ended
  }

  /** Whether the queue needs more from its writer to make a good frame. */
  get runsLow(): boolean {
    return this.queued < SMALL_FRAME && !this.ending
  }

  push(bytes: Uint8Array): void {
    this.pieces ??= new Fifo()
    this.pieces.push(bytes)
    this.queued += bytes.length
  }

  /** Removes up to `size` bytes of a queue that is not empty. */
  take(size: number): Uint8Array {
    const pieces = this.pieces as Fifo<Uint8Array>
    let piece = pieces.shift() as Uint8Array
    if (piece.length > size) {
      pieces.unshift(piece.subarray(size))
      piece = piece.subarray(0, size)
    }
    this.queued -= piece.length
    return piece
  }

  discard(): void {
    this.pieces = undefined
    this.queued = 0
  }
}

export class Uploads {
  window = DEFAULT_WINDOW
  /** The uploads that have bytes and a window of their own, in the order of their turns. */
  private readonly line = new Set<RequestData>()
  /** The uploads whose own window is too small for now. */
  private readonly held = new Set<RequestData>()
  /** The uploads with less than a frame, whose writers may add to it in this turn of the event loop. */
  private readonly gathering = new Set<RequestData>()
  private readonly floor = new FrameFloor()
  /** The bytes sent whose credit has not come back to the connection's window. */
  private owed = 0
  /** Whether some has come back since the last report. */
  private repaid = false

  constructor(
    private readonly outbox: Outbox,
    private readonly server: ServerSettings,
    private readonly link: Pick<SessionIo, "gather" | "awaitWindow">
  ) {}

  /** Call this when an upload has gained bytes or window. */
  offer(upload: RequestData): void {
    if (upload.queued === 0 || upload.window <= 0) return
    // A server whose windows are small from the start will never give more than that.
    if (upload.window >= Math.min(this.floor.size, upload.queued, this.server.initialWindow / 2)) {
      this.held.delete(upload)
      this.line.add(upload)
    } else if (!this.line.has(upload)) this.held.add(upload)
  }

  /** The connection's window has grown. */
  grant(increment: number): void {
    this.window += increment
    this.repaid ||= this.owed > 0
    this.owed = Math.max(this.owed - increment, 0)
  }

  /** Keeps a short queue back until the transport is about to send, and says whether it has. That delays no byte. */
  gather(upload: RequestData): boolean {
    if (upload.queued >= MAX_PAYLOAD || (this.gathering.size === 0 && !this.link.gather())) return false
    this.gathering.add(upload)
    return true
  }

  stopGathering(): void {
    if (this.gathering.size === 0) return
    for (const upload of this.gathering) this.offer(upload)
    this.gathering.clear()
    this.pump()
  }

  /** Spends the windows that did not grow. */
  stopHolding(): void {
    for (const upload of this.held) this.line.add(upload)
    this.held.clear()
    const { window } = this
    if (!this.outbox.blocked) this.takeTurns(1)
    this.floor.onWaitedInVain(window - this.window)
  }

  /** Ends an upload after its queued bytes. The end itself needs no window. */
  end(upload: RequestData, trailers: Fields | undefined): void {
    upload.ending = true
    upload.trailers = trailers
    if (upload.queued > 0) this.offer(upload)
    else {
      if (trailers === undefined) this.outbox.dataHeader(upload.owner.id, 0, true)
      this.flushed(upload)
    }
  }

  drop(upload: RequestData): void {
    if (upload.queued === 0) return
    upload.discard()
    this.line.delete(upload)
    this.held.delete(upload)
  }

  /** Writes all that may leave now. */
  pump(): void {
    const { window } = this
    const cramped = this.line.size > 0 && !this.outbox.blocked && this.takeTurns()
    // The wait for the connection's window starts afresh after each frame.
    if (this.window < window && this.held.size === 0) this.link.awaitWindow(false)
    this.link.awaitWindow(cramped || this.held.size > 0)
  }

  /** The same. If the connection is moving bytes, each upload in line hears of it, since its turn will come. */
  pumpAndReport(): void {
    const { window, repaid } = this
    const waiting = this.line.size > 0 ? [...this.line] : undefined
    this.repaid = false
    this.pump()
    if (waiting !== undefined && (repaid || this.window < window)) for (const { owner } of waiting) owner.onProgress()
  }

  /** Writes one frame of lent bytes if no upload is waiting, and gives its size. Short frames would cost more than a copy. */
  sendLent(upload: RequestData, bytes: Uint8Array): number {
    const size = Math.min(bytes.length, BURST, this.server.maxFrame, upload.window, this.window)
    if (size <= MAX_PAYLOAD || upload.queued > 0 || this.line.size > 0) return 0
    if (this.outbox.blocked || !this.outbox.sendsAtOnce) return 0
    this.spend(upload, size)
    this.outbox.dataHeader(upload.owner.id, size, false)
    this.outbox.writeLent(bytes.subarray(0, size))
    return size
  }

  /** Writes what the windows allow of one upload, out of turn and without waiting for the transport. */
  rush(upload: RequestData): void {
    while (this.sendFrame(upload, MAX_PAYLOAD) > 0);
    this.line.delete(upload)
    this.held.delete(upload)
    this.offer(upload)
  }

  /** Gives whether it stopped at a connection window that is open, but too small. */
  private takeTurns(floor?: number): boolean {
    // A Set visits what is added during the loop, so an upload that goes to the back comes round again.
    for (const upload of this.line) {
      if (this.window <= 0 || this.outbox.backlog >= BURST) return false
      if (this.window < Math.min(floor ?? this.floor.size, upload.queued, upload.window)) return true
      // With nobody to take turns with, larger frames mean fewer pieces to write.
      upload.turn -= this.sendFrame(upload, this.line.size === 1 ? Math.min(this.server.maxFrame, BURST) : upload.turn)
      if (upload.turn >= SMALL_FRAME && upload.queued > 0 && upload.window >= SMALL_FRAME) return false
      upload.turn = MAX_PAYLOAD
      this.line.delete(upload)
      this.offer(upload)
    }
    return false
  }

  private spend(upload: RequestData, size: number): void {
    upload.window -= size
    this.window -= size
    this.owed += size
    this.floor.onFrame(size, size === upload.queued)
  }

  private sendFrame(upload: RequestData, limit: number): number {
    const size = Math.min(limit, upload.queued, upload.window, this.window)
    if (size <= 0) return 0
    this.spend(upload, size)
    const last = size === upload.queued
    this.outbox.dataHeader(upload.owner.id, size, last && upload.ending && upload.trailers === undefined)
    for (let left = size; left > 0; ) {
      const piece = upload.take(left)
      left -= piece.length
      this.outbox.write(piece)
    }
    if (last) this.flushed(upload)
    else if (upload.runsLow) upload.owner.onFlushed()
    return size
  }

  private flushed(upload: RequestData): void {
    // Trailers are encoded only now, since blocks must leave in the order that they change the table.
    if (upload.trailers !== undefined) this.outbox.headers(upload.owner.id, upload.trailers, true)
    upload.ended = upload.ending
    upload.owner.onFlushed()
  }
}
