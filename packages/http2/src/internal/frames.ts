/** The numbers of the framing layer (RFC 9113 §4, §6 and §7). */

export const HEADER_SIZE = 9
/** The largest payload that either side may send unasked. This client never asks for more, and never sends more. */
export const MAX_PAYLOAD = 16_384
/** Tomcat counts a DATA frame or a window increment below this as overhead, and drops a connection that has too much. */
export const SMALL_FRAME = 1024
/** The largest stream id, and the largest window. */
export const MAX_INT31 = 2 ** 31 - 1

export const Type = {
  DATA: 0,
  HEADERS: 1,
  PRIORITY: 2,
  RST_STREAM: 3,
  SETTINGS: 4,
  PUSH_PROMISE: 5,
  PING: 6,
  GOAWAY: 7,
  WINDOW_UPDATE: 8,
  CONTINUATION: 9
} as const

export const Flag = { END_STREAM: 0x1, ACK: 0x1, END_HEADERS: 0x4, PADDED: 0x8, PRIORITY: 0x20 } as const

export const Code = {
  NO_ERROR: 0,
  PROTOCOL_ERROR: 1,
  INTERNAL_ERROR: 2,
  FLOW_CONTROL_ERROR: 3,
  SETTINGS_TIMEOUT: 4,
  STREAM_CLOSED: 5,
  FRAME_SIZE_ERROR: 6,
  REFUSED_STREAM: 7,
  CANCEL: 8,
  COMPRESSION_ERROR: 9,
  CONNECT_ERROR: 10,
  ENHANCE_YOUR_CALM: 11,
  INADEQUATE_SECURITY: 12,
  HTTP_1_1_REQUIRED: 13
} as const

const TYPE_NAMES = Object.keys(Type)
const CODE_NAMES = Object.keys(Code)

export const typeName = (type: number): string => TYPE_NAMES[type] ?? `type 0x${type.toString(16)}`

export const codeName = (code: number): string => CODE_NAMES[code] ?? `code 0x${code.toString(16)}`

/** A frame header as a line of trace. */
export const describeFrame = (type: number, flags: number, id: number, length: number): string =>
  `${typeName(type)} stream=${id} flags=0x${flags.toString(16)} length=${length}`

export const readUint32 = (bytes: Uint8Array, at: number): number =>
  ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0

/** A stream id or an increment, without the reserved bit before it. */
export const readUint31 = (bytes: Uint8Array, at: number): number => readUint32(bytes, at) & MAX_INT31

export const writeUint32 = (bytes: Uint8Array, at: number, value: number): void => {
  bytes[at] = value >>> 24
  bytes[at + 1] = value >>> 16
  bytes[at + 2] = value >>> 8
  bytes[at + 3] = value
}

/** A connection error (RFC 9113 §5.4.1), thrown while reading. ENHANCE_YOUR_CALM stands for one of our limits. */
export class Violation extends Error {
  constructor(
    readonly code: number,
    message: string
  ) {
    super(message)
  }
}

export const protocolError = (message: string): Violation => new Violation(Code.PROTOCOL_ERROR, message)
