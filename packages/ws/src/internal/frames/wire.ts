/** The numbers of RFC 6455. */

export const FIN = 0x80
/** RSV1, which permessage-deflate sets on the first frame of a compressed message. */
export const COMPRESSED = 0x40
export const RESERVED_BITS = 0x70
export const OPCODE_BITS = 0x0f
export const MASKED = 0x80

export const CONTINUATION = 0
export const TEXT = 1
export const BINARY = 2
export const CLOSE = 8
export const PING = 9
export const PONG = 10

export const MAX_CONTROL_SIZE = 125

export const NORMAL_CLOSURE = 1000
export const GOING_AWAY = 1001
export const PROTOCOL_ERROR = 1002
export const NO_STATUS = 1005
export const ABNORMAL_CLOSURE = 1006
export const INVALID_DATA = 1007
export const TOO_BIG = 1009

/** Whether a code may appear in a close frame (§7.4, and 1012 to 1014 from the IANA registry). */
export const isCloseCode = (code: number): boolean =>
  Number.isInteger(code) &&
  ((code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999))

/** Thrown when the server breaks a rule or a limit. `code` is the close code that tells it so. */
export class Violation extends Error {
  constructor(
    readonly code: number,
    message: string
  ) {
    super(message)
  }
}

export const tooBig = (limit: number): Violation =>
  new Violation(TOO_BIG, `a message passed ws.maxMessageSize (${limit} bytes)`)
