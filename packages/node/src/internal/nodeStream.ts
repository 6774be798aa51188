/** A Node Duplex as a ByteStream. The writes of one turn of the event loop leave as one. */
import type { Duplex } from "node:stream"
import { afterInput, Bytes, FlushingStream } from "@effect-gun/core/protocol"

const HIGH_WATER = 64 * 1024
/** Pieces below this size are joined. Larger ones cost more to copy than to pass as entries of one vectored write. */
const JOIN_BELOW = 4096

let dirty: Array<NodeStream> = []
const lastWriters: Array<() => void> = []

// Flushing after the loop has read every socket puts all the writes back to back, so a server on the same machine is
// woken once for all of them.
const flushDirty = (): void => {
  if (lastWriters.length > 0) for (const write of lastWriters.splice(0)) write()
  const streams = dirty
  dirty = []
  for (const stream of streams) stream.flush()
}

const joinSmall = (pieces: Array<Uint8Array>): Array<Uint8Array> => {
  const joined: Array<Uint8Array> = []
  for (let at = 0; at < pieces.length; ) {
    let end = at
    while (end < pieces.length && pieces[end].length < JOIN_BELOW) end++
    joined.push(end - at > 1 ? Bytes.concat(pieces.slice(at, end), Bytes.allocScratch) : pieces[at])
    at = Math.max(end, at + 1)
  }
  return joined
}

export class NodeStream<D extends Duplex = Duplex> extends FlushingStream {
  private pending: Array<Uint8Array> = []
  private pendingSize = 0
  private wantsDrain = false
  /** Whether `bypass` has found the system's buffer full since the last flush. */
  private refused = false
  protected writable = true

  constructor(readonly duplex: D) {
    super()
    duplex.on("data", (bytes: Uint8Array) => this.receive(bytes))
    duplex.on("end", () => this.onSourceEnd())
    duplex.on("error", (error) => this.onSourceClose(error))
    duplex.on("close", () => this.onSourceClose(undefined))
  }

  write(bytes: Uint8Array): boolean {
    if (this.gone || !this.writable) return false
    if (this.pending.push(bytes) === 1 && dirty.push(this) === 1) afterInput(flushDirty)
    this.pendingSize += bytes.length
    this.wantsDrain ||= this.pendingSize + this.duplex.writableLength >= HIGH_WATER
    return !this.wantsDrain
  }

  beforeFlush(write: () => void): void {
    if (lastWriters.push(write) === 1 && dirty.length === 0) afterInput(flushDirty)
  }

  flush(): void {
    const { duplex, pending } = this
    if (pending.length === 0) return
    this.pending = []
    this.pendingSize = 0
    this.refused = false
    if (duplex.destroyed) return
    // A write without a callback spares Node a tick.
    const written = this.wantsDrain ? () => this.afterWrite() : undefined
    const pieces = pending.length === 1 ? pending : joinSmall(pending)
    if (pieces.length === 1) {
      duplex.write(pieces[0], written)
      return
    }
    duplex.cork()
    for (let at = 0; at < pieces.length; at++) duplex.write(pieces[at], at === pieces.length - 1 ? written : undefined)
    duplex.uncork()
  }

  end(): void {
    if (this.gone || !this.writable) return
    this.flush()
    this.writable = false
    this.duplex.end()
  }

  holdProcess(_hold: boolean): void {}

  /** Offers the queued bytes and then these to `send`, which gives the count that it took. So does this, of `bytes`. */
  protected bypass(bytes: Uint8Array, send: (pieces: Array<Uint8Array>) => number): number {
    if (this.gone || !this.writable || this.wantsDrain || this.refused || this.duplex.writableLength > 0) return 0
    const queued = this.pendingSize
    const sent = send([...this.pending, bytes])
    this.refused = sent < queued + bytes.length
    if (sent === 0) return 0
    this.pending = sent < queued ? [Bytes.concat(this.pending, Bytes.allocScratch).subarray(sent)] : []
    this.pendingSize = Math.max(queued - sent, 0)
    return Math.max(sent - queued, 0)
  }

  protected whenSent(sent: () => void): void {
    // A stream that is not writable though it has not been ended has had a write fail.
    if (this.duplex.writableFinished || !this.duplex.writableEnded) sent()
    else this.duplex.once("finish", sent)
  }

  protected setReading(reading: boolean): void {
    if (reading) this.duplex.resume()
    else this.duplex.pause()
  }

  protected release(): void {
    this.flush()
    this.duplex.destroy()
  }

  protected onSourceEnd(): void {
    this.receiveEnd()
  }

  protected onSourceClose(error: unknown): void {
    this.receiveClose(error)
  }

  // Writes to a fast peer complete at once. Going on in the next turn lets reads and timers in, an early 413 among them.
  private afterWrite(): void {
    afterInput(() => {
      if (!this.wantsDrain || this.pending.length > 0 || this.duplex.writableLength > 0) return
      this.wantsDrain = false
      this.receiveDrain()
    })
  }
}
