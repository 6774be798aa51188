/**
 * Feeds a request body to the wire: holds it to its declared length, and waits for 100 Continue and for room.
 * The wire never keeps the caller's memory. What it cannot send at once is copied: as the wire takes it, or just before
 * the caller goes on.
 */

import type { StreamError } from "../../../Errors.js"
import { Invalid } from "../../base/errors.js"
import { Fifo } from "../../base/runtime/fifo.js"
import type { Signal } from "../../base/runtime/signal.js"
import type { Timer, Timers } from "../../base/runtime/timers.js"
import { type Fields, fieldValue } from "../../http/fields.js"
import { secretsAfter } from "../../http/secrets.js"
import { expectsContinue, type WireRequest } from "../../http/wireRequest.js"
import { copyToBlock, LARGEST_BLOCK } from "../../protocol/blocks.js"
import type { WireExchange } from "../../protocol/contract.js"
import { Stall } from "./stall.js"

const HIGH_WATER = 64 * 1024
const MIN_SLICE = 64 * 1024
const MAX_SLICE = 1024 * 1024

/** After this much has left without a copy, one slice goes the usual way, and its drain gives the event loop a turn. */
const MOST_UNCOPIED = 4 * 1024 * 1024

/** Slices grow while each leaves within this time. That keeps writes few on a fast link, and progress visible on a slow one. */
const QUICK_MILLIS = 20

/** A server that does not know Expect never sends 100, so the body goes after this wait (RFC 9110 §10.1.1). */
const CONTINUE_MILLIS = 1000

/** The producer of a body that is pulled from a Stream. */
export interface UploadSource {
  /** Whether it can start again from its first byte. */
  readonly repeatable: boolean
  start(): void
  stop(): void
}

export interface UploadHost {
  readonly changed: Signal
  readonly timers: Timers
  readonly request: WireRequest
  readonly limits: { readonly timeout: number }
  abort(error: StreamError): void
  onUploaded(): void
  onProgress(): void
  onStalled(): void
  onWrongLength(what: string): void
}

export class Upload {
  /** "ended" is after the end has gone to the wire, and "stopped" when the exchange wanted no more before then. */
  private state: "waiting" | "flowing" | "ended" | "stopped" = "waiting"
  /** What ends the body: the user's `end`, the last byte of its declared length, or that it has been ended already. */
  private ends: "by the user" | "at its length" | "now" = "by the user"
  private begun = false
  private isAnswered = false
  private source: UploadSource | undefined = undefined
  private readonly pieces = new Fifo<Uint8Array>()
  /** How many of the oldest pieces are copies. The others are still in the caller's memory. */
  private copies = 0
  private queued = 0
  private accepted = 0
  private trailers: Fields | undefined = undefined
  private wire: WireExchange | undefined = undefined
  private slice = MIN_SLICE
  /** The bytes written since the wire asked for a wait, counting the write that made it ask. */
  private excess = 0
  private excessAt = 0
  /** The bytes that have left without a copy since the last drain. */
  private uncopied = 0
  private continueTimer: Timer | undefined = undefined
  /** Exists once the response has ended. */
  private stall: Stall | undefined = undefined

  constructor(
    private readonly host: UploadHost,
    /** The caller's own memory, which is lent until the caller gets its response. */
    private whole: Uint8Array | undefined
  ) {
    this.rewind()
  }

  /** Whether the user may write, having not ended the body. */
  get isOpen(): boolean {
    return this.ends !== "now"
  }

  get isRunning(): boolean {
    return this.state === "waiting" || this.state === "flowing"
  }

  get wasStopped(): boolean {
    return this.state === "stopped"
  }

  get hasEnded(): boolean {
    return this.state === "ended"
  }

  /** Whether all that has been taken so far can be produced again. */
  get isRepeatable(): boolean {
    return !this.begun || this.whole !== undefined || this.source?.repeatable === true
  }

  get hasBegun(): boolean {
    return this.begun
  }

  /** How many bytes the user has given. */
  get size(): number {
    return this.accepted
  }

  get hasRoom(): boolean {
    return !this.isRunning || this.queued < HIGH_WATER || this.holdsLastPiece
  }

  /** The server is ready, and it is the user's Stream that has nothing to send. No timeout runs then. */
  get awaitsSource(): boolean {
    return this.source !== undefined && this.state === "flowing" && !this.blocked && this.isOpen
  }

  // Writing on to the end of a slice lets many pieces leave in one system call.
  private get blocked(): boolean {
    return this.excess >= this.slice
  }

  private get isFull(): boolean {
    return this.accepted === this.host.request.length
  }

  // Once the declared length is out, the server acts on the body. A Stream that turns out to be longer, or that fails,
  // must not be taken for whole, so its last piece waits for its end.
  private get holdsLastPiece(): boolean {
    return this.source !== undefined && this.isOpen && this.pieces.size === 1 && this.isFull
  }

  /** Whether the user has given all of the body, so that only the server's pace keeps it. */
  private get hasAll(): boolean {
    return this.ends === "now" || (this.ends === "at its length" && this.isFull)
  }

  /** Whether the rest of the body comes with no more help from the user. */
  get isOwed(): boolean {
    return this.hasAll || this.source !== undefined
  }

  pullFrom(source: UploadSource): void {
    this.source = source
  }

  /** Returns to the state before the request was written. */
  rewind(): void {
    const { whole, source } = this
    this.continueTimer?.clear()
    this.wire = undefined
    this.state = "waiting"
    this.excess = 0
    if (whole === undefined && !source?.repeatable) return
    source?.stop()
    this.pieces.clear()
    this.copies = 0
    if (whole?.length) this.pieces.push(whole)
    this.queued = this.accepted = whole?.length ?? 0
    this.ends = whole === undefined ? "by the user" : "now"
  }

  write(bytes: Uint8Array): void {
    if (this.wasStopped || bytes.length === 0) return
    this.accepted += bytes.length
    const { length } = this.host.request
    if (length !== undefined && this.accepted > length) this.host.onWrongLength(`is longer than the ${length} bytes`)
    else {
      this.pieces.push(bytes)
      this.queued += bytes.length
      if (this.isAnswered) this.host.onProgress()
      this.pump()
      if (this.hasRoom) this.copyQueued()
    }
  }

  /** Throws `Invalid`. */
  end(trailers: Fields | undefined): void {
    if (!this.isOpen) return
    this.ends = "now"
    if (this.hasEnded && trailers !== undefined) throw new Invalid("trailers cannot be sent beside a content-length")
    if (!this.isRunning) return
    this.trailers = trailers
    const { request } = this.host
    const { length, path, secrets } = request
    if (trailers !== undefined) request.secrets = secretsAfter({ path, secrets, fields: trailers })
    if (length === undefined || this.isFull) this.pump()
    else this.host.onWrongLength(`ended after ${this.accepted} of the ${length} bytes`)
  }

  /** The head has been written. Only where trailers can follow a declared length is there a use in waiting for `end`. */
  attach(wire: WireExchange, takesTrailers: boolean): void {
    this.wire = wire
    if (!takesTrailers) this.endAtLength()
    const { request, timers } = this.host
    if (expectsContinue(request.fields, request.length)) {
      this.continueTimer ??= timers.timer(() => this.proceed())
      this.continueTimer.set(CONTINUE_MILLIS)
    } else this.proceed()
  }

  proceed(): void {
    if (this.state !== "waiting") return
    this.continueTimer?.clear()
    this.state = "flowing"
    this.begun ||= this.source !== undefined
    this.source?.start()
    this.pump()
  }

  /** Somebody wants the response, which a server may hold back until a body that has all its bytes is ended. */
  onResponseWanted(): void {
    if (this.isFull && fieldValue(this.host.request.fields, "trailer") === undefined) this.endAtLength()
  }

  /** A final head has arrived. A refusal ends the wait for 100 Continue with the body unsent. */
  onResponse(status: number): void {
    this.whole = undefined
    this.isAnswered = true
    if (status < 300) this.proceed()
    else if (this.state === "waiting") this.stop()
    this.copyQueued()
  }

  /** The response has ended, and the rest of the body is still wanted, whether it waits here or in the session. */
  outliveResponse(wire: WireExchange): void {
    if (this.hasEnded && !wire.unsent) return
    this.stall = new Stall(this.host.timers, wire, this.host.limits.timeout, this.host)
    if (this.hasEnded) this.stall.set()
    else this.endAtLength()
  }

  onDrain(): void {
    if (this.excess === 0) return
    if (this.uncopied > 0 || this.host.timers.now() - this.excessAt >= QUICK_MILLIS) this.slice = MIN_SLICE
    else if (this.blocked) this.slice = Math.min(this.slice * 2, MAX_SLICE)
    this.excess = this.uncopied = 0
    this.pump()
  }

  onProgress(): void {
    this.stall?.extend()
  }

  stop(): void {
    this.stall?.clear()
    if (!this.isRunning) return
    this.state = "stopped"
    this.continueTimer?.clear()
    this.pieces.clear()
    this.queued = this.copies = 0
    if (this.isOpen) this.source?.stop()
  }

  /** The exchange is over, and is not to be replayed. */
  release(): void {
    this.stop()
    this.whole = this.source = this.wire = this.stall = undefined
  }

  private endAtLength(): void {
    if (this.isOpen && this.source === undefined) this.ends = "at its length"
    this.pump()
  }

  private copyQueued(): void {
    const { pieces } = this
    if (this.copies === pieces.size) return
    const lent: Array<Uint8Array> = []
    while (pieces.size > this.copies) lent.push(pieces.pop() as Uint8Array)
    for (const piece of lent.reverse()) pieces.push(copyToBlock(piece))
    this.copies = pieces.size
  }

  /** Sends what it can of the oldest piece straight from the caller's memory, and says whether that was any. */
  private sendUncopied(wire: WireExchange): boolean {
    const piece = this.pieces.peek() as Uint8Array
    if (this.copies > 0 || this.excess > 0 || piece.length < MIN_SLICE || this.uncopied >= MOST_UNCOPIED) return false
    const size = wire.writeNow?.(piece.subarray(0, MOST_UNCOPIED)) ?? 0
    if (size === piece.length) this.pieces.shift()
    else if (size > 0) this.pieces.unshift((this.pieces.shift() as Uint8Array).subarray(size))
    this.queued -= size
    this.uncopied += size
    return size > 0
  }

  /** Takes the next bytes for the wire off a queue that is not empty. */
  private takeCopy(): Uint8Array {
    const isCopy = this.copies > 0
    const most = Math.min(this.slice, LARGEST_BLOCK)
    let piece = this.pieces.shift() as Uint8Array
    if (piece.length > most) {
      this.pieces.unshift(piece.subarray(most))
      piece = piece.subarray(0, most)
    } else if (isCopy) this.copies--
    this.queued -= piece.length
    return isCopy ? piece : copyToBlock(piece)
  }

  private pump(): void {
    const { wire, host } = this
    if (wire === undefined || this.state !== "flowing") return
    while (!this.blocked && this.pieces.size > 0 && !this.holdsLastPiece) {
      this.begun = true
      if (this.sendUncopied(wire)) continue
      const piece = this.takeCopy()
      if (wire.write(piece)) continue
      if (this.excess === 0) this.excessAt = host.timers.now()
      this.excess += piece.length
    }
    if (this.hasAll) this.stall?.set()
    else this.stall?.clear()
    // The end waits for the last slice to leave, so that the wait for the response does not start before then.
    if (this.hasAll && this.pieces.size === 0 && !this.blocked) {
      this.state = "ended"
      host.onUploaded()
      const refusal = wire.end(this.trailers)
      if (refusal !== undefined) host.abort(refusal)
    }
    if (this.hasRoom && this.whole === undefined) this.copyQueued()
    host.changed.notify()
  }
}
