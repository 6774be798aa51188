// What the servers hold, and the checks that every client makes on what it gets.
export const SMALL = "0123456789".repeat(5)
export const MIB = 1 << 20
export const LARGE = 8 * MIB
export const HUGE = 512 * MIB
export const SMALL_PATH = "/users/7"
export const COOKIE = "session=0123456789abcdef"
export const FEEDS = 200
export const MOST_PAGES = 100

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

export const checkMissing = (status, text) => check(status === 404 && text === SMALL, "the refusal")

/** The server answers with the cookies that it got. */
export const checkCookie = (status, text) => check(status === 200 && text === COOKIE, "the cookie")

export const ORDER = { customer: 7, items: ["tea", "milk"], note: SMALL }
const ORDER_SIZE = JSON.stringify(ORDER).length

export const checkOrder = (status, { received }) => check(status === 200 && received === ORDER_SIZE, "the order")

export const ATTACHMENT = pattern(16 * 1024)

/** Takes the class, because undici sends only its own. */
export const formOf = (Form) => {
  const form = new Form()
  form.set("title", SMALL)
  form.set("report", new Blob([ATTACHMENT]), "report.bin")
  return form
}

export const checkForm = (status, text) => check(status === 200 && text === "intact", "the form that the server got")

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

const PIECE = 64 * 1024

export const uploadPieces = () => {
  const bytes = pattern(LARGE)
  return times(LARGE / PIECE, (_, at) => bytes.subarray(at * PIECE, (at + 1) * PIECE))
}

export const checkEcho = (echo, sent) =>
  check(
    echo.length === sent.length && echo[1] === sent[1] && echo[echo.length - 1] === sent[sent.length - 1],
    "an echo"
  )

/** Runs `count` operations, `lanes` at a time. */
export const inLanes =
  ({ lanes = 1 }, operation) =>
  async (count, lap) => {
    let left = count
    const loop = async () => {
      while (left-- > 0) {
        await operation()
        lap()
      }
    }
    await Promise.all(times(lanes, loop))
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

const TEXTS = times(256, (_, index) =>
  JSON.stringify({ object: "chat.completion.chunk", model: "bench", index, delta: { content: noise(index, 24) } })
)

/** The JSON texts that feeds and bodies of events or lines hold, round and round. */
export const textAt = (at) => TEXTS[at % TEXTS.length]

/** Each checks one item of a body or a feed, and gives the position of the next. */
export const nextText = (at, text) => {
  check(text === textAt(at), "an event")
  return at + 1
}
export const nextValue = (at, { index, delta }) => {
  check(index === at % TEXTS.length && delta.content.length === 24, "a parsed item")
  return at + 1
}

export const checkCount = (count, expected) => check(count === expected, `${count} items of ${expected}`)

export const neverEnds = () => check(false, "an endless reader has ended")
