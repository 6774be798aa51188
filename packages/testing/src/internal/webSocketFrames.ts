/** The server's side of WebSocket framing (RFC 6455). It shares no code with the client that it tests. */
import { sha1Base64 } from "@effect-gun/core/mock"
import { Bytes } from "@effect-gun/core/protocol"
import { digitsOf, numberOf, type Parser } from "./pieces.js"

export const Opcode = { CONTINUATION: 0, TEXT: 1, BINARY: 2, CLOSE: 8, PING: 9, PONG: 10 } as const

const FINAL = 0x80
const COMPRESSED = 0x40
const MASKED = 0x80

export interface Frame {
  readonly opcode: number
  readonly payload: Uint8Array
  readonly compressed: boolean
  readonly masked: boolean
}

/** The answer to a `sec-websocket-key`. */
export const acceptOf = (key: string): string => sha1Base64(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)

export const frameOf = (opcode: number, payload: Uint8Array, { final = true, compressed = false } = {}): Uint8Array => {
  const { length } = payload
  const [marker, count] = length < 126 ? [length, 0] : length < 65_536 ? [126, 2] : [127, 8]
  const first = (final ? FINAL : 0) | (compressed ? COMPRESSED : 0) | opcode
  return Bytes.concat([Uint8Array.of(first, marker), digitsOf(length, count), payload])
}

export function* readFrames(onFrame: (frame: Frame) => void): Parser {
  for (;;) {
    const [first, second] = yield 2
    const masked = second >= MASKED
    const short = second & ~MASKED
    const length = short < 126 ? short : numberOf(yield short === 126 ? 2 : 8)
    const key = masked ? yield 4 : new Uint8Array(4)
    const payload = Bytes.copy(yield length)
    for (let at = 0; at < length; at++) payload[at] ^= key[at & 3]
    onFrame({ opcode: first & 0x0f, payload, compressed: (first & COMPRESSED) !== 0, masked })
  }
}
