import * as zlib from "node:zlib"
import type { RawDeflate } from "@effect-gun/core/protocol"

/** What a synchronous call gives with `info: true`, which Node's types leave out. */
interface WithInfo {
  readonly buffer: Uint8Array
  readonly engine: { readonly bytesWritten: number }
}

export const rawDeflate: RawDeflate = {
  deflateRaw: (bytes, options) => zlib.deflateRawSync(bytes, { ...options, finishFlush: zlib.constants.Z_SYNC_FLUSH }),

  inflateRaw: (bytes, { dictionary, limit }) => {
    try {
      // Node refuses a maximum of zero.
      const options = { dictionary, maxOutputLength: Math.max(limit, 1), info: true }
      const { buffer, engine } = zlib.inflateRawSync(bytes, options) as unknown as WithInfo
      return buffer.length > limit ? undefined : { bytes: buffer, used: engine.bytesWritten }
    } catch (error) {
      if ((error as { code?: unknown }).code === "ERR_BUFFER_TOO_LARGE") return undefined
      throw error
    }
  }
}
