/** The body of one response, between the wire and its reader. */

import type * as Zlib from "../../../Zlib.js"
import { ByteQueue } from "../../base/byteQueue.js"
import { copy } from "../../base/bytes.js"
import { describe } from "../../base/errors.js"
import type { Signal } from "../../base/runtime/signal.js"
import { ContentDecoder, formatsOf, MAX_CODINGS } from "../../http/codings/decoder.js"
import { type Fields, fieldValue, parseLength } from "../../http/fields.js"
import type { BodyEnd, BodyWatcher } from "./watcher.js"

const DECODED_HIGH_WATER = 256 * 1024

/** Memory for a declared length is set aside only once this much has really come. */
const RESERVE_AFTER = 1024 * 1024

/** As much of a decoded body as is joined in one turn of the event loop. */
const JOIN_STEP = 2 * 1024 * 1024

export interface BodyHost {
  readonly changed: Signal
  readonly fields: Fields
  readonly limits: { readonly maxBodySize: number }
  /** Applies any flush that is due. */
  catchUp(): void
  /** The reader has taken this many of the wire's bytes. */
  onConsumed(size: number): void
  onBodyFault(reason: "Limit" | "Decode", what: string, cause?: unknown): void
}

const NO_WATCHERS: ReadonlyArray<BodyWatcher> = []

/** A range counts the coded bytes, and only all of them can be decoded. */
const isPart = (fields: Fields): boolean => {
  const [, first, last, size] = /^bytes (\d+)-(\d+)\/(.+)/i.exec(fieldValue(fields, "content-range") ?? "") ?? []
  return first !== undefined && (Number(first) > 0 || Number(last) + 1 !== Number(size))
}

export class ResponseBody {
  /** How many of its bytes, as they were sent, have been stored or decoded. */
  progress = 0
  /** A body is "failing" while it decodes what arrived before a failure, and "cut" after that. */
  private state: "open" | "complete" | "failing" | "cut" = "open"
  /** Who has the body. "trailers" only waits for the end, so either reader can take over from it. */
  private reader: "none" | "trailers" | "buffered" | "stream" = "none"
  private flushed = false
  /** Whether only watchers want the rest. */
  private isDropped = false
  private hasBegun = false
  /** A buffered reader's result. */
  private whole: Uint8Array | undefined = undefined
  private owned = false
  private declared = 0
  private readonly queue = new ByteQueue()
  /** Bytes that the wire still counts against its window. */
  private charged = 0
  /** Bytes that the tap has answered for, and the reader has yet to take. */
  private advanced = 0
  private decoder: ContentDecoder | undefined = undefined
  private watchers = NO_WATCHERS
  /** How it ended on the wire, and for a reader. A body that was whole stays so here, though it is cancelled later. */
  private wireEnd: BodyEnd | undefined = undefined
  private readerEnd: BodyEnd | undefined = undefined

  constructor(private readonly host: BodyHost) {}

  get size(): number {
    return this.queue.size
  }

  /** All of it has arrived, and has been decoded. */
  get isComplete(): boolean {
    return this.state === "complete"
  }

  /** No more will arrive. */
  get isOver(): boolean {
    return this.state === "complete" || this.state === "cut"
  }

  get isDecoded(): boolean {
    return this.decoder !== undefined
  }

  get isBuffered(): boolean {
    return this.reader === "buffered"
  }

  get isStreamed(): boolean {
    return this.reader === "stream"
  }

  get hasReader(): boolean {
    return this.reader !== "none"
  }

  /** A flush dropped some of it, so what remains is not the whole. */
  get hasGap(): boolean {
    return this.flushed
  }

  /** A buffered reader has had it, and can have it again whatever happens to the exchange. */
  get isKept(): boolean {
    return this.whole !== undefined
  }

  private get buffering(): boolean {
    return this.reader === "buffered" || this.reader === "trailers"
  }

  /** Puts a decoder in front of the queue, if the response has content codings. */
  decode(zlib: Zlib.Service | undefined): void {
    const { host } = this
    const codings = fieldValue(host.fields, "content-encoding")
    if (codings === undefined || zlib === undefined || isPart(host.fields)) return
    const formats = formatsOf(codings, zlib)
    if (formats.length > MAX_CODINGS)
      host.onBodyFault("Decode", `the response has more than ${MAX_CODINGS} content codings`)
    else if (formats.length > 0) {
      this.decoder = new ContentDecoder(zlib, formats, {
        consumed: (size) => {
          this.progress += size
          this.consumed(size)
        },
        data: (bytes) => {
          this.store(bytes)
          if (!this.buffering && this.queue.size > DECODED_HIGH_WATER) this.decoder?.pause()
        },
        end: () => this.finishDecoded(zlib),
        fail: (cause) => {
          for (const watcher of this.watchers) watcher.onCorrupt?.()
          host.onBodyFault("Decode", `the response body does not decompress (${describe(cause)})`, cause)
        }
      })
    }
  }

  /** Shows a watcher what has come, and then the rest. False if it wants bytes that are gone, and so is not taken. */
  watch(watcher: BodyWatcher): boolean {
    if (watcher.onData !== undefined && this.hasBegun) {
      const isGone = this.isStreamed || this.hasGap || (this.state === "cut" && this.readerEnd !== "cut")
      if (isGone || (watcher.seesWire && this.isDecoded)) return false
      for (const piece of this.peek()) watcher.onData(piece)
    }
    if (this.readerEnd === undefined)
      this.watchers = this.watchers === NO_WATCHERS ? [watcher] : [...this.watchers, watcher]
    const end = watcher.seesWire ? this.wireEnd : this.readerEnd
    if (end !== undefined) watcher.onEnd?.(end)
    return true
  }

  offerRoom(size: number): Uint8Array | undefined {
    return this.state === "open" && this.decoder === undefined ? this.queue.offerRoom(size) : undefined
  }

  push(bytes: Uint8Array): void {
    this.hasBegun = true
    if (this.watchers !== NO_WATCHERS && this.show(bytes, true)) {
      this.advanced += bytes.length
      this.host.onConsumed(bytes.length)
    }
    if (this.decoder !== undefined) {
      // Compressed bytes may decode to nothing yet, but the server is not silent.
      this.host.changed.extend()
      this.decoder.write(bytes)
    } else {
      this.progress += bytes.length
      this.charged += bytes.length
      this.store(bytes)
    }
  }

  /** `framed` says that the body had an end of its own, and not only the end of its socket. */
  end(framed: boolean): void {
    this.endOnWire("whole")
    if (this.decoder !== undefined) this.decoder.end(framed)
    else this.finish()
  }

  /** The exchange has failed. What has arrived stays readable, and the failure follows it. */
  cut(): void {
    this.endOnWire("cut")
    if (this.state === "complete" || this.decoder === undefined) {
      this.state = "cut"
      this.endForReader("cut")
    } else if (this.isBuffered || this.isDropped) this.discard()
    else if (this.state === "open") {
      this.state = "failing"
      this.decoder.cut()
    }
  }

  discard(): void {
    this.state = "cut"
    this.decoder?.destroy()
    this.queue.take()
    this.endOnWire("cancelled")
    this.endForReader("cancelled")
  }

  /** Cuts the body for its reader. The rest still comes for those who watch the wire, and is decoded only to check it. */
  dropReader(): void {
    const others = this.watchers.filter((watcher) => !watcher.seesWire)
    this.watchers = this.watchers.filter((watcher) => watcher.seesWire)
    this.state = "cut"
    this.isDropped = true
    this.reader = "none"
    this.queue.take()
    this.refill()
    for (const watcher of others) watcher.onEnd?.("cancelled")
  }

  flush(): void {
    if (this.queue.size === 0 || this.isBuffered) return
    this.flushed = true
    this.queue.take()
    this.refill()
  }

  /** Lets the rest in without waiting for a reader, up to the limit. */
  buffer(reader: "trailers" | "buffered"): void {
    if (this.isBuffered || this.isStreamed) return
    this.reader = reader
    const sized = reader === "buffered" && this.state === "open" && this.decoder === undefined
    this.declared = sized ? parseLength(fieldValue(this.host.fields, "content-length") ?? "") || 0 : 0
    if (this.withinLimit(Math.max(this.declared, this.queue.size))) this.refill()
  }

  /** Gives the body to a reader that takes it as it arrives. */
  stream(): void {
    this.reader = "stream"
  }

  /** What has arrived, which stays for a reader. */
  peek(): ReadonlyArray<Uint8Array> {
    if (this.whole !== undefined) return [this.whole]
    const pieces = this.queue.take()
    for (const piece of pieces) this.queue.push(piece)
    return pieces
  }

  takePieces(mayBeScratch = false): Array<Uint8Array> {
    const pieces = this.queue.take(mayBeScratch)
    this.refill()
    return pieces
  }

  /** The whole body, to decode. It may be in scratch memory. */
  takeScratch(): Uint8Array {
    this.whole ??= this.queue.takeScratch()
    return this.whole
  }

  /** The whole body in an ArrayBuffer of its own, to hand to a user. */
  takeOwned(): Uint8Array {
    if (this.whole === undefined) this.whole = this.queue.takeWhole()
    else if (!this.owned) this.whole = copy(this.whole)
    this.owned = true
    return this.whole
  }

  private store(bytes: Uint8Array): void {
    const { host, queue, buffering } = this
    host.catchUp()
    if (this.isDropped) {
      this.refill()
      return
    }
    if (buffering && !this.withinLimit(queue.size + bytes.length)) return
    if (this.watchers !== NO_WATCHERS) this.show(bytes, false)
    if (this.isBuffered && queue.size >= RESERVE_AFTER) queue.reserve(this.declared)
    queue.push(bytes)
    if (buffering) this.refill()
    if (this.isBuffered) host.changed.extend()
    else host.changed.notify()
  }

  /** A decoded body declares no length, so its pieces have yet to be joined for a buffered reader. */
  private finishDecoded(zlib: Zlib.Service): void {
    const { queue } = this
    const { size } = queue
    if (!this.isBuffered || size <= JOIN_STEP) {
      this.finish()
      return
    }
    const pieces = queue.take().reverse()
    queue.reserve(size)
    const step = (): void => {
      if (this.state === "cut") return
      const goal = Math.min(size, queue.size + JOIN_STEP)
      while (queue.size < goal) queue.push(pieces.pop() as Uint8Array)
      this.host.changed.extend()
      if (goal < size) zlib.defer(step)
      else this.finish()
    }
    step()
  }

  private finish(): void {
    this.state = this.state === "open" ? "complete" : "cut"
    this.endForReader(this.isComplete ? "whole" : "cut")
    this.host.changed.notify()
  }

  /** Gives whether a watcher has kept the bytes. */
  private show(bytes: Uint8Array, onWire: boolean): boolean {
    let isKept = false
    for (const watcher of this.watchers)
      if (!watcher.seesWire !== onWire && watcher.onData?.(bytes) === true) isKept = true
    return isKept
  }

  private endOnWire(how: BodyEnd): void {
    if (this.wireEnd !== undefined) return
    this.wireEnd = how
    for (const watcher of this.watchers) if (watcher.seesWire) watcher.onEnd?.(how)
  }

  /** The watchers lead to the request, which a response that is kept must not keep too. */
  private endForReader(how: BodyEnd): void {
    const { watchers } = this
    this.readerEnd ??= how
    this.queue.trim()
    this.watchers = NO_WATCHERS
    for (const watcher of watchers) if (!watcher.seesWire) watcher.onEnd?.(how)
  }

  private refill(): void {
    this.decoder?.resume()
    const size = this.charged
    this.charged = 0
    this.consumed(size)
  }

  private consumed(size: number): void {
    const owed = size - this.advanced
    this.advanced = Math.max(-owed, 0)
    if (owed > 0) this.host.onConsumed(owed)
  }

  private withinLimit(size: number): boolean {
    const { maxBodySize } = this.host.limits
    if (size <= maxBodySize) return true
    this.host.onBodyFault("Limit", `the response body passed maxBodySize (${maxBodySize} bytes)`)
    this.discard()
    return false
  }
}
