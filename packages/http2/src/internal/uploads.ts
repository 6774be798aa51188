/**
 * The sending side of flow control (RFC 9113 §6.9). DATA needs room in both windows, and waits for the transport.
 * Uploads take turns of one frame's worth, and one that the connection's window cuts short keeps its place.
 */
import { type Fields, Fifo } from "@effect-gun/core/protocol"
import { MAX_PAYLOAD } from "./frames.js"
import type { Outbox } from "./outbox.js"
import { DEFAULT_WINDOW, type ServerSettings } from "./settings.js"

/** How far one round of writing may run past the transport's request to wait. Each round costs a system call. */
const BURST = 512 * 1024

export interface UploadOwner {
  readonly id: number
  /** The upload's queue has emptied. This is called while frames are written, so it must not call out. */
  onFlushed(): void
}

/** The request side of one stream. */
export class Upload {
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
  private readonly line = new Set<Upload>()

  constructor(
    private readonly outbox: Outbox,
    private readonly server: ServerSettings
  ) {}

  /** Call this when an upload has gained bytes or window. */
  offer(upload: Upload): void {
    if (upload.queued > 0 && upload.window > 0) this.line.add(upload)
  }

  /** Ends an upload after its queued bytes. The end itself needs no window. */
  end(upload: Upload, trailers: Fields | undefined): void {
    upload.ending = true
    upload.trailers = trailers
    if (upload.queued > 0) return
    if (trailers === undefined) this.outbox.dataHeader(upload.owner.id, 0, true)
    this.flushed(upload)
  }

  drop(upload: Upload): void {
    if (upload.queued === 0) return
    upload.discard()
    this.line.delete(upload)
  }

  /** Writes all that may leave now. */
  pump(): void {
    if (this.line.size === 0 || this.outbox.blocked) return
    // A Set visits what is added during the loop, so an upload that goes to the back comes round again.
    for (const upload of this.line) {
      if (this.window <= 0 || this.outbox.backlog >= BURST) return
      // With nobody to take turns with, larger frames mean fewer pieces to write.
      upload.turn -= this.sendFrame(upload, this.line.size === 1 ? Math.min(this.server.maxFrame, BURST) : upload.turn)
      if (upload.turn > 0 && upload.queued > 0 && upload.window > 0) return
      upload.turn = MAX_PAYLOAD
      this.line.delete(upload)
      this.offer(upload)
    }
  }

  /** Writes one frame of lent bytes if no upload is waiting, and gives its size. Short frames would cost more than a copy. */
  sendLent(upload: Upload, bytes: Uint8Array): number {
    const size = Math.min(bytes.length, BURST, this.server.maxFrame, upload.window, this.window)
    if (size <= MAX_PAYLOAD || upload.queued > 0 || this.line.size > 0) return 0
    if (this.outbox.blocked || !this.outbox.sendsAtOnce) return 0
    upload.window -= size
    this.window -= size
    this.outbox.dataHeader(upload.owner.id, size, false)
    this.outbox.writeLent(bytes.subarray(0, size))
    return size
  }

  /** Writes what the windows allow of one upload, out of turn and without waiting for the transport. */
  rush(upload: Upload): void {
    while (this.sendFrame(upload, MAX_PAYLOAD) > 0);
    if (upload.queued === 0) this.line.delete(upload)
  }

  private sendFrame(upload: Upload, limit: number): number {
    const size = Math.min(limit, upload.queued, upload.window, this.window)
    if (size <= 0) return 0
    upload.window -= size
    this.window -= size
    const last = size === upload.queued
    this.outbox.dataHeader(upload.owner.id, size, last && upload.ending && upload.trailers === undefined)
    for (let left = size; left > 0; ) {
      const piece = upload.take(left)
      left -= piece.length
      this.outbox.write(piece)
    }
    if (last) this.flushed(upload)
    return size
  }

  private flushed(upload: Upload): void {
    // Trailers are encoded only now, since blocks must leave in the order that they change the table.
    if (upload.trailers !== undefined) this.outbox.headers(upload.owner.id, upload.trailers, true)
    upload.ended = upload.ending
    upload.owner.onFlushed()
  }
}
