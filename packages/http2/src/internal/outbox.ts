/** Writes frames, and keeps count of what is written while the transport asks for a wait. */
import { Bytes, copyToBlock, type Fields, LARGEST_BLOCK } from "@effect-gun/core/protocol"
import { Code, describeFrame, Flag, HEADER_SIZE, MAX_PAYLOAD, Type, writeUint32 } from "./frames.js"
import { Encoder } from "./hpack/encoder.js"
import type { SettingsList } from "./settings.js"

const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

/** Takes bytes that will not change. False asks for a wait. */
export interface Output {
  write(bytes: Uint8Array): boolean
  /** As `ByteStream` has it. */
  readonly writeNow?: ((bytes: Uint8Array) => number) | undefined
}

export class Outbox {
  readonly encoder = new Encoder()
  /** Whether the transport has asked for a wait. Only DATA obeys; the two counts below bound the rest. */
  blocked = false
  /** The bytes written since then. */
  backlog = 0
  /** The control frames written since then that the peer can cause. */
  controlFrames = 0

  constructor(
    private readonly output: Output,
    private readonly trace: ((event: string) => void) | undefined
  ) {}

  drained(): void {
    this.blocked = false
    this.backlog = 0
    this.controlFrames = 0
  }

  write(bytes: Uint8Array): void {
    if (this.blocked) this.backlog += bytes.length
    if (!this.output.write(bytes)) this.blocked = true
  }

  /** Whether `writeLent` is likely to need no copy, while the transport is not `blocked`. */
  get sendsAtOnce(): boolean {
    return this.output.writeNow !== undefined
  }

  /** Writes bytes that may change once this returns. */
  writeLent(bytes: Uint8Array): void {
    for (let at = this.output.writeNow?.(bytes) ?? 0; at < bytes.length; at += LARGEST_BLOCK) {
      this.write(copyToBlock(bytes.subarray(at, at + LARGEST_BLOCK)))
    }
  }

  preface(settings: SettingsList): void {
    this.write(Bytes.encodeLatin1(PREFACE))
    const frame = this.frame(Type.SETTINGS, 0, 0, settings.length * 6)
    settings.forEach(([identifier, value], index) => {
      const at = HEADER_SIZE + index * 6
      frame[at] = identifier >> 8
      frame[at + 1] = identifier
      writeUint32(frame, at + 2, value)
    })
    this.write(frame)
  }

  headers(id: number, fields: Fields, endStream: boolean): void {
    let block = this.encoder.encode(fields)
    let type: number = Type.HEADERS
    let flags = endStream ? Flag.END_STREAM : 0
    while (block.length > MAX_PAYLOAD) {
      this.fragment(type, flags, id, block.subarray(0, MAX_PAYLOAD))
      block = block.subarray(MAX_PAYLOAD)
      type = Type.CONTINUATION
      flags = 0
    }
    this.fragment(type, flags | Flag.END_HEADERS, id, block)
  }

  /** Begins a DATA frame. The caller passes the payload to `write`, which spares a copy. */
  dataHeader(id: number, length: number, endStream: boolean): void {
    this.write(this.frame(Type.DATA, endStream ? Flag.END_STREAM : 0, id, length, HEADER_SIZE))
  }

  reset(id: number, code: number): void {
    // A user may cancel any number of streams at once, and each has been counted in the backlog.
    if (code === Code.CANCEL) this.words(Type.RST_STREAM, 0, id, [code])
    else this.control(Type.RST_STREAM, 0, id, [code])
  }

  /** Changes nothing, and must be acknowledged all the same (RFC 9113 §6.5.3). */
  emptySettings(): void {
    this.control(Type.SETTINGS, 0, 0, [])
  }

  settingsAck(): void {
    this.control(Type.SETTINGS, Flag.ACK, 0, [])
  }

  ping(ack: boolean, high: number, low: number): void {
    this.control(Type.PING, ack ? Flag.ACK : 0, 0, [high, low])
  }

  windowUpdate(id: number, increment: number): void {
    this.control(Type.WINDOW_UPDATE, 0, id, [increment])
  }

  goAway(lastId: number, code: number): void {
    this.words(Type.GOAWAY, 0, 0, [lastId, code])
  }

  private control(type: number, flags: number, id: number, words: ReadonlyArray<number>): void {
    if (this.blocked) this.controlFrames++
    this.words(type, flags, id, words)
  }

  private words(type: number, flags: number, id: number, words: ReadonlyArray<number>): void {
    const frame = this.frame(type, flags, id, words.length * 4)
    for (let index = 0; index < words.length; index++) writeUint32(frame, HEADER_SIZE + index * 4, words[index])
    this.write(frame)
  }

  private fragment(type: number, flags: number, id: number, fragment: Uint8Array): void {
    const frame = this.frame(type, flags, id, fragment.length)
    frame.set(fragment, HEADER_SIZE)
    this.write(frame)
  }

  private frame(type: number, flags: number, id: number, length: number, size = HEADER_SIZE + length): Uint8Array {
    this.trace?.(`sent ${describeFrame(type, flags, id, length)}`)
    const frame = Bytes.allocScratch(size)
    writeUint32(frame, 0, (length << 8) | type)
    frame[4] = flags
    writeUint32(frame, 5, id)
    return frame
  }
}
