// What the servers hold, and the checks that every client makes on what it gets.
export const SMALL = "0123456789".repeat(5)
export const MIB = 1 << 20

// A prime, so that no buffer size lines up with the pattern.
const PERIOD = 251

export const pattern = (size) =>
  Buffer.alloc(
    size,
    Uint8Array.from({ length: PERIOD }, (_, at) => at)
  )

export const check = (holds, what) => {
  if (!holds) throw new Error(`wrong result: ${what}`)
}

export const checkSmall = (status, text) => check(status === 200 && text === SMALL, "the small body")

export const checkStored = (status) => check(status === 201 || status === 204, "the status of an upload")

/** Checks a download by its size and by both ends of each piece. A hash would cost more than the client does. */
export const download = ({ size, sparse }) => {
  let offset = 0
  const expected = (at) => (sparse ? 0 : at % PERIOD)
  return {
    /** True once in each 4 MiB, which is when a slow reader rests. */
    take(piece) {
      const from = offset
      offset += piece.length
      check(piece[0] === expected(from) && piece[piece.length - 1] === expected(offset - 1), "a piece of the download")
      return Math.floor(offset / (4 * MIB)) > Math.floor(from / (4 * MIB))
    },
    end: () => check(offset === size, "the size of the download")
  }
}

export const REST_MILLIS = 10

export const piecesOf = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size))

export const checkEcho = (echo, sent) =>
  check(
    echo.length === sent.length && echo[1] === sent[1] && echo[echo.length - 1] === sent[sent.length - 1],
    "an echo"
  )

/** Runs `count` operations over one loop for each lane. */
export const inLanes = (lanes, operation) => async (count, lap) => {
  let left = count
  const loop = async (lane) => {
    while (left-- > 0) {
      await operation(lane)
      lap()
    }
  }
  await Promise.all(lanes.map(loop))
}

export const times = (count, make = () => undefined) => Array.from({ length: count }, make)
