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

const utf16BomOf = (bytes: Uint8Array): string | undefined => {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le"
  return bytes[0] === 0xfe && bytes[1] === 0xff ? "utf-16be" : undefined
}

/** The encoding that a body's BOM names, or else a label of UTF-16. Neither can be applied to each line by itself. */
export const wholeBodyEncoding = (start: Uint8Array, contentType: string): string | undefined =>
  hasUtf8Bom(start) ? "utf-8" : (utf16BomOf(start) ?? charsetOf(contentType)?.match(/^utf-16(le|be)?$/)?.[0])

/** Decodes as browsers do: a BOM wins and is dropped, then the charset counts, and an unknown one means UTF-8. */
export const decodeText = (bytes: Uint8Array, contentType: string | undefined): string => {
  if (hasUtf8Bom(bytes)) return decodeUtf8(bytes, 3)
  const label = utf16BomOf(bytes) ?? charsetOf(contentType)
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
