/** A small seeded generator (mulberry32), so that a failing case can be run again from its seed. */
export const seeded = (seed: number) => {
  let state = Math.imul(seed + 1, 0x9e3779b1)
  const next = () => {
    state = (state + 0x6d2b79f5) | 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
  }
  /** From `min` to `max`, both included. */
  const int = (min: number, max: number) => min + Math.floor(next() * (max - min + 1))
  return {
    int,
    chance: (probability: number) => next() < probability,
    pick: (choices) => choices[int(0, choices.length - 1)],
    bytes: (size: number) => Uint8Array.from({ length: size }, () => int(0, 255)),
    /** Up to `most` offsets at which to cut something of this length, in order. */
    cuts: (length: number, most = 8) => Array.from({ length: int(0, most) }, () => int(0, length)).sort((a, b) => a - b)
  }
}
