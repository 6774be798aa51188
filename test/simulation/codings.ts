/** The peers' compression, on Node's own zlib functions, and a count of the contexts that the client has open. */
import * as zlib from "node:zlib"
import { compressor } from "../../packages/node/src/internal/compressor.js"
import { decompressor } from "../../packages/node/src/internal/decompressor.js"
import { compressionFor } from "../../packages/testing/src/internal/webSocketDeflate.js"

const QUICK = { level: 1, memLevel: 1 }
const { BROTLI_PARAM_QUALITY, Z_SYNC_FLUSH } = zlib.constants

const ENCODERS = {
  gzip: (bytes) => zlib.gzipSync(bytes, QUICK),
  deflate: (bytes) => zlib.deflateSync(bytes, QUICK),
  br: (bytes) => zlib.brotliCompressSync(bytes, { params: { [BROTLI_PARAM_QUALITY]: 0 } })
}

/** A body in some content coding. As a fault it lacks its second half, though its HTTP framing is whole. */
export const encodeBody = (world, body: Buffer) => {
  const codings = world.random.pick([["gzip"], ["gzip"], ["deflate"], ["br"], ["gzip", "br"]])
  const whole = codings.reduce((bytes, coding) => ENCODERS[coding](bytes), body)
  const cutShort = world.fault(0.12)
  world.count(cutShort ? "peer cuts a compressed body" : "compressed bodies")
  return { coding: codings.join(", "), bytes: cutShort ? whole.subarray(0, Math.ceil(whole.length / 2)) : whole }
}

const FLUSH_MARKER = Buffer.from([0, 0, 0xff, 0xff])

/** One direction with context takeover: the earlier messages are the dictionary of the next. */
const takingOver = () => {
  let history = Buffer.alloc(0)
  return {
    options: () => ({ ...QUICK, finishFlush: Z_SYNC_FLUSH, dictionary: history.length > 0 ? history : undefined }),
    remember: (message) => {
      history = Buffer.concat([history, message.subarray(-32_768)]).subarray(-32_768)
      return message
    }
  }
}

/** The server's side of permessage-deflate, with context takeover or without, or undefined if it declines. */
export const someCompression = (random, offer: string | undefined) => {
  if (offer === undefined || random.chance(0.1)) return undefined
  if (random.chance(0.3)) return compressionFor(offer, { compressor, decompressor })
  const [sent, received] = [takingOver(), takingOver()]
  return {
    extension: "permessage-deflate",
    deflate: (message) => {
      const flushed = zlib.deflateRawSync(message, sent.options())
      sent.remember(message)
      return flushed.subarray(0, -FLUSH_MARKER.length)
    },
    inflate: (payload) =>
      received.remember(zlib.inflateRawSync(Buffer.concat([payload, FLUSH_MARKER]), received.options()))
  }
}

/** The client's Zlib service, with each context in `open` until it is closed. */
export const counted = (service, open: Set<unknown>) => {
  const track =
    (make) =>
    (...options) => {
      const context = make(...options)
      const token = {}
      open.add(token)
      const close = () => {
        if (open.delete(token)) context.close()
      }
      const forward = (value) => (typeof value === "function" ? value.bind(context) : value)
      return new Proxy(context, { get: (_, name) => (name === "close" ? close : forward(context[name])) })
    }
  // The simulator has put its own `setImmediate` in the global's place.
  const defer = (task) => void setImmediate(task)
  return { ...service, defer, compressor: track(service.compressor), decompressor: track(service.decompressor) }
}
