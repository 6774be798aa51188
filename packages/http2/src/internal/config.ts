import { Read } from "@effect-gun/core/protocol"
import { MAX_INT31 } from "./frames.js"

const read = Read.struct({
  keepalive: Read.millis(Number.POSITIVE_INFINITY),
  keepaliveTolerance: Read.integer(2),
  push: Read.boolean(true),
  windowSize: Read.integer(8 * 1024 * 1024, 1, MAX_INT31),
  maxHeadSize: Read.integer(128 * 1024),
  maxContinuations: Read.integer(256, 0),
  maxPushes: Read.integer(100),
  maxControlFrames: Read.integer(10_000)
})

/** `Http2Options`, checked and with their defaults. */
export type Config = ReturnType<typeof read>

/** Throws `Invalid`. */
export const readConfig = (options: unknown): Config => read(options, "http2")
