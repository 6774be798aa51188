/** How a response is framed, and whether its socket is kept, however the bytes are split. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Either, Stream } from "effect"
import { connected, text } from "../../../test/support/mock.js"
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
