/** The server's side of permessage-deflate (RFC 7692). Each message is compressed by itself, both ways. */
import { Bytes, type RawDeflate } from "@effect-gun/core/protocol"

export interface Compression {
  /** The answer, for `sec-websocket-extensions`. */
  readonly extension: string
  deflate(message: Uint8Array): Uint8Array
  inflate(payload: Uint8Array): Uint8Array
}

const FLUSH_MARKER = Uint8Array.of(0, 0, 0xff, 0xff)
const EMPTY_FINAL_BLOCK = Uint8Array.of(3, 0)
const LARGEST_MESSAGE = 2 ** 30

/** Undefined unless the client offers it. */
export const compressionFor = (offer: string | undefined, zlib: RawDeflate | undefined): Compression | undefined => {
  if (zlib === undefined || !offer?.startsWith("permessage-deflate")) return undefined
  const window = /; *server_max_window_bits=(\d+)/.exec(offer)
  const dictionary = Bytes.EMPTY
  // zlib has no window of 8 bits, but with 9 it looks back no further than 8 allow.
  const windowBits = Math.max(9, Number(window?.[1] ?? 15))
  return {
    extension: `permessage-deflate; server_no_context_takeover; client_no_context_takeover${window?.[0] ?? ""}`,
    deflate: (message) =>
      zlib.deflateRaw(message, { windowBits, level: 6, dictionary }).subarray(0, -FLUSH_MARKER.length),
    inflate: (payload) => {
      const whole = Bytes.concat([payload, FLUSH_MARKER, EMPTY_FINAL_BLOCK])
      const message = zlib.inflateRaw(whole, { dictionary, limit: LARGEST_MESSAGE })
      if (message === undefined) throw new Error("MockSocket: a WebSocket message is larger than 1 GiB")
      return Bytes.copy(message.bytes)
    }
  }
}
