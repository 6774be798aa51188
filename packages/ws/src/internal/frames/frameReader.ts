/**
 * Reads a server's frames (RFC 6455 §5). The bytes may be split anywhere, and are only lent: whatever the listener is
 * given is its own.
 */
import { Bytes } from "@effect-gun/core/protocol"
import type { ControlFrame, Message } from "../../Frame.js"
import { Assembler, copyOf, type MessageLimits } from "./assembler.js"
import type { Inflater } from "./inflate.js"
import { decodeStrictly } from "./utf8.js"
import * as Wire from "./wire.js"

export interface FrameListener {
  /** Asked before each frame. False stops the decoding there. */
  accepts(opcode: number): boolean
  onMessage(message: Message): void
  onControl(frame: ControlFrame): void
}

const LONGEST_HEADER = 10

const broken = (rule: string): Wire.Violation => new Wire.Violation(Wire.PROTOCOL_ERROR, rule)

const headerSize = (second: number): number => (second === 126 ? 4 : second === 127 ? LONGEST_HEADER : 2)

const closeFrame = (payload: Uint8Array): ControlFrame => {
  if (payload.length === 0) return { _tag: "Close", code: Wire.NO_STATUS, reason: "" }
  if (payload.length === 1) throw broken("a close frame has half a code")
  const code = (payload[0] << 8) | payload[1]
  if (!Wire.isCloseCode(code)) throw broken(`a close frame has the code ${code}, which may not be sent`)
  const reason = decodeStrictly(payload, 2, payload.length)
  if (reason === undefined) throw new Wire.Violation(Wire.INVALID_DATA, "a close reason is not UTF-8")
  return { _tag: "Close", code, reason }
}

export class FrameReader {
  private readonly assembler: Assembler
  /** The start of a header that a read cut short. */
  private readonly header = new Uint8Array(LONGEST_HEADER)
  private headerBytes = 0
  private opcode = 0
  /** The payload bytes that the current frame still lacks, or -1 between frames. */
  private remaining = -1
  private control = Bytes.EMPTY

  constructor(
    private readonly listener: FrameListener,
    limits: MessageLimits,
    private readonly inflater?: Inflater
  ) {
    this.assembler = new Assembler(limits, inflater)
  }

  /** Whether a long compressed message needs `proceed`. Nothing is decoded until it is done. */
  get isBusy(): boolean {
    return this.assembler.isInflating
  }

  /** Does one turn's work on that message. Throws `Violation`. */
  proceed(): void {
    const message = this.assembler.proceed()
    if (message !== undefined) this.listener.onMessage(message)
  }

  /** Decodes until the bytes end, it `isBusy` or the listener says to stop. Gives how many it used. Throws `Violation`. */
  decode(bytes: Uint8Array): number {
    let at = 0
    while (at < bytes.length && !this.isBusy) {
      if (this.remaining < 0) {
        if (this.headerBytes === 0 && !this.listener.accepts(bytes[at] & Wire.OPCODE_BITS)) break
        at = this.readHeader(bytes, at)
        if (this.remaining < 0) break
      }
      const start = at
      at = Math.min(bytes.length, start + this.remaining)
      this.remaining -= at - start
      if (this.remaining === 0) this.remaining = -1
      this.readPayload(bytes, start, at)
    }
    return at
  }

  /** Frees the message in progress, when no more bytes will come. */
  discard(): void {
    this.assembler.reset()
    this.inflater?.release()
  }

  private readHeader(bytes: Uint8Array, at: number): number {
    if (this.headerBytes === 0 && bytes.length - at >= LONGEST_HEADER) return this.begin(bytes, at)
    while (at < bytes.length) {
      this.header[this.headerBytes++] = bytes[at++]
      if (this.headerBytes >= 2 && this.headerBytes === headerSize(this.header[1])) {
        this.headerBytes = 0
        this.begin(this.header, 0)
        break
      }
    }
    return at
  }

  /** Starts the frame whose whole header is at `at`, and gives the offset after that header. */
  private begin(bytes: Uint8Array, at: number): number {
    const first = bytes[at]
    const second = bytes[at + 1]
    const opcode = first & Wire.OPCODE_BITS
    if (second & Wire.MASKED) throw broken("a frame from the server is masked")
    if (first & Wire.RESERVED_BITS) {
      const mayCompress = this.inflater !== undefined && (opcode === Wire.TEXT || opcode === Wire.BINARY)
      if (!mayCompress || (first & Wire.RESERVED_BITS) !== Wire.COMPRESSED) throw broken("a frame sets a reserved bit")
    }
    if (second === 127 && bytes[at + 2] > 0x7f) throw broken("a frame length has its top bit set")
    const end = at + headerSize(second)
    let length = second < 126 ? second : 0
    for (let digit = at + 2; digit < end; digit++) length = length * 256 + bytes[digit]

    if (opcode <= Wire.BINARY) this.assembler.begin(first, length)
    else if (opcode < Wire.CLOSE || opcode > Wire.PONG) throw broken(`a frame has the reserved opcode ${opcode}`)
    else if (!(first & Wire.FIN)) throw broken("a control frame is fragmented")
    else if (length > Wire.MAX_CONTROL_SIZE) throw broken("a control frame is longer than 125 bytes")
    this.opcode = opcode
    this.remaining = length
    return end
  }

  private readPayload(bytes: Uint8Array, start: number, end: number): void {
    if (this.opcode <= Wire.BINARY) {
      const message = this.assembler.take(bytes, start, end)
      if (message !== undefined) this.listener.onMessage(message)
      return
    }
    const piece = copyOf(bytes, start, end)
    const data = this.control.length === 0 ? piece : Bytes.concat([this.control, piece])
    this.control = this.remaining > 0 ? data : Bytes.EMPTY
    if (this.remaining > 0) return
    if (this.opcode === Wire.CLOSE) this.listener.onControl(closeFrame(data))
    else this.listener.onControl({ _tag: this.opcode === Wire.PING ? "Ping" : "Pong", data })
  }
}
