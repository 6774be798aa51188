/**
 * The receiving side of permessage-deflate (RFC 7692 §7.2.2). With context takeover a socket keeps a zlib context from
 * its first compressed message on. Without, it borrows one for each message.
 */
import { Bytes, describe, type Zlib } from "@effect-gun/core/protocol"
import type { WindowSettings } from "./deflate.js"
import * as Wire from "./wire.js"

/** Work that yields whenever the event loop is due a turn. */
export type Inflating = Generator<void, Uint8Array, void>

/** The flush marker that the sender removed, and a spare byte. */
const MARKER = Uint8Array.of(0, 0, 0xff, 0xff, 0)
/** Each final block costs a new context and can be two bytes long. Real senders end a message with one at most. */
const MOST_FINAL_BLOCKS = 64
/** The bytes to produce in one turn. A step counts for some too, as it may produce none. */
const TURN_SIZE = 1024 * 1024
const STEP_WEIGHT = 256
/** A block can hold one byte, and a part costs about 100. So each run of this many parts is joined if it is short. */
const RUN_PARTS = 256
const SHORT_RUN = 256 * 1024

// Every socket inflates into this one buffer. That is safe because each step's output is copied before the next.
const output = new Uint8Array(64 * 1024)

const invalid = (why: string): Wire.Violation => new Wire.Violation(Wire.INVALID_DATA, `a message ${why}`)

/** The latest bytes of the inflated messages, in a ring. zlib forgets its own copy at a final block. */
class History {
  private ring = Bytes.EMPTY
  private at = 0
  private wrapped = false

  constructor(private readonly size: number) {}

  add(bytes: Uint8Array): void {
    if (this.ring.length === 0) this.ring = new Uint8Array(this.size)
    const room = this.size - this.at
    if (bytes.length < room) {
      this.ring.set(bytes, this.at)
      this.at += bytes.length
      return
    }
    this.ring.set(bytes.subarray(0, room), this.at)
    this.at = 0
    this.wrapped = true
    this.add(bytes.subarray(Math.max(room, bytes.length - this.size)))
  }

  /** A stored block (RFC 1951 §3.2.4) that gives these bytes, and so leaves a new context with the same window. */
  asBlock(): Uint8Array {
    const { ring, at } = this
    const size = this.wrapped ? this.size : at
    const header = Uint8Array.of(0, size, size >> 8, ~size, ~size >> 8)
    return Bytes.concat([header, ring.subarray(at, size), ring.subarray(0, at)], Bytes.allocScratch)
  }
}

function* joined(parts: Array<Uint8Array>, size: number): Inflating {
  const whole = Bytes.allocOwned(size)
  let at = 0
  for (const part of parts) {
    whole.set(part, at)
    if ((at % TURN_SIZE) + part.length >= TURN_SIZE) yield
    at += part.length
  }
  return whole
}

export class Inflater {
  private readonly history: History | undefined
  private decompressor: Zlib.Decompressor | undefined = undefined

  constructor(
    private readonly zlib: Zlib.Service,
    private readonly direction: WindowSettings
  ) {
    this.history = direction.takeover ? this.newHistory() : undefined
  }

  /** Gives the bytes of a message, possibly in scratch memory. The payload must not change meanwhile. Throws `Violation`. */
  *inflate(payload: Uint8Array, limit: number): Inflating {
    const input = { bytes: payload, at: 0 }
    const parts: Array<Uint8Array> = []
    let size = 0
    let work = 0
    let idleSteps = 0
    let finalBlocks = 0
    let partsBeforeRun = 0
    let sizeBeforeRun = 0
    while (input.at < payload.length || this.decompressor?.full) {
      const from = input.at
      const plain = this.step(input)
      size += plain.length
      if (size > limit) throw Wire.tooBig(limit)
      if (plain.length > 0) {
        parts.push(Bytes.copyScratch(plain))
        this.history?.add(plain)
      }
      if (parts.length - partsBeforeRun === RUN_PARTS) {
        if (size - sizeBeforeRun < SHORT_RUN) parts.push(Bytes.concat(parts.splice(partsBeforeRun), Bytes.allocScratch))
        partsBeforeRun = parts.length
        sizeBeforeRun = size
      }
      // zlib stops for good at a block that is marked final, but more blocks may follow one (§7.2.1).
      idleSteps = plain.length === 0 && input.at === from ? idleSteps + 1 : 0
      if (idleSteps === 2) {
        if (++finalBlocks > MOST_FINAL_BLOCKS) throw invalid(`has over ${MOST_FINAL_BLOCKS} final DEFLATE blocks`)
        this.restart(parts)
      }
      work += plain.length + STEP_WEIGHT
      if (work < TURN_SIZE) continue
      work = 0
      yield
    }
    if (payload.length > 0) this.readMarker()
    if (!this.direction.takeover) this.release()
    return parts.length === 1 ? parts[0] : yield* joined(parts, size)
  }

  release(): void {
    this.decompressor?.close()
    this.decompressor = undefined
  }

  private newHistory(): History {
    // zlib turns a window of 8 bits into 9.
    return new History(2 ** Math.max(9, this.direction.windowBits))
  }

  private step(input: Zlib.Input): Uint8Array {
    this.decompressor ??= this.zlib.decompressor("deflate")
    try {
      return this.decompressor.step(input, input.bytes.length, output)
    } catch (cause) {
      throw invalid(`does not inflate (${describe(cause)})`)
    }
  }

  private restart(parts: ReadonlyArray<Uint8Array>): void {
    const history = this.history ?? this.newHistory()
    if (history !== this.history) for (const part of parts) history.add(part)
    this.release()
    this.step({ bytes: history.asBlock(), at: 0 })
  }

  /** A step stops after a block. So the marker is used exactly, or after a final block not at all, unless data is missing. */
  private readMarker(): void {
    const marker = { bytes: MARKER, at: 0 }
    const isWhole = this.step(marker).length === 0 && (marker.at === 0 || marker.at === MARKER.length - 1)
    if (!isWhole) throw invalid("does not inflate (unexpected end of file)")
  }
}
