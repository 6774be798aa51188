/**
 * Builds messages from the payloads of data frames. A message in progress is one buffer, so it costs memory by the
 * byte and not by the fragment.
 */
import { Bytes } from "@effect-gun/core/protocol"
import type { Message } from "../../Frame.js"
import type { Inflater, Inflating } from "./inflate.js"
import { decodeStrictly, scanUtf8 } from "./utf8.js"
import * as Wire from "./wire.js"

export interface MessageLimits {
  readonly maxMessageSize: number
  readonly maxFragments: number
}

const notUtf8 = (): Wire.Violation => new Wire.Violation(Wire.INVALID_DATA, "a text message is not UTF-8")

const textOf = (bytes: Uint8Array, start: number, end: number): string => {
  const text = decodeStrictly(bytes, start, end)
  if (text === undefined) throw notUtf8()
  return text
}

/** An owned copy of a range. For a few bytes, a loop is quicker than making a view to copy from. */
export const copyOf = (bytes: Uint8Array, start: number, end: number): Uint8Array => {
  if (end - start > 64) return Bytes.copy(bytes.subarray(start, end))
  const owned = new Uint8Array(end - start)
  for (let at = 0; at < owned.length; at++) owned[at] = bytes[start + at]
  return owned
}

/** Each method throws `Violation`. */
export class Assembler {
  private fragments = 0
  private isText = false
  private compressed = false
  private final = false
  /** The payload bytes that the frames so far have declared. */
  private declared = 0
  private buffer = Bytes.EMPTY
  private size = 0
  /** How much of the buffer is known to be whole UTF-8 characters. */
  private scanned = 0
  private inflating: Inflating | undefined = undefined

  constructor(
    private readonly limits: MessageLimits,
    private readonly inflater: Inflater | undefined
  ) {}

  /** Whether a message has all arrived, and needs `proceed` before any other is begun. */
  get isInflating(): boolean {
    return this.inflating !== undefined
  }

  /** Takes the header of a data frame, so that a message is refused before its payload is read. */
  begin(first: number, length: number): void {
    const opcode = first & Wire.OPCODE_BITS
    if (opcode === Wire.CONTINUATION) {
      if (this.fragments === 0) throw new Wire.Violation(Wire.PROTOCOL_ERROR, "a continuation frame began a message")
    } else {
      if (this.fragments > 0) throw new Wire.Violation(Wire.PROTOCOL_ERROR, "a message began inside a fragmented one")
      this.isText = opcode === Wire.TEXT
      this.compressed = (first & Wire.COMPRESSED) !== 0
      this.declared = 0
    }
    this.final = (first & Wire.FIN) !== 0
    this.declared += length
    if (this.declared > this.mostPayload()) throw Wire.tooBig(this.limits.maxMessageSize)
    if (++this.fragments > this.limits.maxFragments) {
      throw new Wire.Violation(Wire.TOO_BIG, `a message passed ws.maxFragments (${this.limits.maxFragments} frames)`)
    }
  }

  /** Takes a lent piece of the frame's payload, and gives the message if that completes it. */
  take(bytes: Uint8Array, start: number, end: number): Message | undefined {
    const complete = this.final && this.size + (end - start) === this.declared
    if (complete && this.size === 0) {
      this.fragments = 0
      if (this.compressed) return this.inflate(Bytes.copyScratch(bytes.subarray(start, end)))
      return this.isText ? textOf(bytes, start, end) : copyOf(bytes, start, end)
    }
    this.append(bytes.subarray(start, end))
    if (complete) return this.finish()
    if (this.isText && !this.compressed) {
      this.scanned = scanUtf8(this.buffer, this.scanned, this.size)
      if (this.scanned < 0) throw notUtf8()
    }
    return undefined
  }

  /** Does one turn's work on the message that `isInflating`, and gives it if that completes it. */
  proceed(): Message | undefined {
    const step = (this.inflating as Inflating).next()
    if (!step.done) return undefined
    this.inflating = undefined
    const bytes = step.value
    if (this.isText) return textOf(bytes, 0, bytes.length)
    return bytes.length === bytes.buffer.byteLength ? new Uint8Array(bytes.buffer) : Bytes.copy(bytes)
  }

  /** Drops the message in progress. */
  reset(): void {
    this.buffer = Bytes.EMPTY
    this.inflating = undefined
    this.fragments = this.size = this.scanned = 0
  }

  /** Deflate can make data longer: by an eighth at worst, with its fixed codes, plus block headers. */
  private mostPayload(): number {
    const limit = this.limits.maxMessageSize
    return this.compressed ? limit + Math.ceil(limit / 8) + 1024 : limit
  }

  private append(piece: Uint8Array): void {
    if (this.size + piece.length > this.buffer.length) {
      // The last frame gives the exact size, so that buffer can become the message without another copy.
      const capacity = this.final ? this.declared : Math.min(this.declared * 2, this.mostPayload())
      const grown = Bytes.allocOwned(capacity)
      if (this.size > 0) grown.set(this.buffer.subarray(0, this.size))
      this.buffer = grown
    }
    this.buffer.set(piece, this.size)
    this.size += piece.length
  }

  private finish(): Message | undefined {
    const { buffer, size } = this
    this.reset()
    if (this.compressed) return this.inflate(buffer.subarray(0, size))
    if (this.isText) return textOf(buffer, 0, size)
    return size === buffer.length ? buffer : copyOf(buffer, 0, size)
  }

  private inflate(payload: Uint8Array): Message | undefined {
    this.inflating = (this.inflater as Inflater).inflate(payload, this.limits.maxMessageSize)
    return this.proceed()
  }
}
