import { describe, expect, it } from "@effect/vitest"
import { Effect, Either, Stream } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, connected, readHead, settle, text } from "../../../test/support/mock.js"
import { seeded } from "../../../test/support/seeded.js"

const OK = "HTTP/1.1 200 OK\r\n"
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`

/** Sends a response and then a FIN, and gives its events with adjacent data joined, and whether the socket was kept. */
const outcome = (wire, { method = "GET", split = undefined, options = undefined } = {}) =>
  Effect.scoped(
    Effect.gen(function* () {
      const { connection, peer, network } = yield* connected(options)
      const exchange = yield* connection.start({ method, path: "/" })
      const seen = { heads: [], body: "", trailers: undefined }
      const record = (event) => {
        if (event._tag === "Data") seen.body += text(event.data)
        else if (event._tag === "Trailers") seen.trailers = [...event.headers]
        else seen.heads.push([event.status, ...Array.from(event.headers, (field) => field.join("="))].join(" "))
      }
      const reader = yield* Effect.fork(
        Effect.either(Stream.runForEach(exchange.events, (event) => Effect.sync(() => record(event))))
      )
      yield* peer.send(wire, { split })
      const kept = (yield* network.openSockets) === 1 && (yield* network.attempts).length === 1
      yield* peer.end
      const error = Either.getOrUndefined(Either.flip(yield* reader))
      return { ...seen, kept, error: error && `${error._tag} ${error.reason}` }
    })
  )

const PROTOCOL = { error: "ConnectionError Protocol", kept: false }
const CUT = { error: "DownError PeerClosed" }

const CASES = [
  [
    "a sized body",
    `${OK}Content-Length: 5\r\n\r\nhello`,
    { heads: ["200 content-length=5"], body: "hello", kept: true }
  ],
  [
    "a chunked body",
    `${CHUNKED}2\r\nhe\r\nA ;x="y"\r\n0123456789\r\n000\r\n\r\n`,
    { body: "he0123456789", kept: true }
  ],
  [
    "trailers",
    `${CHUNKED}1\r\na\r\n0\r\nA: b\r\nC: d\r\n\r\n`,
    {
      trailers: [
        ["a", "b"],
        ["c", "d"]
      ],
      kept: true
    }
  ],
  ["a close-delimited body", `${OK}\r\nto the end`, { body: "to the end" }],
  [
    "a run of 1xx heads",
    `HTTP/1.1 100 \r\ncontent-length: 9\r\n\r\nHTTP/1.1 102 x\r\n\r\nHTTP/1.1 199\r\n\r\nHTTP/1.1 204 No\r\n\r\n`,
    { heads: ["100 content-length=9", "102", "199", "204"], kept: true }
  ],
  ["a 304 with a length", "HTTP/1.1 304 Same\r\ncontent-length: 9\r\n\r\n", { body: "", kept: true }],
  ["bare line feeds", "HTTP/1.1 200\ntransfer-encoding: Chunked\n\n1\na\n0\n\n", { body: "a", kept: true }],
  ["blank lines around a response", `\r\n${OK}content-length: 1\r\n\r\na\r\n`, { body: "a", kept: true }],
  [
    "folded and broken lines",
    `${OK}a: b\r\n\tc\r\nno colon\r\n d\r\ne : f\r\n: g\r\ncontent-length:0\r\n\r\n`,
    { heads: ["200 a=b c e=f content-length=0"], kept: true }
  ],
  ["a repeated length", `${OK}content-length: 1, 1\r\ncontent-length: 01\r\n\r\na`, { body: "a", kept: true }],
  ["a 22 KB head", `${OK}a: ${"b".repeat(22_000)}\r\ncontent-length: 1\r\n\r\na`, { body: "a", kept: true }],
  ["connection: close", `${OK}Connection: x, Close\r\ncontent-length: 1\r\n\r\na`, { body: "a", kept: false }],
  ["HTTP/1.0", "HTTP/1.0 200 OK\r\ncontent-length: 1\r\n\r\na", { body: "a", kept: false }],
  [
    "HTTP/1.0 with keep-alive",
    "HTTP/1.0 200 OK\r\nconnection: Keep-Alive\r\ncontent-length: 1\r\n\r\na",
    { body: "a", kept: true }
  ],
  [
    "chunked beside a length",
    `${OK}content-length: 3\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n`,
    { body: "a", kept: false }
  ],
  ["bytes behind a response", `${OK}content-length: 1\r\n\r\nabc`, { body: "a", kept: false }],
  ["a cut head", `${OK}content-le`, CUT],
  ["a cut sized body", `${OK}content-length: 5\r\n\r\nhell`, { body: "hell", ...CUT }],
  ["a cut chunk", `${CHUNKED}5\r\nhell`, CUT],
  ["no last chunk", `${CHUNKED}1\r\na\r\n`, CUT],
  ["cut trailers", `${CHUNKED}0\r\na: b\r\n`, CUT],
  ["conflicting lengths", `${OK}content-length: 1\r\ncontent-length: 2\r\n\r\nab`, PROTOCOL],
  ["a signed length", `${OK}content-length: +1\r\n\r\na`, PROTOCOL],
  ["an empty length", `${OK}content-length:\r\n\r\na`, PROTOCOL],
  ["a length past 2^53", `${OK}content-length: 99999999999999999999\r\n\r\na`, PROTOCOL],
  ["space before the colon of a length", `${OK}content-length : 1\r\n\r\na`, PROTOCOL],
  ["an unknown transfer coding", `${OK}transfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n`, PROTOCOL],
  ["a bare CR in a header", `${OK}a: b\rcontent-length: 1\r\n\r\na`, PROTOCOL],
  ["NUL in a header", `${OK}a: b\0\r\n\r\n`, PROTOCOL],
  ["a bad chunk size", `${CHUNKED}1\r\na\r\n0x1\r\na\r\n`, { body: "a", ...PROTOCOL }],
  ["a chunk size past 2^53", `${CHUNKED}10000000000000001\r\na\r\n`, PROTOCOL],
  ["a chunk that overruns", `${CHUNKED}1\r\nab\r\n0\r\n\r\n`, PROTOCOL],
  ["a two-digit status", "HTTP/1.1 20 OK\r\n\r\n", PROTOCOL],
  ["another protocol's greeting", "SSH-2.0-OpenSSH\r\n", PROTOCOL],
  ["a 101 that was not asked for", "HTTP/1.1 101 Switching\r\n\r\n", PROTOCOL]
]

describe("responses", () => {
  it.effect.each(CASES)("%s: any split gives the same events", ([name, wire, expected]) =>
    Effect.gen(function* () {
      const whole = yield* outcome(wire)
      expect(whole).toMatchObject({ error: undefined, ...expected })
      expect(yield* outcome(wire, { split: wire.length > 1000 ? 97 : 1 })).toEqual(whole)
      const random = seeded(name.length)
      for (let round = 0; round < 6; round++)
        expect(yield* outcome(wire, { split: random.cuts(wire.length) })).toEqual(whole)
    })
  )

  it.effect("the answer to HEAD has no body, whatever its fields say", () =>
    Effect.gen(function* () {
      for (const wire of [`${OK}content-length: 5\r\n\r\n`, CHUNKED]) {
        expect(yield* outcome(wire, { method: "HEAD" })).toMatchObject({ body: "", kept: true, error: undefined })
      }
    })
  )

  it.effect("maxHeadSize is exact, and counts afresh for each response", () =>
    Effect.gen(function* () {
      const wire = `${OK}content-length: 0\r\n\r\n`
      const withLimit = (maxHeadSize) => outcome(wire, { options: { http1: { maxHeadSize } } })
      expect((yield* withLimit(wire.length)).error).toBe(undefined)
      expect((yield* withLimit(wire.length - 1)).error).toBe("ConnectionError Limit")
    })
  )
})

describe("options", () => {
  it.scoped("HTTP/1.0 uses a socket once, and cannot chunk", () =>
    Effect.gen(function* () {
      const { connection, peer, network } = yield* connected({ http1: { version: "HTTP/1.0" } })
      const error = yield* Effect.flip(connection.post("/", { body: Stream.make("a") }))
      expect(error).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
      yield* begin(connection.get("/"))
      yield* peer.expect("GET / HTTP/1.0\r\nhost: example.test\r\n\r\n")
      yield* MockSocket.respond(peer, "")
      yield* network.accept
    })
  )

  it.scoped("transformHeaderName re-cases every name, and may do nothing else", () =>
    Effect.gen(function* () {
      const transformHeaderName = (name) => (name === "bad" ? "bad: 1\r\nx" : name.toUpperCase())
      const { connection, peer } = yield* connected({ http1: { transformHeaderName } })
      expect((yield* Effect.flip(connection.get("/", { headers: { bad: "1" } }))).reason).toBe("InvalidRequest")
      yield* begin(connection.put("/", { headers: { "x-Y": "z" }, body: "a" }))
      yield* peer.expect("PUT / HTTP/1.1\r\nHOST: example.test\r\nX-Y: z\r\nCONTENT-LENGTH: 1\r\n\r\na")
    })
  )

  it.scoped("keepalive sends a blank line only while nothing is outstanding, and is off by default", () =>
    Effect.gen(function* () {
      const quiet = yield* connected()
      const { connection, peer } = yield* connected({ http1: { keepalive: 1000 } })
      yield* advance(1000)
      yield* peer.expect("\r\n")
      yield* begin(connection.get("/"))
      yield* readHead(peer)
      yield* advance(4000)
      expect([yield* peer.unread, yield* quiet.peer.unread]).toEqual([0, 0])
      yield* MockSocket.respond(peer, "")
      yield* advance(1000)
      yield* peer.expect("\r\n")
    })
  )
})

describe("pipelining", () => {
  const pipeline = (pipelining, methods) =>
    Effect.gen(function* () {
      const opened = yield* connected({ http1: { pipelining } })
      const exchanges = yield* Effect.forEach(methods, (method, at) =>
        opened.connection.start({ method, path: `/${at}`, body: "" })
      )
      return { ...opened, exchanges, active: (yield* opened.connection.info).active }
    })

  it.scoped("it is off by default, bounded, and stops behind a request that is not idempotent", () =>
    Effect.gen(function* () {
      expect((yield* pipeline(undefined, ["GET", "GET"])).active).toBe(1)
      expect((yield* pipeline(2, ["GET", "GET", "GET"])).active).toBe(2)
      expect((yield* pipeline(9, ["GET", "POST", "GET"])).active).toBe(2)
    })
  )

  it.scoped("responses pair with requests in order, past a cancelled one", () =>
    Effect.gen(function* () {
      const { exchanges, peer } = yield* pipeline(3, ["GET", "GET", "GET"])
      yield* exchanges[1].cancel
      yield* peer.send(
        ["a", "b".repeat(200_000), "c"].map((body) => `${OK}content-length: ${body.length}\r\n\r\n${body}`).join(""),
        { split: 9000 }
      )
      expect([text(yield* exchanges[0].body), text(yield* exchanges[2].body)]).toEqual(["a", "c"])
    })
  )

  it.scoped.each([
    ["an announced close", `${OK}connection: close\r\ncontent-length: 0\r\n\r\n`, true],
    ["a silent close", `${OK}content-length: 0\r\n\r\n`, false],
    ["doubtful framing", `${OK}content-length: 0\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n`, false]
  ])("a request written behind %s is unprocessed only if the server said so", ([, wire, unprocessed]) =>
    Effect.gen(function* () {
      const { exchanges, peer, events } = yield* pipeline(2, ["GET", "GET"])
      yield* peer.send(wire)
      yield* peer.end
      expect(yield* Effect.flip(exchanges[1].next)).toMatchObject({ _tag: "DownError", unprocessed })
      yield* settle
      expect(events[1][unprocessed ? "unprocessed" : "killed"]).toEqual([exchanges[1]])
    })
  )
})

describe("flow", () => {
  it.scoped("a slow reader pauses the socket, and loses nothing", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const exchange = yield* connection.start({ method: "GET", path: "/" })
      yield* peer.send(`${OK}content-length: ${100 << 16}\r\n\r\n`)
      let sent = 0
      yield* begin(
        Effect.replicateEffect(
          Effect.map(peer.send(new Uint8Array(1 << 16)), () => sent++),
          100
        )
      )
      expect(sent).toBeLessThan(8)
      const { stream } = yield* exchange.response
      expect(yield* Stream.runFold(stream, 0, (size, piece) => size + piece.length)).toBe(100 << 16)
    })
  )

  it.scoped.each([
    ["a small remainder is drained", `${OK}content-length: 5\r\n\r\nab`, (peer) => peer.send("cde"), 1],
    ["a small response that has not begun is drained", "", (peer) => MockSocket.respond(peer, "late"), 1],
    ["a large remainder reconnects", `${OK}content-length: 5000000\r\n\r\nab`, () => Effect.void, 2],
    ["a close-delimited remainder reconnects", `${OK}\r\nab`, () => Effect.void, 2],
    [
      "an endless remainder reconnects",
      CHUNKED,
      (peer) => Effect.replicateEffect(peer.send(`400\r\n${"x".repeat(1024)}\r\n`), 70),
      2
    ],
    ["a stalled remainder reconnects", CHUNKED, () => advance(250), 2],
    ["a response that never comes reconnects", "", () => advance(250), 2]
  ])("after a cancel, %s, and the queued request is served", ([, before, after, sockets]) =>
    Effect.gen(function* () {
      const { connection, peer, network } = yield* connected({ retry: false })
      const exchange = yield* connection.start({ method: "GET", path: "/" })
      const queued = yield* begin(bodyOf(connection.get("/queued")))
      yield* readHead(peer)
      yield* peer.send(before)
      yield* exchange.cancel
      yield* after(peer)
      yield* answer(sockets === 1 ? peer : yield* network.accept, "mine")
      expect(yield* queued).toBe("mine")
      expect((yield* network.attempts).length).toBe(sockets)
    })
  )

  it.scoped("a second response behind the first is never given to the next request", () =>
    Effect.gen(function* () {
      const { connection, peer, network } = yield* connected()
      const bodies = yield* begin(
        Effect.all([bodyOf(connection.get("/1")), bodyOf(connection.get("/2"))], { concurrency: 2 })
      )
      yield* peer.send(`${OK}content-length: 1\r\n\r\na${OK}content-length: 5\r\n\r\nstray`)
      yield* answer(yield* network.accept, "b")
      expect(yield* bodies).toEqual(["a", "b"])
    })
  )
})
