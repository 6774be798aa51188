/** A body as text, by its byte order mark and its `content-type`, under the WHATWG Encoding standard. */
import { parse as parseContentType } from "content-type"
import * as Effect from "effect/Effect"
import { decodeUtf8 } from "../base/bytes.js"

export const UTF_8 = "utf-8"

/** The label that `content-type` gives, which may be that of no encoding. */
export const labelIn = (contentType: string | undefined): string => {
  if (!contentType?.includes(";")) return UTF_8
  // Repeated fields are joined with commas.
  const label = parseContentType(contentType, { comma: true }).parameters.charset?.trim().toLowerCase() || UTF_8
  return label === "utf8" ? UTF_8 : label
}

/** The encoding that a byte order mark at the start names. It counts for more than any label. */
export const markedEncoding = (start: Uint8Array): string | undefined => {
  if (start[0] === 0xef && start[1] === 0xbb && start[2] === 0xbf) return UTF_8
  if (start[0] === 0xff && start[1] === 0xfe) return "utf-16le"
  return start[0] === 0xfe && start[1] === 0xff ? "utf-16be" : undefined
}

/** What a reader asks of the bytes. */
export interface TextRules {
  /** Whether bytes that are not valid are a fault. Otherwise they become U+FFFD, as in a browser. */
  readonly fatal: boolean
  /** Whether valid UTF-8 is read as that, whatever its label. */
  readonly prefersUtf8: boolean
}

export const AS_TEXT: TextRules = { fatal: false, prefersUtf8: false }

/** JSON is UTF-8 (RFC 8259 §8.1), and servers often mislabel it. */
export const AS_JSON: TextRules = { fatal: true, prefersUtf8: true }

/** Its message says what is wrong with the bytes, and quotes none of them. */
export class TextFault extends Error {}

export interface Charset {
  /** The standard's name of the encoding. */
  readonly encoding: string
  /** Keeps a byte order mark. Throws `TextFault`. */
  readonly decode: (bytes: Uint8Array, start: number, end: number) => string
}

const fatalUtf8 = new TextDecoder(UTF_8, { fatal: true, ignoreBOM: true })

const strictUtf8 = (fault: string): Charset => ({
  encoding: UTF_8,
  decode: (bytes, start, end) => {
    const text = decodeUtf8(bytes, start, end)
    try {
      // Whatever is not valid leaves a U+FFFD, so only such a text needs the slower decoder.
      return text.includes("\ufffd") ? fatalUtf8.decode(bytes.subarray(start, end)) : text
    } catch (cause) {
      throw new TextFault(fault, { cause })
    }
  }
})

const LOOSE_UTF_8: Charset = { encoding: UTF_8, decode: decodeUtf8 }
const STRICT_UTF_8 = strictUtf8("it is not valid UTF-8")
const UNKNOWN = strictUtf8("its charset is not known, and it is not valid UTF-8")

export const utf8For = ({ fatal }: TextRules): Charset => (fatal ? STRICT_UTF_8 : LOOSE_UTF_8)

/** UTF-16 and ISO-2022 can pass for UTF-8, but only with a NUL or an ESC. */
const passesForUtf8 = (bytes: Uint8Array): boolean => {
  if (bytes.includes(0) || bytes.includes(0x1b)) return false
  try {
    fatalUtf8.decode(bytes)
    return true
  } catch {
    return false
  }
}

type Library = typeof import("@exodus/bytes/encoding.js")

const charsetFrom = (library: Library, label: string, { fatal, prefersUtf8 }: TextRules): Charset => {
  const encoding = library.normalizeEncoding(label)
  if (encoding === null) return UNKNOWN
  return {
    encoding,
    decode: (all, start, end) => {
      const bytes = all.subarray(start, end)
      if (prefersUtf8 && passesForUtf8(bytes)) return decodeUtf8(bytes)
      try {
        return new library.TextDecoder(encoding, { fatal, ignoreBOM: true }).decode(bytes)
      } catch (cause) {
        // The standard gives this name to the few encodings that it has no decoder for, such as ISO-2022-KR.
        const fault = encoding === "replacement" ? "its charset is not supported" : `it is not valid ${encoding}`
        throw new TextFault(fault, { cause })
      }
    }
  }
}

let library: Library | undefined

// Node's own decoder is wrong for windows-1252 on Node 20, and for parts of EUC-KR and Big5 on all versions.
const load = async (): Promise<Library> => {
  library = await import("@exodus/bytes/encoding.js")
  return library
}

/** Goes on with the charset of a label. Only one other than UTF-8 loads the library, and only the first such waits. */
export const withCharset = <A, E>(
  label: string,
  rules: TextRules,
  use: (charset: Charset) => Effect.Effect<A, E>
): Effect.Effect<A, E> => {
  if (label === UTF_8) return use(utf8For(rules))
  const loaded = library === undefined ? Effect.promise(load) : Effect.succeed(library)
  return Effect.flatMap(loaded, (library) => use(charsetFrom(library, label, rules)))
}

/** What `parse` makes of a whole body's text, without its byte order mark. Whatever is thrown goes to `orElse`. */
export const decodeText = <A, E>(
  bytes: Uint8Array,
  contentType: string | undefined,
  rules: TextRules,
  parse: (text: string) => A,
  orElse: (thrown: unknown) => Effect.Effect<A, E>
): Effect.Effect<A, E> => {
  const marked = markedEncoding(bytes)
  const start = marked === undefined ? 0 : marked === UTF_8 ? 3 : 2
  const inForce = start === 2 ? { fatal: rules.fatal, prefersUtf8: false } : rules
  return withCharset(marked ?? labelIn(contentType), inForce, ({ decode }) => {
    try {
      return Effect.succeed(parse(decode(bytes, start, bytes.length)))
    } catch (thrown) {
      return orElse(thrown)
    }
  })
}
