/** Chance that can be run again from its seed. */

export interface Seeded {
  /** From `min` to `max`, both included. */
  int(min: number, max: number): number
  chance(probability: number): boolean
  pick<A>(choices: ReadonlyArray<A>): A
  bytes(size: number): Uint8Array
  /** Up to `most` offsets at which to cut something of this length, in order. */
  cuts(length: number, most?: number): Array<number>
}

/** The generator is mulberry32. Each `topic` has a sequence of its own, whatever is drawn for the others. */
export const seeded = (seed: number, topic = ""): Seeded => {
  let state = Math.imul(seed + 1, 0x9e3779b1)
  const step = (): number => {
    state = (state + 0x6d2b79f5) | 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return (mixed ^ (mixed >>> 14)) >>> 0
  }
  for (let at = 0; at < topic.length; at++) state = step() ^ topic.charCodeAt(at)
  const next = (): number => step() / 2 ** 32
  const int = (min: number, max: number): number => min + Math.floor(next() * (max - min + 1))
  return {
    int,
    chance: (probability) => next() < probability,
    pick: (choices) => choices[int(0, choices.length - 1)],
    bytes: (size) => Uint8Array.from({ length: size }, () => int(0, 255)),
    cuts: (length, most = 8) => Array.from({ length: int(0, most) }, () => int(0, length)).sort((a, b) => a - b)
  }
}
