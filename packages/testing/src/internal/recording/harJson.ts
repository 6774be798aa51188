/** The values in a HAR, any of which may be missing or of another type. */
import { Bytes, Invalid, isToken } from "@effect-gun/core/protocol"
import * as Predicate from "effect/Predicate"

export type Json = Readonly<Record<string, unknown>>
export type Pairs = Array<[string, string]>

export const objectOf = (value: unknown): Json => (Predicate.isObject(value) ? (value as Json) : {})

export const textOf = (value: unknown): string | undefined => (typeof value === "string" ? value : undefined)

export const notHar = (why: string): never => {
  throw new Invalid(`Recording.routes: this is not HAR: ${why}`)
}

export const pairsOf = (list: unknown): Pairs =>
  (Array.isArray(list) ? list : []).map(objectOf).map(({ name, value }) => [String(name), String(value ?? "")])

/** Leaves out pseudo-headers. A browser joins repeats with a line feed, and has decoded what is not Latin-1. */
export const headersOf = (list: unknown): Pairs =>
  pairsOf(list).flatMap(([name, value]) => {
    const bytes = /[\u0100-\uffff]/.test(value) ? Bytes.decodeLatin1(Bytes.encodeUtf8(value)) : value
    // A control character could not be sent again.
    const lines = bytes.split(/\r?\n/).map((line) => line.replace(/[^\t -~\x80-\xff]/g, " ").trim())
    return isToken(name) ? lines.map((line): [string, string] => [name.toLowerCase(), line]) : []
  })

export const isPlain = (encoding: unknown): boolean => /^(utf-?8|)$/i.test(String(encoding ?? ""))

const decoded = (text: string, encoding: string): Uint8Array | undefined => {
  try {
    if (encoding === "base64") return Bytes.encodeLatin1(atob(text))
    return text.length % 2 === 1 || /[^\da-f]/i.test(text)
      ? undefined
      : Uint8Array.from(text.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16))
  } catch {
    return undefined
  }
}

export const bytesOf = (text: string, encoding: unknown, number: number): Uint8Array => {
  if (isPlain(encoding) || text === "") return Bytes.encodeUtf8(text)
  const name = String(encoding).toLowerCase()
  if (name !== "base64" && name !== "hex")
    return notHar(`a body of entry ${number} is in the encoding ${JSON.stringify(encoding)}, and not in base64 or hex`)
  return decoded(text, name) ?? notHar(`a body of entry ${number} is not the ${name} that it says it is`)
}
