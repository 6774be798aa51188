/**
 * The incremental response parser. It has no socket and no clock.
 *
 * - However the input is split, the same heads, body bytes and errors come out, in the same order.
 * - It keeps nothing but an unfinished head or trailer section, which `maxHeadSize` bounds.
 * - After a ParseError it must not be fed again.
 */
import type { Fields } from "@effect-gun/core/protocol"
import { CHUNKED, framingOf, type Head, ParseError, parseFields, parseHead, UNTIL_CLOSE } from "./head.js"
import { Section } from "./section.js"

/** What the parser must know of the request that a response answers. */
export interface Asked {
  readonly method: string
  readonly upgrade: string | undefined
}

export interface ParserEvents {
  /** A response begins. Gives the request that it answers, if there is one. */
  onStart(): Asked | undefined
  onInformational(head: Head): void
  /** `length` is a number of bytes, CHUNKED or UNTIL_CLOSE. */
  onHead(head: Head, length: number): void
  /** A view of the input. */
  onBody(bytes: Uint8Array): void
  onComplete(trailers: Fields | undefined): void
  /** HTTP is over on this connection: what `feed` has not used belongs to the new protocol. */
  onSwitch(head: Head): void
}

enum State {
  Idle,
  Head,
  Sized,
  UntilClose,
  ChunkSize,
  ChunkBlanks,
  ChunkExtension,
  ChunkSizeFeed,
  ChunkData,
  ChunkEnd,
  ChunkEndFeed,
  Trailers,
  Stopped
}

const LF = 0x0a
const CR = 0x0d
const LARGEST_CHUNK = Number.MAX_SAFE_INTEGER

const hexValue = (byte: number): number => {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30
  const lower = byte | 0x20
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1
}

export class ResponseParser {
  private state = State.Idle
  private readonly section = new Section()
  private asked: Asked | undefined = undefined
  /** The bytes left in the body or chunk. */
  private remaining = 0
  /** The bytes used by the current head and its 1xx heads, trailer section or chunk-size line. */
  private used = 0

  constructor(
    private readonly events: ParserEvents,
    private readonly maxHeadSize: number
  ) {}

  /** The bytes that the current body is known to have left. */
  get knownRemainder(): number {
    if (this.state === State.UntilClose) return Number.POSITIVE_INFINITY
    return this.state === State.Sized || this.state === State.ChunkData ? this.remaining : 0
  }

  /** Makes `feed` return, and use nothing more. */
  stop(): void {
    this.state = State.Stopped
  }

  /** Gives the number of bytes used, which is all of them unless the parser was stopped. Throws ParseError. */
  feed(bytes: Uint8Array): number {
    let at = 0
    while (at < bytes.length) {
      switch (this.state) {
        case State.Idle:
        case State.Head:
          at = this.readHead(bytes, at)
          break
        case State.Sized:
        case State.ChunkData:
          at = this.readData(bytes, at)
          break
        case State.UntilClose:
          this.events.onBody(bytes.subarray(at))
          return bytes.length
        case State.Trailers:
          at = this.readTrailers(bytes, at)
          break
        case State.Stopped:
          return at
        default:
          this.readChunkFraming(bytes[at++])
      }
    }
    return at
  }

  /** The peer has closed cleanly, which completes a body that has no other end. */
  close(): void {
    if (this.state === State.UntilClose) this.end(undefined)
  }

  private readHead(bytes: Uint8Array, at: number): number {
    // Some servers follow a body with a blank line.
    if (this.section.isEmpty && (bytes[at] === CR || bytes[at] === LF)) {
      this.spend(1, "the response head")
      return at + 1
    }
    if (this.state === State.Idle) {
      this.state = State.Head
      this.asked = this.events.onStart()
      if (this.asked === undefined) throw new ParseError("the server sent bytes that answer no request")
    }
    const next = this.section.take(bytes, at, Math.min(bytes.length, at + this.maxHeadSize - this.used + 1))
    const text = this.section.finished()
    // A peer that speaks something else may never send a blank line, so it is not waited for.
    const opening = text === undefined ? this.section.peek(5) : text
    if (!opening.startsWith("HTTP/") && !"HTTP/".startsWith(opening)) {
      throw new ParseError("the response does not start with an HTTP/1.x status line")
    }
    this.spend(next - at, "the response head")
    if (text !== undefined) this.takeHead(parseHead(text), this.asked as Asked)
    return next
  }

  private takeHead(head: Head, asked: Asked): void {
    const { status } = head
    if (status === 101 && asked.upgrade === undefined) throw new ParseError("the server switched protocols unasked")
    if (status === 101 || (asked.method === "CONNECT" && status >= 200 && status < 300)) {
      this.stop()
      this.events.onSwitch(head)
      return
    }
    // A 1xx head never has a body, whatever its fields say (RFC 9112 §6.3).
    if (status < 200) {
      this.events.onInformational(head)
      return
    }
    const length = asked.method === "HEAD" || status === 204 || status === 304 ? 0 : framingOf(head)
    this.used = 0
    this.remaining = Math.max(length, 0)
    this.state = length === CHUNKED ? State.ChunkSize : length === UNTIL_CLOSE ? State.UntilClose : State.Sized
    this.events.onHead(head, length)
    if (length === 0 && this.state === State.Sized) this.end(undefined)
  }

  private readData(bytes: Uint8Array, at: number): number {
    const size = Math.min(this.remaining, bytes.length - at)
    this.remaining -= size
    this.events.onBody(bytes.subarray(at, at + size))
    if (this.remaining === 0) {
      if (this.state === State.Sized) this.end(undefined)
      else if (this.state === State.ChunkData) this.state = State.ChunkEnd
    }
    return at + size
  }

  private readChunkFraming(byte: number): void {
    if (this.state === State.ChunkEnd || this.state === State.ChunkEndFeed) {
      if (byte === LF) this.state = State.ChunkSize
      else if (byte === CR && this.state === State.ChunkEnd) this.state = State.ChunkEndFeed
      else throw new ParseError("a chunk is longer than its size says")
      return
    }
    this.spend(1, "a chunk-size line")
    const digit = this.state === State.ChunkSize ? hexValue(byte) : -1
    if (digit >= 0) {
      this.remaining = this.remaining * 16 + digit
      if (this.remaining > LARGEST_CHUNK) throw new ParseError("a chunk size is too large")
    } else if (this.used === 1) throw new ParseError("a chunk has no size")
    else if (byte === LF) {
      this.used = 0
      this.state = this.remaining === 0 ? State.Trailers : State.ChunkData
    } else if (this.state === State.ChunkSizeFeed) throw new ParseError("a chunk-size line holds a bare CR")
    else if (byte === CR) this.state = State.ChunkSizeFeed
    else if (byte === 0x3b || this.state === State.ChunkExtension) this.state = State.ChunkExtension
    else if (byte === 0x20 || byte === 0x09) this.state = State.ChunkBlanks
    else throw new ParseError("a chunk size is not a hexadecimal number")
  }

  private readTrailers(bytes: Uint8Array, at: number): number {
    const next = this.section.take(bytes, at, Math.min(bytes.length, at + this.maxHeadSize - this.used + 1))
    this.spend(next - at, "the response trailers")
    const text = this.section.finished()
    if (text !== undefined) {
      const trailers = parseFields(text, 0)
      this.end(trailers.length > 0 ? trailers : undefined)
    }
    return next
  }

  private end(trailers: Fields | undefined): void {
    this.state = State.Idle
    this.asked = undefined
    this.used = 0
    this.events.onComplete(trailers)
  }

  private spend(size: number, what: string): void {
    this.used += size
    if (this.used > this.maxHeadSize) {
      throw new ParseError(`${what} passed http1.maxHeadSize (${this.maxHeadSize} bytes)`, "Limit")
    }
  }
}
