/** Bodies and messages, cut from one random text, so that a byte out of place shows and none has to be generated. */
import { cut } from "../../packages/testing/src/internal/pieces.js"
import { seeded } from "../support/seeded.js"

const TEXT = Buffer.from(Buffer.from(seeded(0).bytes(600_000)).toString("base64"))

export const content = (random, size: number): Buffer => {
  const start = random.int(0, TEXT.length - size)
  return TEXT.subarray(start, start + size)
}

/** It compresses to almost nothing. */
export const repetitive = (random, size: number): Buffer => Buffer.alloc(size, content(random, 101))

/** Mostly small, and now and then past the sizes at which the client applies back-pressure. */
export const someSize = (random): number => {
  if (random.chance(0.05)) return random.pick([65_535, 65_536, 70_000, 140_000, 300_000])
  return random.int(0, random.pick([0, 10, 100, 100, 3000]))
}

export const piecesOf = (random, bytes: Buffer) => cut(bytes, random.cuts(bytes.length, 3))
