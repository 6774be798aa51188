// What the servers hold, and the checks that every client makes on what it gets.
export const SMALL = "0123456789".repeat(5)
export const MIB = 1 << 20
export const LARGE = 256 * MIB
export const HUGE = 1024 * MIB
export const BULK = 50 * MIB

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

export const keptPaths = (hits) => {
  let count = 0
  return () => (hits ? "/kept/0" : `/kept/${count++}`)
}

/** Where there are to be hits, only the first request of each lane may miss. */
const FIRST_REQUESTS = 50
let misses = 0

export const checkKept = (hits, wasHit) =>
  check(hits ? wasHit || ++misses <= FIRST_REQUESTS : !wasHit, hits ? "a miss" : "a hit")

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

/** Hex digits that look random, so that compression has real work to do. */
const noise = (seed, length) =>
  times(Math.ceil(length / 8), (_, at) =>
    (Math.imul(seed * 64 + at + 1, 0x9e3779b1) >>> 0).toString(16).padStart(8, "0")
  )
    .join("")
    .slice(0, length)

export const AUTHORIZATION = `Bearer ${noise(0, 400)}`

const USERS = times(25, (_, id) => ({
  id,
  name: `user ${id}`,
  email: `user${id}@example.com`,
  active: id % 3 > 0,
  score: id * 37.25,
  roles: ["reader", "writer"],
  etag: noise(id, 31)
}))

/** 3.8 KB. */
export const API_JSON = JSON.stringify({ users: USERS })

export const checkJson = (status, { users }) =>
  check(status === 200 && users.length === USERS.length && users.at(-1).etag === USERS.at(-1).etag, "the JSON")

/** The server says how many requests the connection has carried. */
export const checkFresh = (status, text) => check(status === 200 && text === "1", "a connection's first request")

/** What a feed sends, round and round: JSON texts of `size` bytes, which together overflow deflate's window. */
export const feedTexts = (size) =>
  times(256, (_, index) => {
    const event = { object: "chat.completion.chunk", model: "bench", index, delta: { content: noise(index, 24) } }
    const text = (filler) => JSON.stringify({ ...event, filler })
    return text("lorem ipsum ".repeat(20).slice(0, size - text("").length))
  })

export const MESSAGE_SIZE = 230
export const EVENT_DATA_SIZE = MESSAGE_SIZE - "data: \n\n".length

/** For readers that never stop. `run` ends once `tick` has been called `count` times. */
export const counter = () => {
  let left = 0
  let onLap
  let finish
  return {
    tick() {
      if (left === 0) return
      onLap()
      if (--left === 0) finish()
    },
    run: (count, lap) =>
      new Promise((resolve) => {
        left = count
        onLap = lap
        finish = resolve
      })
  }
}

/** Each operation is one text from any feed. `follow` gives the check for one feed: every text, whole and in order. */
export const feeds = (size) => {
  const texts = feedTexts(size)
  const { tick, run } = counter()
  const follow = () => {
    let at = 0
    return (text) => {
      check(text === texts[at++ % texts.length], "a text of a feed")
      tick()
    }
  }
  return { follow, run }
}

export const neverEnds = () => check(false, "an endless reader has ended")

const bulkUnit = () => Buffer.from(feedTexts(MESSAGE_SIZE).join("\n"))

export const bulk = () => Buffer.alloc(BULK, bulkUnit())

/** Gives a check by size and by both ends. Comparing all of it would hold the event loop, which is what is measured. */
export const bulkCheck = () => {
  const unit = bulkUnit()
  const lastUnit = (Math.floor(BULK / unit.length) - 1) * unit.length
  return (bytes) =>
    check(
      bytes.length === BULK && [0, lastUnit].every((at) => unit.equals(bytes.subarray(at, at + unit.length))),
      "the 50 MiB"
    )
}
