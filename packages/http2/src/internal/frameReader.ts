/**
 * Turns bytes, split anywhere, into frames, and checks the rules that a frame can break by itself.
 *
 * DATA is passed on as it arrives. Any other frame is read in place when it is whole, and gathered when it is not.
 */
import { Bytes } from "@effect-gun/core/protocol"
import {
  Code,
  Flag,
  HEADER_SIZE,
  MAX_PAYLOAD,
  protocolError,
  readUint31,
  readUint32,
  Type,
  typeName,
  Violation
} from "./frames.js"

/** The receiver of frames. Bytes are lent for the length of a call, and any call may throw a `Violation`. */
export interface FrameHandler {
  /** The header of every frame, known or not, before any check. */
  onFrame(type: number, flags: number, id: number, length: number): void
  /** A DATA frame begins. `size` bytes of content follow, and `overhead` more count against the windows. */
  onDataStart(id: number, size: number, overhead: number): void
  onData(bytes: Uint8Array): void
  /** The DATA frame is over, and had END_STREAM. */
  onDataEnd(): void
  /** A HEADERS or PUSH_PROMISE frame begins a header block. `promised` is 0 for HEADERS. */
  onBlockStart(id: number, endStream: boolean, promised: number): void
  onFragment(bytes: Uint8Array, start: number, end: number, last: boolean): void
  onPriority(id: number, dependency: number, exclusive: boolean, weight: number): void
  onReset(id: number, code: number): void
  /** `[identifier, value, ...]` in wire order. Acknowledgements are not passed on. */
  onSettings(entries: ReadonlyArray<number>): void
  onPing(ack: boolean, high: number, low: number): void
  onGoAway(lastId: number, code: number, debug: Uint8Array): void
  onWindowUpdate(id: number, increment: number): void
  /** A frame broke a rule that costs its stream only. */
  onStreamViolation(id: number, code: number, message: string): void
}

const PRIORITY_SIZE = 5

const hasValidLength = (type: number, flags: number, length: number): boolean => {
  const padded = flags & Flag.PADDED ? 1 : 0
  switch (type) {
    case Type.DATA:
      return length >= padded
    case Type.HEADERS:
      return length >= padded + (flags & Flag.PRIORITY ? PRIORITY_SIZE : 0)
    case Type.PUSH_PROMISE:
      return length >= padded + 4
    case Type.RST_STREAM:
    case Type.WINDOW_UPDATE:
      return length === 4
    case Type.SETTINGS:
      return flags & Flag.ACK ? length === 0 : length % 6 === 0
    case Type.PING:
      return length === 8
    case Type.GOAWAY:
      return length >= 8
    default:
      return true
  }
}

const hasValidStream = (type: number, id: number): boolean => {
  if (type === Type.WINDOW_UPDATE || type > Type.CONTINUATION) return true
  return (id === 0) === (type === Type.SETTINGS || type === Type.PING || type === Type.GOAWAY)
}

const tooMuchPadding = (type: number): Violation =>
  protocolError(`the padding of a ${typeName(type)} frame is longer than its payload`)

type State = "header" | "payload" | "padLength" | "data" | "padding"

export class FrameReader {
  private state: State = "header"
  private type = 0
  private flags = 0
  private id = 0
  /** What is left of the current part of the frame. */
  private remaining = HEADER_SIZE
  private padding = 0
  private partial: Uint8Array | undefined = undefined
  private stopped = false

  constructor(private readonly handler: FrameHandler) {}

  /** Throws a `Violation`, after the frames that came before it have been handled. */
  push(bytes: Uint8Array): void {
    let at = 0
    while (at < bytes.length && !this.stopped) {
      const start = at
      at = Math.min(start + this.remaining, bytes.length)
      this.remaining -= at - start
      if (this.state === "data") {
        this.handler.onData(bytes.subarray(start, at))
        this.advanceData()
      } else if (this.state === "padding") this.advanceData()
      else if (this.partial === undefined && this.remaining === 0) this.readPart(bytes, start, at)
      else this.gather(bytes.subarray(start, at))
    }
  }

  /** Ignores all further frames, those in the bytes being read included. */
  stop(): void {
    this.stopped = true
  }

  private expect(state: State, size: number): void {
    this.state = state
    this.remaining = size
  }

  private gather(piece: Uint8Array): void {
    const partial = this.partial ?? Bytes.allocScratch(piece.length + this.remaining)
    partial.set(piece, partial.length - this.remaining - piece.length)
    this.partial = this.remaining > 0 ? partial : undefined
    if (this.remaining === 0) this.readPart(partial, 0, partial.length)
  }

  private readPart(bytes: Uint8Array, start: number, end: number): void {
    if (this.state === "header") this.readHeader(bytes, start)
    else if (this.state === "padLength") this.readPadLength(bytes[start])
    else this.readPayload(bytes, start, end)
  }

  private readHeader(bytes: Uint8Array, at: number): void {
    const length = (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2]
    const type = bytes[at + 3]
    const flags = bytes[at + 4]
    const id = readUint31(bytes, at + 5)
    this.type = type
    this.flags = flags
    this.id = id
    this.handler.onFrame(type, flags, id, length)
    if (length > MAX_PAYLOAD || !hasValidLength(type, flags, length)) {
      throw new Violation(Code.FRAME_SIZE_ERROR, `a ${typeName(type)} frame cannot be ${length} bytes long`)
    }
    if (!hasValidStream(type, id)) throw protocolError(`a ${typeName(type)} frame cannot be on stream ${id}`)
    if (type !== Type.DATA) {
      if (length > 0) this.expect("payload", length)
      else this.readPayload(Bytes.EMPTY, 0, 0)
    } else if (flags & Flag.PADDED) {
      // Until the Pad Length byte says otherwise, all that follows it may be padding.
      this.padding = length - 1
      this.expect("padLength", 1)
    } else this.startData(length, 0)
  }

  private readPadLength(padding: number): void {
    const size = this.padding - padding
    if (size < 0) throw tooMuchPadding(Type.DATA)
    this.padding = padding
    this.startData(size, padding + 1)
  }

  private startData(size: number, overhead: number): void {
    this.expect("data", size)
    this.handler.onDataStart(this.id, size, overhead)
    this.advanceData()
  }

  private advanceData(): void {
    if (this.remaining > 0) return
    if (this.padding > 0) {
      this.expect("padding", this.padding)
      this.padding = 0
      return
    }
    this.expect("header", HEADER_SIZE)
    if (this.flags & Flag.END_STREAM) this.handler.onDataEnd()
  }

  private readPayload(bytes: Uint8Array, at: number, end: number): void {
    const { handler, id, flags } = this
    this.expect("header", HEADER_SIZE)
    switch (this.type) {
      case Type.HEADERS:
      case Type.PUSH_PROMISE:
        this.readBlockStart(bytes, at, end)
        break
      case Type.CONTINUATION:
        handler.onFragment(bytes, at, end, (flags & Flag.END_HEADERS) !== 0)
        break
      case Type.PRIORITY:
        if (end - at === PRIORITY_SIZE) this.readPriority(bytes, at)
        else handler.onStreamViolation(id, Code.FRAME_SIZE_ERROR, `a PRIORITY frame cannot be ${end - at} bytes long`)
        break
      case Type.RST_STREAM:
        handler.onReset(id, readUint32(bytes, at))
        break
      case Type.SETTINGS:
        if (!(flags & Flag.ACK)) this.readSettings(bytes, at, end)
        break
      case Type.PING:
        handler.onPing((flags & Flag.ACK) !== 0, readUint32(bytes, at), readUint32(bytes, at + 4))
        break
      case Type.GOAWAY:
        handler.onGoAway(readUint31(bytes, at), readUint32(bytes, at + 4), bytes.subarray(at + 8, end))
        break
      case Type.WINDOW_UPDATE:
        this.readWindowUpdate(readUint31(bytes, at))
        break
    }
  }

  private readBlockStart(bytes: Uint8Array, at: number, end: number): void {
    const { handler, id, flags, type } = this
    if (flags & Flag.PADDED) end -= bytes[at++]
    const start = at + (type === Type.PUSH_PROMISE ? 4 : flags & Flag.PRIORITY ? PRIORITY_SIZE : 0)
    if (start > end) throw tooMuchPadding(type)
    if (type === Type.PUSH_PROMISE) {
      const promised = readUint31(bytes, at)
      if (promised === 0 || promised % 2 === 1) throw protocolError(`a server cannot promise stream ${promised}`)
      handler.onBlockStart(id, false, promised)
    } else {
      if (start > at) this.readPriority(bytes, at)
      handler.onBlockStart(id, (flags & Flag.END_STREAM) !== 0, 0)
    }
    handler.onFragment(bytes, start, end, (flags & Flag.END_HEADERS) !== 0)
  }

  private readPriority(bytes: Uint8Array, at: number): void {
    this.handler.onPriority(this.id, readUint31(bytes, at), bytes[at] >= 0x80, bytes[at + 4] + 1)
  }

  private readSettings(bytes: Uint8Array, start: number, end: number): void {
    const entries: Array<number> = []
    for (let at = start; at < end; at += 6) entries.push((bytes[at] << 8) | bytes[at + 1], readUint32(bytes, at + 2))
    this.handler.onSettings(entries)
  }

  private readWindowUpdate(increment: number): void {
    const message = "a WINDOW_UPDATE frame has an increment of 0"
    if (increment > 0) this.handler.onWindowUpdate(this.id, increment)
    else if (this.id === 0) throw protocolError(message)
    else this.handler.onStreamViolation(this.id, Code.PROTOCOL_ERROR, message)
  }
}
