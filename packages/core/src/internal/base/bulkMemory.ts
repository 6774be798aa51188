/**
 * Keeps the memory of a bulk transfer cheap. Each piece that a user is given needs a buffer of its own, which lies
 * outside V8's heap and is freed only by a collection. Left alone, that costs more than the transfer does:
 *
 * - V8 runs a full collection for each 64 MiB of such buffers, unless a young one has freed them first. A transfer
 *   makes too little garbage to cause young ones, so here it makes three bytes of it for every four.
 * - glibc hands what a collection frees back to the system, and then faults it in again page by page. It keeps twice
 *   the size of the largest mapping that it has seen freed, up to 32 MiB, so here it is shown one, which is not touched.
 */

/** A process is left as it is until it has allocated this much in large buffers. */
const BULK = 64 * 1024 * 1024
const MAPPING = 31 * 1024 * 1024

/** Smaller buffers come with enough garbage of their own, and larger ones outlive a young collection. */
const SMALLEST = 16 * 1024
const LARGEST = 4 * 1024 * 1024

/** One array of garbage for each `SMALLEST` bytes. A slot takes eight. */
const SLOTS = (SMALLEST * 0.75) / 8

let allocated = 0

/** The latest garbage, once there is any. It is stored and read, or a compiler would leave it out. */
let garbage: unknown

/** Is called before a buffer of this size is allocated. */
export const makeRoomFor = (size: number, allocate: (size: number) => unknown): void => {
  if (size < SMALLEST || size > LARGEST) return
  if (garbage === undefined) {
    allocated += size
    if (allocated < BULK) return
    garbage = allocate(MAPPING)
  }
  for (let left = size; left >= SMALLEST; left -= SMALLEST) garbage = new Array(SLOTS)
}
