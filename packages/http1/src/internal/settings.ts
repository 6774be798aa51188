import { Read } from "@effect-gun/core/protocol"

export const readSettings = Read.struct({
  version: Read.withDefault(Read.oneOf("HTTP/1.1", "HTTP/1.0"), "HTTP/1.1"),
  transformHeaderName: Read.callback<(name: string) => string>(),
  keepalive: Read.millis(Number.POSITIVE_INFINITY),
  pipelining: Read.integer(1),
  maxHeadSize: Read.integer(128 * 1024, 1, 256 * 1024 * 1024)
})

export type Settings = ReturnType<typeof readSettings>
