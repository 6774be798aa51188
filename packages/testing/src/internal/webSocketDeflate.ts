/** The server's side of permessage-deflate (RFC 7692). Each message is compressed by itself, both ways. */
import { ByteQueue, Bytes, type Zlib } from "@effect-gun/core/protocol"

export interface Compression {
  /** The answer, for `sec-websocket-extensions`. */
  readonly extension: string
  deflate(message: Uint8Array): Uint8Array
  inflate(payload: Uint8Array): Uint8Array
}

const FLUSH_MARKER = Uint8Array.of(0, 0, 0xff, 0xff)
const LARGEST_MESSAGE = 2 ** 30

const deflate = (compressor: Zlib.Compressor, message: Uint8Array): Uint8Array => {
  const flushed = compressor.compress(message)
  compressor.close()
  return flushed.subarray(0, -FLUSH_MARKER.length)
}

const inflate = (decompressor: Zlib.Decompressor, payload: Uint8Array): Uint8Array => {
  const input = { bytes: Bytes.concat([payload, FLUSH_MARKER]), at: 0 }
  const message = new ByteQueue()
  for (let from = -1; input.at + message.size > from; ) {
    from = input.at + message.size
    message.push(decompressor.step(input, input.bytes.length))
    if (message.size > LARGEST_MESSAGE) throw new Error("MockSocket: a WebSocket message is larger than 1 GiB")
  }
  decompressor.close()
  return message.takeWhole()
}

/** Undefined unless the client offers it. */
export const compressionFor = (offer: string | undefined, zlib: Zlib.Service | undefined): Compression | undefined => {
  if (zlib === undefined || !offer?.startsWith("permessage-deflate")) return undefined
  const window = /; *server_max_window_bits=(\d+)/.exec(offer)
  // zlib has no window of 8 bits, but with 9 it looks back no further than 8 allow.
  const windowBits = Math.max(9, Number(window?.[1] ?? 15))
  return {
    extension: `permessage-deflate; server_no_context_takeover; client_no_context_takeover${window?.[0] ?? ""}`,
    deflate: (message) => deflate(zlib.compressor(windowBits, 6), message),
    inflate: (payload) => inflate(zlib.decompressor("deflate"), payload)
  }
}
