/** Reading a response: its headers, body and trailers, within limits of size and time. */
import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schema, Stream } from "effect"
import {
  advance,
  answer,
  begin,
  bodyOf,
  connected,
  readHead,
  servedPool,
  settle,
  text
} from "../../../test/support/mock.js"
import { byVersion } from "../../../test/support/version.js"

const CHUNKED = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n"

const responseTo = (canned, options?) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const response = yield* begin(connection.get("/", options))
    yield* answer(peer, canned)
    return yield* response
  })

describe("readers", () => {
  it.scoped.each([
    ["text/plain", [0xef, 0xbb, 0xbf, 0xc3, 0xa9], "é"],
    ["text/plain; charset=ISO-8859-1", [0xe9, 0x80], "é€"],
    ['text/plain;charset="shift_jis"', [0x82, 0xa0], "あ"],
    ["text/plain; charset=utf-16le", [0xff, 0xfe, 0xe9, 0], "é"],
    ["text/plain", [0xfe, 0xff, 0, 0xe9], "é"],
    ["text/plain; charset=nonsense", [0xc3, 0xa9], "é"]
  ])("text reads %s %j as %s", ([type, bytes, expected]) =>
    Effect.map(bodyOf(responseTo({ headers: { "content-type": type }, body: Uint8Array.from(bytes) })), (got) =>
      expect(got).toBe(expected)
    )
  )

  it.scoped("json drops a BOM, and bad JSON is a typed error that leaves the text readable", () =>
    Effect.gen(function* () {
      expect(yield* (yield* responseTo('\ufeff{"a":1}')).json).toEqual({ a: 1 })
      const bad = yield* responseTo("<html>")
      expect(yield* Effect.flip(bad.json)).toMatchObject({ _tag: "StreamError", reason: "Decode" })
      expect(yield* bad.text).toBe("<html>")
    })
  )

  it.scoped("headers keep wire order and bytes, and hide credentials when printed", () =>
    Effect.gen(function* () {
      const response = yield* responseTo({
        headers: [
          ["Set-Cookie", "a=secret"],
          ["X", "\x80\xa0"],
          ["set-cookie", "b=2"]
        ]
      })
      expect(response.headers.getAll("SET-COOKIE")).toEqual(["a=secret", "b=2"])
      expect(response.headers.get("x")).toBe("\x80\xa0")
      expect(Array.from(response.headers, ([name]) => name)).toEqual([
        "set-cookie",
        "x",
        "set-cookie",
        "content-length"
      ])
      expect(inspect(response, { depth: 9 }) + JSON.stringify(response)).not.toContain("secret")
    })
  )

  it.scoped.each([1 << 20, 3 << 19, 2 << 20, 3 << 20])(
    "a large chunked body is whole beside a length of %d",
    (declared) =>
      Effect.gen(function* () {
        const { connection, peer } = yield* connected()
        const body = "0123456".repeat(1 << 19).slice(0, 2 << 20)
        const bytes = yield* begin(Effect.flatMap(connection.get("/"), (response) => response.bytes))
        yield* peer.send(`${CHUNKED.slice(0, -2)}content-length: ${declared}\r\n\r\n`)
        yield* settle
        yield* peer.send(`200000\r\n${body}\r\n0\r\n\r\n`, { split: 50_000 })
        expect([text(yield* bytes) === body, (yield* bytes).buffer.byteLength]).toEqual([true, 2 << 20])
      })
  )

  it.scoped("a body that has been streamed cannot be read again as if it were whole", () =>
    Effect.gen(function* () {
      const response = yield* responseTo("body")
      expect(yield* Stream.mkString(Stream.decodeText(response.stream))).toBe("body")
      expect((yield* Effect.flip(response.text)).reason).toBe("Consumed")
      expect((yield* Effect.flip(Stream.runDrain(response.stream))).reason).toBe("Consumed")
    })
  )

  it.scoped("maxBodySize bounds the buffered readers and is named, and does not bound a Stream", () =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(bodyOf(responseTo("12345", { maxBodySize: 4 })))
      expect(error.message).toBe("example.test:80: the response body passed maxBodySize (4 bytes) [GET /]")
      expect(yield* bodyOf(responseTo("1234", { maxBodySize: 4 }))).toBe("1234")
      expect(yield* Stream.mkString(Stream.decodeText((yield* responseTo("12345", { maxBodySize: 4 })).stream))).toBe(
        "12345"
      )
    })
  )

  it.scoped("the timeout is per message, and a Stream has none unless it is given one", () =>
    Effect.gen(function* () {
      const read = (options, reader) =>
        Effect.gen(function* () {
          const { connection, peer } = yield* connected()
          const fiber = yield* Effect.fork(Effect.flip(Effect.flatMap(connection.get("/", options), reader)))
          yield* readHead(peer)
          for (const piece of [CHUNKED, "1\r\na\r\n", "1\r\nb\r\n"]) {
            yield* advance(4999)
            yield* peer.send(piece)
          }
          expect(fiber.unsafePoll()).toBe(null)
          yield* advance(5000)
          return fiber.unsafePoll()?.value
        })
      const drain = (response) => Stream.runDrain(response.stream)
      expect(yield* read({}, (response) => response.text)).toMatchObject({ _tag: "TimeoutError", reason: "Body" })
      expect(yield* read({}, drain)).toBe(undefined)
      expect((yield* read({ streamTimeout: 5000 }, drain)).message).toContain("streamTimeout (5000 ms)")
    })
  )

  it.scoped("a timeout names its phase, and only a request that was never written is unprocessed", () =>
    Effect.gen(function* () {
      const { connection } = yield* connected()
      const written = yield* begin(Effect.flip(connection.get("/")))
      const queued = yield* begin(Effect.flip(connection.get("/", { timeout: 100 })))
      yield* advance(5000)
      expect(yield* written).toMatchObject({ reason: "Response", unprocessed: false })
      expect(yield* queued).toMatchObject({ reason: "Queue", unprocessed: true })
    })
  )

  it.scoped("trailers wait for the end, whether or not the body is read", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const exchange = yield* connection.start({ method: "GET", path: "/" })
      yield* Effect.fork(
        peer.send(`${CHUNKED}100000\r\n${"x".repeat(1 << 20)}\r\n0\r\nSum: 1\r\n\r\n`, { split: 65536 })
      )
      const response = yield* exchange.response
      expect((yield* response.trailers).get("sum")).toBe("1")
      expect((yield* response.bytes).length).toBe(1 << 20)
    })
  )
})

it.scoped("schemaJson reads a Date and a bigint from their JSON forms", () =>
  Effect.gen(function* () {
    const pool = yield* servedPool(() => ({ body: '["1970-01-01T00:00:00.000Z","12"]' }))
    const Row = byVersion(
      () => Schema.Tuple(Schema.Date, Schema.BigInt),
      () => Schema.Tuple([Schema.Date, Schema.BigInt])
    )()
    expect(yield* (yield* pool.get("/")).schemaJson(Row)).toEqual([new Date(0), 12n])
  })
)

it.scoped("schemaJson decodes a body, or fails with a ParseError", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const pending = yield* begin(connection.get("/"))
    yield* answer(peer, { json: { id: "7" } })
    const response = yield* pending
    expect(yield* response.schemaJson(Schema.Struct({ id: Schema.NumberFromString }))).toEqual({ id: 7 })
    expect((yield* Effect.flip(response.schemaJson(Schema.String)))._tag).toBe(byVersion("ParseError", "SchemaError"))
  })
)
