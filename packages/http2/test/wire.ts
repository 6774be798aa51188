/** The server's side of the wire, written apart from the client's frame code so that each checks the other. */
import { seeded } from "../../../test/support/seeded.js"
import { Code, Flag, Type } from "../src/internal/frames.js"
import { Decoder } from "../src/internal/hpack/decoder.js"

export const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

type Piece = Uint8Array | string | ReadonlyArray<number>

export const join = (...pieces: ReadonlyArray<Piece>): Buffer =>
  Buffer.concat(pieces.map((piece) => (typeof piece === "string" ? Buffer.from(piece, "latin1") : Buffer.from(piece))))

export const u32 = (value: number): Buffer => {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

export const frame = (type: number, flags: number, id: number, ...payload: ReadonlyArray<Piece>): Buffer => {
  const body = join(...payload)
  return join(u32(body.length).subarray(1), [type, flags], u32(id), body)
}

const literal = (text: string): Buffer => {
  const prefix = [Math.min(text.length, 127)]
  for (let rest = text.length - 127; rest >= 0; rest = rest < 128 ? -1 : rest >> 7) {
    prefix.push(rest < 128 ? rest : (rest & 127) | 128)
  }
  return join(prefix, text)
}

export type List = Record<string, string> | ReadonlyArray<readonly [string, string]>

/** A header block of plain literals, which `indexed` adds to the client's table. */
export const block = (list: List, indexed = false): Buffer =>
  join(
    ...(Array.isArray(list) ? list : Object.entries(list)).map(([name, value]) =>
      join([indexed ? 0x40 : 0], literal(name), literal(value))
    )
  )

export const END = true

/** HEADERS, with as many CONTINUATION frames as the block needs. */
export const headers = (id: number, list: List | Uint8Array, end = false): Buffer => {
  const bytes = list instanceof Uint8Array ? list : block(list)
  const count = Math.max(1, Math.ceil(bytes.length / 16_384))
  return Buffer.concat(
    Array.from({ length: count }, (_, at) => {
      const flags = (at === 0 && end ? Flag.END_STREAM : 0) | (at === count - 1 ? Flag.END_HEADERS : 0)
      return frame(
        at === 0 ? Type.HEADERS : Type.CONTINUATION,
        flags,
        id,
        bytes.subarray(at * 16_384, (at + 1) * 16_384)
      )
    })
  )
}

export const head = (id: number, status = 200, fields: Record<string, string> = {}, end = false): Buffer =>
  headers(id, { ":status": String(status), ...fields }, end)

export const data = (id: number, payload: Piece, end = false): Buffer =>
  frame(Type.DATA, end ? Flag.END_STREAM : 0, id, payload)

export const ok = (id: number, body = "ok"): Buffer => join(head(id), data(id, body, END))

export const settings = (...entries: ReadonlyArray<readonly [number, number]>): Buffer =>
  frame(Type.SETTINGS, 0, 0, ...entries.map(([name, value]) => join(u32(name).subarray(2), u32(value))))

export const reset = (id: number, code: number): Buffer => frame(Type.RST_STREAM, 0, id, u32(code))

export const ping = (payload: Piece = "12345678", flags = 0): Buffer => frame(Type.PING, flags, 0, payload)

export const goAway = (lastId: number, code: number = Code.NO_ERROR, debug = ""): Buffer =>
  frame(Type.GOAWAY, 0, 0, u32(lastId), u32(code), debug)

export const windowUpdate = (id: number, increment: number): Buffer => frame(Type.WINDOW_UPDATE, 0, id, u32(increment))

export const PUSHED = { ":method": "GET", ":scheme": "https", ":authority": "example.test", ":path": "/style.css" }

export const promise = (id: number, promised: number, list: List | Uint8Array = PUSHED): Buffer =>
  frame(Type.PUSH_PROMISE, Flag.END_HEADERS, id, u32(promised), list instanceof Uint8Array ? list : block(list))

/** A frame that the client wrote. */
export interface Frame {
  readonly type: string
  readonly flags: number
  readonly id: number
  readonly payload: Buffer
  /** The header list, on the frame that ends a block. */
  readonly list: ReadonlyArray<readonly [string, string]>
  /** The frame in a few words, such as "DATA 1 5 END" or "RST_STREAM 3 CANCEL". */
  readonly line: string
}

const lineOf = (type: string, flags: number, id: number, payload: Buffer): string => {
  const end = flags & Flag.END_STREAM ? " END" : ""
  const code = (at: number): string => Object.keys(Code)[payload.readUInt32BE(at)]
  if (type === "DATA") return `DATA ${id} ${payload.length}${end}`
  if (type === "RST_STREAM") return `RST_STREAM ${id} ${code(0)}`
  if (type === "GOAWAY") return `GOAWAY ${payload.readUInt32BE(0)} ${code(4)}`
  if (type === "WINDOW_UPDATE") return `WINDOW_UPDATE ${id} ${payload.readUInt32BE(0)}`
  return id === 0 ? `${type}${flags & Flag.ACK ? " ACK" : ""}` : `${type} ${id}${end}`
}

/** Reads the client's frames, one whole frame at a time. */
export class FrameParser {
  readonly decoder = new Decoder(Number.POSITIVE_INFINITY)
  private fragments: Array<Buffer> = []

  parse(header: Buffer, payload: Buffer): Frame {
    const type = Object.keys(Type)[header[3]]
    const flags = header[4]
    const id = header.readUInt32BE(5)
    let list: Frame["list"] = []
    if (type === "HEADERS" || type === "CONTINUATION") {
      this.fragments.push(payload)
      if (flags & Flag.END_HEADERS) {
        list = this.decoder.decode(Buffer.concat(this.fragments.splice(0))).fields.map((it) => [it.name, it.value])
      }
    }
    return { type, flags, id, payload, list, line: lineOf(type, flags, id, payload) }
  }
}

/** A seeded source of whole numbers below a bound. */
export const dice = (seed: number): ((bound: number) => number) => {
  const random = seeded(seed)
  return (bound) => random.int(0, bound - 1)
}

export const seeds = (count: number): Array<number> => Array.from({ length: count }, (_, seed) => seed)
