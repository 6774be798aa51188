/** A body as text, by its BOM and its `content-type`. */
import { decodeUtf8 } from "./bytes.js"
import { decoderFor } from "./charsets.js"

/** A name, and a quoted or a bare value. A comma ends a bare one, since repeated fields are joined with commas. */
const PARAMETER = /;([^;=]*)=[ \t]*(?:"((?:[^"\\]|\\.)*)|([^;,\s"]*))/g

/** The first charset parameter, in lower case. */
const charsetOf = (contentType: string | undefined): string | undefined => {
  if (!contentType?.includes(";")) return undefined
  PARAMETER.lastIndex = 0
  for (let match = PARAMETER.exec(contentType); match !== null; match = PARAMETER.exec(contentType)) {
    const [, name, quoted, bare] = match
    if (bare === "" || name.trim().toLowerCase() !== "charset") continue
    return (bare ?? quoted.replace(/\\(.)/g, "$1").trim()).toLowerCase()
  }
  return undefined
}

const hasUtf8Bom = (bytes: Uint8Array): boolean => bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf

/** Decodes as browsers do: a BOM wins and is dropped, then the charset counts, and an unknown one means UTF-8. */
export const decodeText = (bytes: Uint8Array, contentType: string | undefined): string => {
  if (hasUtf8Bom(bytes)) return decodeUtf8(bytes, 3)
  let label = charsetOf(contentType)
  if (bytes[0] === 0xff && bytes[1] === 0xfe) label = "utf-16le"
  if (bytes[0] === 0xfe && bytes[1] === 0xff) label = "utf-16be"
  const decode = label === undefined || label === "utf-8" ? undefined : decoderFor(label)
  return decode === undefined ? decodeUtf8(bytes) : decode(bytes)
}

const isUtf8 = (bytes: Uint8Array): boolean => {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(bytes)
    return true
  } catch {
    return false
  }
}

/** The text of a JSON body. JSON is UTF-8 (RFC 8259 §8.1), so the label counts only for bytes that cannot be that. */
export const decodeJsonText = (bytes: Uint8Array, contentType: string | undefined): string => {
  const label = charsetOf(contentType)
  if (label === undefined || label === "utf-8" || hasUtf8Bom(bytes)) return decodeText(bytes, undefined)
  const text = decodeUtf8(bytes)
  // UTF-16 and ISO-2022-JP can pass for UTF-8, but with a NUL or an ESC, and JSON has neither.
  const fits = !text.includes("\0") && !text.includes("\x1b") && (!text.includes("\ufffd") || isUtf8(bytes))
  return fits ? text : decodeText(bytes, contentType)
}
