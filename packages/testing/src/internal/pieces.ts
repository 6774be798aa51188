/** Cutting bytes into pieces, and joining pieces into what a parser asks for. */
import { Bytes } from "@effect-gun/core/protocol"

/** `split` is a piece size, or the offsets to cut at. */
export const cut = (bytes: Uint8Array, split: number | ReadonlyArray<number> = []): Array<Uint8Array> => {
  const size = typeof split === "number" ? Math.max(split, 1) : 0
  const offsets =
    typeof split === "number"
      ? Array.from({ length: Math.ceil(bytes.length / size) - 1 }, (_, at) => (at + 1) * size)
      : [...split].sort((a, b) => a - b)
  const edges = [0, ...offsets, bytes.length]
  return edges.slice(1).map((end, at) => bytes.subarray(edges[at], end))
}

/** A parser that yields how many bytes it needs next, and is given exactly those. */
export type Parser = Generator<number, never, Uint8Array>

/** Gives the function that feeds a parser. The parser may keep and change the bytes. */
export const feeding = (parser: Parser): ((bytes: Uint8Array) => void) => {
  let pieces: Array<Uint8Array> = []
  let size = 0
  let wanted = parser.next().value
  return (bytes) => {
    pieces.push(bytes)
    size += bytes.length
    if (size < wanted) return
    let rest = pieces.length === 1 ? bytes : Bytes.concat(pieces)
    while (rest.length >= wanted) {
      const part = rest.subarray(0, wanted)
      rest = rest.subarray(wanted)
      wanted = parser.next(part).value
    }
    size = rest.length
    pieces = size === 0 ? [] : [rest]
  }
}

/** Reads digits in network order. */
export const numberOf = (digits: Uint8Array): number => digits.reduce((value, digit) => value * 256 + digit, 0)

export const digitsOf = (value: number, count: number): Uint8Array =>
  Uint8Array.from({ length: count }, (_, at) => Math.floor(value / 256 ** (count - 1 - at)) % 256)
