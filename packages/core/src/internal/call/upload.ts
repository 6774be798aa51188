/** Feeds a request body to the wire: holds it to its declared length, and waits for 100 Continue and for room. */
import { StreamError } from "../../Errors.js"
import { allocScratch } from "../message/bytes.js"
import { type Fields, fieldValue } from "../message/fields.js"
import { Invalid } from "../message/invalid.js"
import { expectsContinue } from "../message/wireRequest.js"
import type { WireExchange } from "../protocol/contract.js"
import { Fifo } from "../runtime/fifo.js"
import type { Deadline } from "../runtime/timers.js"
import type { Call } from "./call.js"

const HIGH_WATER = 64 * 1024
const MIN_SLICE = 64 * 1024
const MAX_SLICE = 4 * 1024 * 1024
/** Slices grow while each leaves within this time. That keeps writes few on a fast link, and progress visible on a slow one. */
const QUICK_MILLIS = 20
/** A server that does not know Expect never sends 100, so the body goes after this wait (RFC 9110 §10.1.1). */
const CONTINUE_MILLIS = 1000

const ownCopy = (bytes: Uint8Array): Uint8Array => {
  const own = allocScratch(bytes.length)
  own.set(bytes)
  return own
}

/** The producer of a body that is pulled from a Stream. */
export interface Source {
  start(): void
  stop(): void
  /** Whether it can start again from its first byte. */
  readonly repeatable: boolean
}

export class Upload {
  /** No more can be sent: the body has ended, or the exchange wants no more of it. */
  stopped = false
  /** The user has ended the body. */
  ending = false
  /** The end has gone to the wire. */
  ended = false
  /** A piece that cannot be produced again has been taken, so the request cannot be replayed. */
  begun = false
  source: Source | undefined = undefined
  private readonly pieces = new Fifo<Uint8Array>()
  private queued = 0
  private accepted = 0
  private trailers: Fields | undefined = undefined
  private wire: WireExchange | undefined = undefined
  private flowing = false
  /** The body ends with its declared length, and does not wait for the user's `end`. */
  private endsItself = false
  private slice = MIN_SLICE
  /** The bytes written since the wire asked for a wait, counting the write that made it ask. */
  private excess = 0
  private excessAt = 0
  private patience: Deadline | undefined = undefined
  /** Exists once the response has ended. */
  private stall: Deadline | undefined = undefined

  constructor(
    private readonly call: Call,
    /** The caller's own memory, which is copied a slice at a time until the caller gets its response. */
    private whole: Uint8Array | undefined
  ) {
    this.rewind()
  }

  get hasRoom(): boolean {
    return this.stopped || this.queued < HIGH_WATER || this.holdsLastPiece
  }

  /** Whether the body is still wanted, or has all been taken. */
  get isWanted(): boolean {
    return !this.stopped || this.ended
  }

  /** The server is ready, and it is the user's Stream that has nothing to send. No timeout runs then. */
  get awaitsSource(): boolean {
    return this.source !== undefined && this.flowing && !this.blocked && !this.ending && !this.stopped
  }

  // Writing on to the end of a slice lets many pieces leave in one system call.
  private get blocked(): boolean {
    return this.excess >= this.slice
  }

  // Once the declared length is out, the server acts on the body. A Stream that turns out to be longer, or that fails,
  // must not be taken for whole, so its last piece waits for its end.
  private get holdsLastPiece(): boolean {
    return (
      this.source !== undefined && !this.ending && this.pieces.size === 1 && this.accepted === this.call.request.length
    )
  }

  /** The user has written every byte that `content-length` declares, so only `end` can follow. */
  private get isFull(): boolean {
    return this.source === undefined && this.accepted === this.call.request.length
  }

  /** HTTP/2 can send trailers after a declared length, so there a full body waits for `end` while that can be of use. */
  get isOver(): boolean {
    if (this.ending || this.endsItself) return true
    return this.isFull && (this.stall !== undefined || this.call.link?.protocol === "http1")
  }

  /** Returns to the state before the request was written. */
  rewind(): void {
    this.patience?.clear()
    this.wire = undefined
    this.flowing = this.stopped = this.ended = false
    this.excess = 0
    if (this.source?.repeatable) {
      this.source.stop()
      this.pieces.clear()
      this.queued = this.accepted = 0
      this.ending = false
    }
    if (this.whole === undefined) return
    this.pieces.clear()
    if (this.whole.length > 0) this.pieces.push(this.whole)
    this.queued = this.accepted = this.whole.length
    this.ending = true
  }

  write(bytes: Uint8Array): void {
    if ((this.stopped && !this.ended) || bytes.length === 0) return
    this.accepted += bytes.length
    const { length } = this.call.request
    if (length !== undefined && this.accepted > length) {
      this.mismatch(`is longer than the ${length} bytes`)
      return
    }
    this.pieces.push(ownCopy(bytes))
    this.queued += bytes.length
    this.pump()
  }

  end(trailers: Fields | undefined): void {
    if (this.ending) return
    this.ending = true
    if (this.ended && trailers !== undefined)
      throw new Invalid("trailers cannot follow a content-length that has been sent")
    if (this.stopped) return
    this.trailers = trailers
    const { length } = this.call.request
    if (length !== undefined && this.accepted < length)
      this.mismatch(`ended after ${this.accepted} of the ${length} bytes`)
    else this.pump()
  }

  /** The head has been written. */
  attach(wire: WireExchange): void {
    this.wire = wire
    const { request, route } = this.call
    if (expectsContinue(request.fields, request.length)) {
      this.patience ??= route.env.timers.deadline(() => this.proceed())
      this.patience.set(CONTINUE_MILLIS)
    } else this.proceed()
  }

  proceed(): void {
    if (this.flowing || this.stopped) return
    this.patience?.clear()
    this.flowing = true
    if (this.source !== undefined) {
      this.begun = !this.source.repeatable
      this.source.start()
    }
    this.pump()
  }

  /** A final head has arrived. A refusal ends the wait for 100 Continue with the body unsent. */
  answered(status: number): void {
    if (this.whole !== undefined) {
      this.whole = undefined
      for (const rest of this.pieces.clear()) this.pieces.push(ownCopy(rest))
    }
    if (status < 300) this.proceed()
    else if (!this.flowing) this.stop()
  }

  /** The response has ended, and the rest of the body is still wanted. */
  outliveResponse(): void {
    this.stall = this.call.route.env.timers.deadline(() => this.wire?.cancel())
    this.pump()
  }

  /** Somebody wants the response. A server may not give it before the body ends, which is all that is left to do. */
  expectNoTrailers(): void {
    if (!this.isFull || this.endsItself || fieldValue(this.call.request.fields, "trailer") !== undefined) return
    this.endsItself = true
    this.pump()
  }

  drained(): void {
    if (this.excess === 0) return
    if (this.call.route.env.timers.now() - this.excessAt >= QUICK_MILLIS) this.slice = MIN_SLICE
    else if (this.blocked) this.slice = Math.min(this.slice * 2, MAX_SLICE)
    this.excess = 0
    this.pump()
  }

  stop(): void {
    if (this.stopped) return
    this.stopped = true
    this.patience?.clear()
    this.stall?.clear()
    this.pieces.clear()
    this.queued = 0
    if (!this.ending) this.source?.stop()
  }

  private pump(): void {
    const wire = this.wire
    if (wire === undefined || !this.flowing || this.stopped) return
    while (!this.blocked && this.pieces.size > 0 && !this.holdsLastPiece) {
      let piece = this.pieces.shift() as Uint8Array
      if (piece.length > this.slice) {
        this.pieces.unshift(piece.subarray(this.slice))
        piece = piece.subarray(0, this.slice)
      }
      this.queued -= piece.length
      this.begun = this.whole === undefined && !this.source?.repeatable
      if (wire.write(this.whole === undefined ? piece : ownCopy(piece))) continue
      if (this.excess === 0) this.excessAt = this.call.route.env.timers.now()
      this.excess += piece.length
    }
    // The end waits for the last slice to leave, so that the wait for the response does not start before then.
    if (this.isOver && this.pieces.size === 0 && !this.blocked) {
      this.stopped = this.ended = true
      const refusal = wire.end(this.trailers)
      if (refusal !== undefined) this.call.abort(refusal)
    }
    this.watchStall()
    this.call.notify()
  }

  // Nobody waits on a body that the user has ended and the server has answered, so no other timeout would free its wire.
  private watchStall(): void {
    if (this.isOver && !this.stopped) this.stall?.set(this.call.limits.timeout)
    else this.stall?.clear()
  }

  private mismatch(how: string): void {
    const message = `${this.call.route.origin.label}: the request body ${how} that content-length declares`
    this.call.abort(new StreamError({ reason: "RequestBody", message, unprocessed: !this.call.written }))
  }
}
