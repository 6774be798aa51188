/** The body of one response, between the wire and its reader. */
import { StreamError } from "../../Errors.js"
import { ByteQueue } from "../message/byteQueue.js"
import { copy } from "../message/bytes.js"
import { fieldValue, parseLength } from "../message/fields.js"
import { describe } from "../message/invalid.js"
import type { Call } from "./call.js"
import { Decoder, formatsOf, MAX_CODINGS } from "./contentDecoder.js"

const DECODED_HIGH_WATER = 256 * 1024

/** Memory for a declared length is set aside only once this much has really come. */
const RESERVE_AFTER = 1024 * 1024

export class Inbox {
  /** The whole body has arrived, and has been decoded. */
  complete = false
  /** Some of the body has left, so what remains is not the whole. */
  partial = false
  /** A flush dropped some of the body. */
  flushed = false
  /** A buffered reader's result. */
  whole: Uint8Array | undefined = undefined
  /** Who has the body. "trailers" only waits for the end, so either reader can take over from it. */
  reader: "none" | "trailers" | "buffered" | "stream" = "none"
  private owned = false
  private declared = 0
  private readonly queue = new ByteQueue()
  /** Bytes that the wire still counts against its window. */
  private charged = 0
  private decoder: Decoder | undefined = undefined

  constructor(private readonly call: Call) {}

  get size(): number {
    return this.queue.size
  }

  get isDecoded(): boolean {
    return this.decoder !== undefined
  }

  private get buffering(): boolean {
    return this.reader === "buffered" || this.reader === "trailers"
  }

  /** Puts a decoder in front of the queue, if the response has content codings. */
  decode(): void {
    const { call } = this
    const { zlib } = call.route.env
    const formats = formatsOf(fieldValue(call.fields, "content-encoding") ?? "", zlib)
    if (formats.length === 0 || zlib === undefined) return
    if (formats.length > MAX_CODINGS) {
      this.fail("Decode", `the response has more than ${MAX_CODINGS} content codings`)
      return
    }
    this.decoder = new Decoder(zlib, formats, {
      consumed: (size) => call.wire?.consumed(size),
      data: (bytes) => {
        this.store(bytes)
        if (!this.buffering && this.queue.size > DECODED_HIGH_WATER) this.decoder?.pause()
      },
      end: () => this.finish(),
      fail: (cause) => this.fail("Decode", `the response body does not decompress (${describe(cause)})`, cause)
    })
  }

  push(bytes: Uint8Array): void {
    if (this.decoder !== undefined) this.decoder.write(bytes)
    else {
      this.charged += bytes.length
      this.store(bytes)
    }
  }

  end(framed: boolean): void {
    if (this.decoder !== undefined) this.decoder.end(framed)
    else this.finish()
  }

  /** Lets the rest of the body in without waiting for a reader, up to the limit. */
  buffer(reader: "trailers" | "buffered"): void {
    this.reader = reader
    const sized = !this.complete && this.decoder === undefined
    this.declared = sized ? parseLength(fieldValue(this.call.fields, "content-length") ?? "") || 0 : 0
    if (this.withinLimit(Math.max(this.declared, this.queue.size))) this.refill()
  }

  takePieces(): Array<Uint8Array> {
    this.partial ||= this.queue.size > 0
    const pieces = this.queue.take()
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

  flush(): void {
    if (this.queue.size === 0 || this.reader === "buffered") return
    this.flushed = true
    this.takePieces()
  }

  /** Stops decoding. What has been decoded stays readable. */
  stop(): void {
    this.decoder?.destroy()
  }

  discard(): void {
    this.stop()
    this.queue.take()
  }

  private store(bytes: Uint8Array): void {
    this.call.catchUp()
    if (this.buffering && !this.withinLimit(this.queue.size + bytes.length)) return
    if (this.reader === "buffered" && this.queue.size >= RESERVE_AFTER) this.queue.reserve(this.declared)
    this.queue.push(bytes)
    if (this.buffering) this.refill()
    this.call.notify()
  }

  private finish(): void {
    this.complete = true
    this.call.notify()
  }

  private refill(): void {
    this.decoder?.resume()
    const size = this.charged
    this.charged = 0
    if (size > 0) this.call.wire?.consumed(size)
  }

  private withinLimit(size: number): boolean {
    const { maxBodySize } = this.call.limits
    if (size <= maxBodySize) return true
    this.fail("Limit", `the response body passed maxBodySize (${maxBodySize} bytes)`)
    return false
  }

  private fail(reason: "Limit" | "Decode", what: string, cause?: unknown): void {
    const message = `${this.call.route.origin.label}: ${what}`
    this.call.abort(new StreamError({ reason, message, unprocessed: false, cause }))
  }
}
