/**
 * What the readers of all codings share. A reader is a generator, so it can stop at any byte. It keeps no view of its
 * input across a `yield`, since those bytes are lent.
 */
import type { Decompressor, Service } from "../../../Zlib.js"
import { EMPTY } from "../../base/bytes.js"

/** Yields decoded bytes, lent until it is resumed, or undefined when its input is used up. It throws at a fault. */
export type Decoding<A = void> = Generator<Uint8Array | undefined, A, void>

/** Reads one coding. It starts with a byte or more at hand, and returns where the compressed data ends. */
export type CodingReader = (input: CodedInput, zlib: Service) => Decoding

export const cutShort = (): Error => new Error("unexpected end of file")

export class CodedInput {
  bytes: Uint8Array = EMPTY
  at = 0
  /** Nothing follows `bytes`. */
  ended = false
  /** The layer below shows that the sender meant to end here. */
  framed = false

  get left(): number {
    return this.bytes.length - this.at
  }

  set(bytes: Uint8Array): void {
    this.bytes = bytes
    this.at = 0
  }

  /** Waits for a byte. False if none will come. */
  *more(): Decoding<boolean> {
    while (this.left === 0 && !this.ended) yield
    return this.left > 0
  }

  /** The next `count` bytes, or fewer if the input ends first. */
  *upTo(count: number): Decoding<Array<number>> {
    const taken: Array<number> = []
    while (taken.length < count && (this.left > 0 || (yield* this.more()))) taken.push(this.bytes[this.at++])
    return taken
  }

  *exactly(count: number): Decoding<Array<number>> {
    const taken = yield* this.upTo(count)
    if (taken.length < count) throw cutShort()
    return taken
  }

  /** Passes over `count` bytes. False if the input ends first. */
  *skip(count: number): Decoding<boolean> {
    for (let rest = count; rest > 0; ) {
      if (!(yield* this.more())) return false
      const size = Math.min(rest, this.left)
      this.at += size
      rest -= size
    }
    return true
  }
}

export const littleEndian = (bytes: ReadonlyArray<number>): number =>
  bytes.reduceRight((value, byte) => value * 256 + byte, 0)

/** Decodes bytes that have been taken from the input already. */
export function* replay(decompressor: Decompressor, taken: ReadonlyArray<number>): Generator<Uint8Array, void, void> {
  const input = { bytes: Uint8Array.from(taken), at: 0 }
  while (input.at < taken.length || decompressor.full) {
    const from = input.at
    const plain = decompressor.step(input, taken.length)
    if (plain.length === 0 && input.at === from) return
    yield plain
  }
}

/**
 * Where a stream stands whose input has run out, which no decompressor tells. `ending` is what would end the stream
 * from between two blocks, and then a spare byte. Inside a block, it gives output, is corrupt, or ends elsewhere.
 */
export const positionOf = (decompressor: Decompressor, ending: Uint8Array): "ended" | "between" | "inside" => {
  const input = { bytes: ending, at: 0 }
  try {
    for (let from = -1; from < input.at; ) {
      from = input.at
      if (decompressor.step(input, ending.length).length > 0) return "inside"
    }
  } catch {
    return "inside"
  }
  if (input.at === 0) return "ended"
  return input.at === ending.length - 1 ? "between" : "inside"
}
