import { decodeUtf8 } from "./bytes.js"

const CHARSET = /;\s*charset\s*=\s*"?([^\s";]+)/i

const decoderFor = (label: string): TextDecoder | undefined => {
  try {
    return new TextDecoder(label)
  } catch {
    return undefined
  }
}

/** Node 20's TextDecoder reads windows-1252 as ISO-8859-1 unless it streams. */
const decodeWith = (decoder: TextDecoder, bytes: Uint8Array): string =>
  decoder.decode(bytes, { stream: true }) + decoder.decode()

/** Decodes as browsers do: a BOM wins and is dropped, then the charset counts, and an unknown one means UTF-8. */
export const decodeText = (bytes: Uint8Array, contentType: string | undefined): string => {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return decodeUtf8(bytes, 3)
  let label = contentType?.includes(";") ? CHARSET.exec(contentType)?.[1].toLowerCase() : undefined
  if (bytes[0] === 0xff && bytes[1] === 0xfe) label = "utf-16le"
  if (bytes[0] === 0xfe && bytes[1] === 0xff) label = "utf-16be"
  const decoder = label === undefined || label === "utf-8" ? undefined : decoderFor(label)
  return decoder === undefined ? decodeUtf8(bytes) : decodeWith(decoder, bytes)
}

/** The text of a JSON body. */
export const decodeJsonText = (bytes: Uint8Array, contentType: string | undefined): string =>
  decodeText(bytes, contentType)
