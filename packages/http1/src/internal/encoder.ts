/** Writes request heads and chunk framing. The core has checked every name and value; what it cannot know throws `Invalid`. */
import { Bytes, describe, type Fields, Invalid, type WireRequest } from "@effect-gun/core/protocol"
import type { Settings } from "./settings.js"

export const CRLF: Uint8Array = Uint8Array.of(0x0d, 0x0a)

const recase = (name: string, transform: (name: string) => string): string => {
  let result: unknown
  try {
    result = transform(name)
  } catch (cause) {
    throw new Invalid(`http1.transformHeaderName failed (${describe(cause)})`)
  }
  // Any other change could make the framing on the wire differ from the framing in use.
  if (typeof result === "string" && /^[!-~]+$/.test(result) && result.toLowerCase() === name) return result
  throw new Invalid(`http1.transformHeaderName may change only the case of ${name}`)
}

const line = (name: string, value: string | number, { transformHeaderName }: Settings): string =>
  `${transformHeaderName === undefined ? name : recase(name, transformHeaderName)}: ${value}\r\n`

export const isChunked = (request: WireRequest): boolean => request.streamed && request.length === undefined

export const encodeHead = (request: WireRequest, settings: Settings): Uint8Array => {
  const { fields, upgrade } = request
  const spelling = settings.transformHeaderName === undefined ? request.headerCase : undefined
  const legacy = settings.version === "HTTP/1.0"
  if (legacy && isChunked(request)) throw new Invalid("a streamed body needs a content-length on HTTP/1.0")
  if (legacy && upgrade !== undefined) throw new Invalid("HTTP/1.0 has no upgrade")

  let head = `${request.method} ${request.path} ${settings.version}\r\n${line("host", request.authority, settings)}`
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at]
    if (upgrade === undefined || (name !== "connection" && name !== "upgrade"))
      head += line(spelling?.get(name) ?? name, fields[at + 1], settings)
  }
  if (upgrade !== undefined) head += line("connection", "Upgrade", settings) + line("upgrade", upgrade, settings)
  if (request.length !== undefined) head += line("content-length", request.length, settings)
  else if (request.streamed) head += line("transfer-encoding", "chunked", settings)
  return Bytes.encodeLatin1(`${head}\r\n`)
}

export const encodeChunkSize = (size: number): Uint8Array => Bytes.encodeLatin1(`${size.toString(16)}\r\n`)

export const encodeLastChunk = (trailers: Fields, settings: Settings): Uint8Array => {
  let text = "0\r\n"
  for (let at = 0; at < trailers.length; at += 2) text += line(trailers[at], trailers[at + 1], settings)
  return Bytes.encodeLatin1(`${text}\r\n`)
}
