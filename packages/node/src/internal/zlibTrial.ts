/**
 * Tries zlib's private handle on a known text before it is trusted with a user's data. Other runtimes copy it only in
 * part: Deno's brotli gives nothing after a reset, and says nothing either.
 */
import { Bytes } from "@effect-gun/core/protocol"
import { type Create, Engine } from "./zlibEngine.js"

/** Whether a handle works, and whether it still does after a reset. */
export type Fitness = "reusable" | "once" | "unfit"

export const SAMPLE: Uint8Array = Bytes.encodeUtf8("a text, a text, a text to try it on")

/** Not the start of a stream in any of the formats. */
const GARBAGE = new Uint8Array(8).fill(0xff)

const isSample = (bytes: ArrayLike<number>): boolean =>
  bytes.length === SAMPLE.length && SAMPLE.every((byte, at) => byte === bytes[at])

const passes = (test: () => boolean): boolean => {
  try {
    return test()
  } catch {
    return false
  }
}

/** The room is small, so that the counts of what is left are put to use. */
const outputOf = (engine: Engine, flush: number, bytes: Uint8Array, room: number): Uint8Array => {
  const input = { bytes, at: 0 }
  const output = new Uint8Array(room)
  const all: Array<number> = []
  for (let steps = 0, size = 0; steps < 32 && (input.at < bytes.length || size === room); steps++) {
    size = engine.run(flush, input, bytes.length, output)
    all.push(...output.subarray(0, size))
  }
  return input.at === bytes.length ? Uint8Array.from(all) : Bytes.EMPTY
}

const fitnessOf = (create: Create, works: (engine: Engine) => boolean): Fitness => {
  let fitness: Fitness = "unfit"
  passes(() => {
    const engine = new Engine(create)
    if (works(engine)) fitness = "once"
    if (fitness === "once" && engine.recycle(true) && works(engine)) fitness = "reusable"
    return engine.recycle(false)
  })
  return fitness
}

/** `packed` is `SAMPLE`, compressed. */
export const tryDecompressor = (create: Create, flush: number, packed: Uint8Array): Fitness => {
  const missesFaults = passes(() => outputOf(new Engine(create), flush, GARBAGE, 16) !== undefined)
  return missesFaults ? "unfit" : fitnessOf(create, (engine) => isSample(outputOf(engine, flush, packed, 16)))
}

export const tryCompressor = (create: Create, flush: number, unpack: (bytes: Uint8Array) => Uint8Array): Fitness =>
  fitnessOf(create, (engine) => isSample(unpack(outputOf(engine, flush, SAMPLE, 256))))
