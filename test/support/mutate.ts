/** Seeded damage to valid input. MUTATIONS sets how many inputs each parser gets. */
import { seeded } from "./seeded.js"

export const MUTATIONS = Number(process.env.MUTATIONS ?? 2000)

/** A vitest timeout that grows with the count. */
export const TIME_LIMIT = 30_000 + MUTATIONS * 10

/** Separators, and the bytes at which lengths and flags change their meaning. */
const EDGES = [0, 1, 2, 3, 4, 5, 9, 10, 13, 32, 0x30, 0x3a, 0x3b, 0x66, 0x7e, 0x7f, 0x80, 0xff]

const replace = (bytes, at, size, piece) =>
  Buffer.concat([bytes.subarray(0, at), Buffer.from(piece), bytes.subarray(at + size)])

const excerpt = (random, bytes) => bytes.subarray(random.int(0, bytes.length)).subarray(0, random.int(1, 40))

const EDITS = Object.values({
  flip: (random, bytes, at) => replace(bytes, at, 1, [bytes[at] ^ (1 << random.int(0, 7))]),
  nudge: (random, bytes, at) => replace(bytes, at, 1, [bytes[at] + random.pick([-1, 1])]),
  overwrite: (random, bytes, at) => replace(bytes, at, 1, [random.pick(EDGES)]),
  cut: (random, bytes, at) => replace(bytes, at, random.int(1, 12), []),
  truncate: (_random, bytes, at) => bytes.subarray(0, at),
  insert: (random, bytes, at) => replace(bytes, at, 0, random.bytes(random.int(1, 4))),
  insertRun: (random, bytes, at) => replace(bytes, at, 0, Buffer.alloc(random.int(1, 600), random.pick(EDGES))),
  splice: (random, bytes, at, others) =>
    replace(bytes, at, random.pick([0, random.int(1, 40)]), excerpt(random, random.pick(others)))
})

/** One of `samples`, after one to three edits. */
export const mutate = (random, samples) => {
  let bytes = random.pick(samples)
  for (let edits = random.pick([1, 1, 2, 3]); edits > 0; edits--) {
    bytes = random.pick(EDITS)(random, bytes, random.int(0, Math.max(bytes.length - 1, 0)), samples)
  }
  return bytes
}

/** The same bytes as reads of random sizes, none of them empty. */
export const split = (random, bytes) => {
  const most = random.pick([1, 8, 64, 1024])
  const pieces = []
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length)
    pieces.push(bytes.subarray(at, at + random.int(1, most)))
  return pieces
}

/** Lends each piece, and overwrites it afterwards, as a socket does. */
export const lend = (pieces, take) => {
  for (const piece of pieces) {
    const read = Buffer.from(piece)
    take(read)
    read.fill(0xee)
  }
}

/** Runs `attempt` for each seed, and counts the outcomes that it names. Whatever it throws is given the seed. */
export const tally = async (attempt, count = MUTATIONS) => {
  const outcomes = {}
  for (let seed = 0; seed < count; seed++) {
    // A long run must let the test runner's own messages through.
    if (seed % 1000 === 999) await new Promise(setImmediate)
    try {
      const outcome = await attempt(seeded(seed))
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1
    } catch (cause) {
      throw new Error(`seed ${seed}: ${cause.message}`, { cause })
    }
  }
  if (process.env.MUTATIONS !== undefined) console.log(outcomes)
  return outcomes
}
