/** The service that compresses and decompresses. `NodeZlib.layer` implements it. */
import * as Context from "effect/Context"
import type { RawDeflate } from "./internal/rawDeflate.js"
import type { ByteStream } from "./Socket.js"

export type Format = "gzip" | "deflate" | "deflate-raw" | "br"

export interface Service extends RawDeflate {
  /** A stream that takes compressed bytes and gives plain ones. Corrupt or truncated input closes it with an error. */
  decompressor(format: Format): ByteStream
}

export class Zlib extends Context.Tag("effect-gun/Zlib")<Zlib, Service>() {}
