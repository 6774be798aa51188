/**
 * The payload transform of permessage-deflate (RFC 7692 §7.2).
 *
 * Each message is one synchronous zlib call. Between messages, all the context that DEFLATE has is its window of
 * recent bytes, so context takeover is that window given as the dictionary. No native memory outlives a call.
 */
import { Bytes, describe, type RawDeflate } from "@effect-gun/core/protocol"
import * as Wire from "./wire.js"

/** What the handshake agreed for one direction. */
export interface Direction {
  readonly windowBits: number
  readonly takeover: boolean
}

const FLUSH_MARKER_SIZE = 4
/** The flush marker that the sender removed, then an empty final block, so that zlib reports data that is cut short. */
const ENDING = Uint8Array.of(0, 0, 0xff, 0xff, 1, 0, 0, 0xff, 0xff)
/** Each final block costs a zlib call and can be two bytes long. Real senders end a message with one at most. */
const MOST_FINAL_BLOCKS = 64
const SHORTEST_DICTIONARY = 8192

/** The latest bytes of the compressed messages. It has room for two windows, so that it seldom has to slide. */
class History {
  private bytes = Bytes.EMPTY
  private used = 0

  constructor(private readonly size: number) {}

  latest(count = this.size): Uint8Array {
    return this.bytes.subarray(Math.max(0, this.used - Math.min(count, this.size)), this.used)
  }

  add(message: Uint8Array): void {
    if (this.bytes.length === 0) this.bytes = new Uint8Array(this.size * 2)
    const added = message.subarray(Math.max(0, message.length - this.size))
    if (this.used + added.length > this.bytes.length) {
      const kept = this.size - added.length
      this.bytes.copyWithin(0, this.used - kept, this.used)
      this.used = kept
    }
    this.bytes.set(added, this.used)
    this.used += added.length
  }
}

// zlib turns a window of 8 bits into 9. It then looks back 250 bytes at most, which a window of 8 bits still holds.
const zlibBits = (direction: Direction): number => Math.max(9, direction.windowBits)

export class Deflater {
  private readonly windowBits: number
  private readonly history: History | undefined

  constructor(
    private readonly zlib: RawDeflate,
    direction: Direction,
    private readonly tuning: { readonly level: number; readonly threshold: number }
  ) {
    this.windowBits = zlibBits(direction)
    this.history = direction.takeover ? new History(2 ** this.windowBits) : undefined
  }

  /** The compressed payload, or undefined if the message is too short to be worth it. */
  deflate(message: Uint8Array): Uint8Array | undefined {
    if (message.length === 0 || message.length < this.tuning.threshold) return undefined
    // zlib indexes the whole dictionary on each call, so a short message is given only the recent part.
    const dictionary = this.history?.latest(Math.max(SHORTEST_DICTIONARY, message.length * 8)) ?? Bytes.EMPTY
    const flushed = this.zlib.deflateRaw(message, { windowBits: this.windowBits, level: this.tuning.level, dictionary })
    this.history?.add(message)
    return flushed.subarray(0, flushed.length - FLUSH_MARKER_SIZE)
  }
}

export class Inflater {
  private readonly windowSize: number
  private readonly history: History | undefined

  constructor(
    private readonly zlib: RawDeflate,
    direction: Direction
  ) {
    this.windowSize = 2 ** zlibBits(direction)
    this.history = direction.takeover ? new History(this.windowSize) : undefined
  }

  /** The bytes of a message, in scratch memory. Throws `Violation`. */
  inflate(payload: Uint8Array, limit: number): Uint8Array {
    const input = Bytes.concat([payload, ENDING], Bytes.allocScratch)
    const parts: Array<Uint8Array> = []
    let history = this.history
    // zlib stops at a block that is marked final, but more blocks may follow one (§7.2.1).
    for (let at = 0, size = 0; at < payload.length; ) {
      if (parts.length > MOST_FINAL_BLOCKS) {
        throw new Wire.Violation(Wire.INVALID_DATA, `a message has over ${MOST_FINAL_BLOCKS} final DEFLATE blocks`)
      }
      const part = this.inflatePart(input.subarray(at), history?.latest() ?? Bytes.EMPTY, limit - size)
      if (part === undefined) throw Wire.tooBig(limit)
      parts.push(part.bytes)
      size += part.bytes.length
      at += part.used
      if (at < payload.length) history ??= new History(this.windowSize)
      history?.add(part.bytes)
    }
    return parts.length === 1 ? parts[0] : Bytes.concat(parts, Bytes.allocScratch)
  }

  private inflatePart(input: Uint8Array, dictionary: Uint8Array, limit: number): ReturnType<RawDeflate["inflateRaw"]> {
    try {
      return this.zlib.inflateRaw(input, { dictionary, limit })
    } catch (cause) {
      throw new Wire.Violation(Wire.INVALID_DATA, `a message does not inflate (${describe(cause)})`)
    }
  }
}
