import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Queue, Redacted, Ref, Stream } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, connected, readHead, settle, text } from "../../../test/support/mock.js"

const CHUNKED = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n"

/** The head that a request puts on the wire. */
const headOf = (send, options?) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected(options)
    yield* Effect.fork(send(connection))
    return yield* readHead(peer)
  })

const responseTo = (canned, options?) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    const response = yield* begin(connection.get("/", options))
    yield* answer(peer, canned)
    return yield* response
  })

describe("what is sent", () => {
  it.scoped.each(["get", "head", "options", "delete", "post", "put", "patch"])("%s sends its method", (verb) =>
    Effect.gen(function* () {
      const length = verb.startsWith("p") ? "content-length: 0\r\n" : ""
      expect(yield* headOf((connection) => connection[verb]("/a"))).toBe(
        `${verb.toUpperCase()} /a HTTP/1.1\r\nhost: example.test\r\n${length}\r\n`
      )
    })
  )

  it.scoped.each([
    ["PROPFIND", "/", "PROPFIND /"],
    ["get", "", "GET /"],
    ["OPTIONS", "*", "OPTIONS *"],
    ["GET", "/a b/é?q=ü 😀", "GET /a%20b/%C3%A9?q=%C3%BC%20%F0%9F%98%80"],
    ["GET", "/a%20b/%c3%a9 c", "GET /a%20b/%c3%a9%20c"],
    ["GET", "/100%/%zz\t#fragment", "GET /100%25/%25zz%09"],
    ["GET", "?q", "GET /?q"]
  ])("%s %j is written as %s", ([method, path, line]) =>
    Effect.map(
      headOf((connection) => connection.request({ method, path })),
      (head) => expect(head.split("\r\n")[0]).toBe(`${line} HTTP/1.1`)
    )
  )

  it.scoped("headers may be typed in any case, repeated, numeric, Redacted or absent", () =>
    Effect.gen(function* () {
      const headers = {
        Host: "other.test",
        "X-Two": ["a", " b "],
        "x-n": 1,
        Authorization: Redacted.make("s"),
        "x-no": undefined
      }
      expect(
        yield* headOf((connection) => connection.post("/", { headers: { ...headers, "Content-Length": 2 }, body: "é" }))
      ).toBe(
        "POST / HTTP/1.1\r\nhost: other.test\r\nx-two: a\r\nx-two: b\r\nx-n: 1\r\nauthorization: s\r\ncontent-length: 2\r\n\r\n"
      )
      expect(yield* headOf((connection) => connection.get("/", { headers: new Map([["A", "b"]]) }))).toContain(
        "\r\na: b\r\n"
      )
    })
  )

  it.scoped.each([
    [{ method: "GET /x HTTP/1.1\r\n" }],
    [{ method: "" }],
    [{ path: "/a\r\nsecret: 1" }],
    [{ path: "/a\nb" }],
    [{ path: "/a\0" }],
    [{ path: "relative" }],
    [{ path: "*" }],
    [{ headers: { a: "secret\r\nb: 1" } }],
    [{ headers: { a: "secret\n" } }],
    [{ headers: { a: "secret\0" } }],
    [{ headers: { a: "secret\u010a" } }],
    [{ headers: { "secret\r\nb": "1" } }],
    [{ headers: { a: null } }],
    [{ headers: { host: "a b" } }],
    [{ headers: { "content-length": "3" }, body: "four" }],
    [{ headers: { "content-length": "3" } }],
    [{ headers: { "content-length": ["1", "1"] }, body: "a" }],
    [{ headers: { "transfer-encoding": "gzip" }, body: "a" }],
    [{ trailers: { a: "b" }, headers: { "content-length": 1 }, body: "a" }],
    [{ body: { an: "object" } }],
    [{ timeout: "never" }]
  ])("%j is refused before any byte is written", ([request]) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const error = yield* Effect.flip(connection.request({ method: "GET", path: "/", ...request }))
      expect(error).toMatchObject({ _tag: "StreamError", reason: "InvalidRequest", unprocessed: true })
      expect(error.message).not.toContain("secret")
      expect(yield* peer.unread).toBe(0)
    })
  )
})

describe("streamed bodies", () => {
  it.scoped("a Stream is chunked without its empty pieces, in the caller's context, and ends in trailers", () =>
    Effect.gen(function* () {
      const Word = Context.GenericTag("Word")
      const { connection, peer } = yield* connected()
      const body = Stream.concat(Stream.make("", "ab", new Uint8Array(0)), Stream.fromEffect(Word))
      const trailers = Effect.succeed({ Digest: "x" })
      yield* Effect.fork(Effect.provideService(connection.post("/", { body, trailers }), Word, "cde"))
      expect(yield* readHead(peer)).toContain("transfer-encoding: chunked\r\n")
      yield* peer.expect("2\r\nab\r\n3\r\ncde\r\n0\r\ndigest: x\r\n\r\n")
    })
  )

  it.scoped("start takes the body piece by piece", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const exchange = yield* connection.start({ method: "PUT", path: "/" })
      for (const piece of ["one", "", "two"]) expect(yield* exchange.write(piece)).toBe(true)
      yield* exchange.end({ sum: "6" })
      const request = yield* answer(peer, "done")
      expect([request.text, request.trailers.get("sum")]).toEqual(["onetwo", "6"])
      expect(text(yield* exchange.body)).toBe("done")
      expect((yield* Effect.flip(exchange.write("late"))).reason).toBe("InvalidRequest")
    })
  )

  it.scoped("a Stream is pulled no faster than the peer reads, and the timeout runs only without progress", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const pulled = yield* Ref.make(0)
      const body = Stream.repeatEffect(
        Effect.as(
          Ref.update(pulled, (count) => count + 1),
          new Uint8Array(32 * 1024)
        )
      )
      const failure = yield* begin(Effect.flip(connection.post("/", { body })))
      for (let round = 1; round <= 5; round++) {
        yield* advance(4000)
        expect(yield* pulled).toBeLessThanOrEqual(round * 4 + 1)
        yield* peer.readSome
      }
      yield* advance(5000)
      expect(yield* failure).toMatchObject({ _tag: "TimeoutError", reason: "Upload", unprocessed: false })
    })
  )

  it.scoped("a large whole body that keeps moving does not time out, and nor does a slow Stream", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const whole = yield* begin(bodyOf(connection.post("/", { body: new Uint8Array(640 * 1024) })))
      yield* readHead(peer)
      for (let slice = 0; slice < 10; slice++) {
        yield* advance(4000)
        yield* peer.read(64 * 1024)
      }
      yield* MockSocket.respond(peer, "whole")
      expect(yield* whole).toBe("whole")

      const slow = yield* begin(
        bodyOf(connection.post("/", { body: Stream.fromEffect(Effect.delay(Effect.succeed("a"), "1 hour")) }))
      )
      yield* advance("1 hour")
      yield* answer(peer, "slow")
      expect(yield* slow).toBe("slow")
    })
  )

  it.scoped.each([
    ["longer", Stream.concat(Stream.make("abcd"), Stream.make("e"))],
    ["shorter", Stream.make("abc")]
  ])("a body %s than declared is an error, and the server never sees it as whole", ([, body]) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const error = yield* Effect.flip(connection.post("/", { headers: { "content-length": 4 }, body }))
      expect(error).toMatchObject({ _tag: "StreamError", reason: "RequestBody" })
      expect((yield* Effect.flip(MockSocket.readRequest(peer)))._tag).toBe("ScriptError")
    })
  )

  it.scoped("a Stream's own failure reaches the caller, and the body is not ended", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const own = { _tag: "DiskError" }
      expect(
        yield* Effect.flip(connection.post("/", { body: Stream.concat(Stream.make("a"), Stream.fail(own)) }))
      ).toBe(own)
      expect((yield* Effect.flip(MockSocket.readRequest(peer)))._tag).toBe("ScriptError")
    })
  )

  it.scoped.each([[{ trailers: { a: "b\r\nc: d" } }], [{ trailers: { "content-length": "1" } }]])(
    "%j cannot be sent, and the server never sees the body as whole",
    ([options]) =>
      Effect.gen(function* () {
        const { connection, peer } = yield* connected()
        expect((yield* Effect.flip(connection.post("/", { body: "a", ...options }))).reason).toBe("InvalidRequest")
        expect((yield* Effect.flip(MockSocket.readRequest(peer)))._tag).toBe("ScriptError")
      })
  )
})

describe("Expect: 100-continue", () => {
  const expecting = Effect.gen(function* () {
    const opened = yield* connected()
    const response = yield* begin(opened.connection.post("/", { headers: { Expect: "100-continue" }, body: "body" }))
    yield* readHead(opened.peer)
    yield* advance(999)
    expect(yield* opened.peer.unread).toBe(0)
    return { ...opened, response }
  })

  it.scoped("the body waits for 100", () =>
    Effect.flatMap(expecting, ({ peer }) => Effect.zip(peer.send("HTTP/1.1 100 Continue\r\n\r\n"), peer.expect("body")))
  )

  it.scoped("the body goes after a second of silence", () =>
    Effect.flatMap(expecting, ({ peer }) => Effect.zip(advance(1), peer.expect("body")))
  )

  it.scoped("a refusal keeps the body unsent, and retires the socket", () =>
    Effect.gen(function* () {
      const { peer, response, network } = yield* expecting
      yield* MockSocket.respond(peer, { status: 417, body: "no" })
      expect(yield* bodyOf(response)).toBe("no")
      yield* peer.closed
      expect(yield* peer.unread).toBe(0)
      yield* network.accept
    })
  )
})

describe("an answer during an upload", () => {
  it.scoped("a refusal is delivered, write says to stop, and a Stream is interrupted", () =>
    Effect.gen(function* () {
      const { connection, peer, network } = yield* connected()
      const exchange = yield* connection.start({ method: "POST", path: "/" })
      const write = yield* begin(exchange.write(new Uint8Array(1 << 20)))
      yield* MockSocket.respond(peer, { status: 413, body: "less" })
      yield* peer.drop
      expect(yield* write).toBe(false)
      yield* exchange.end()
      expect(text(yield* exchange.body)).toBe("less")

      const stopped = yield* Ref.make(false)
      const response = yield* begin(
        connection.post("/", { body: Stream.ensuring(Stream.never, Ref.set(stopped, true)) })
      )
      yield* MockSocket.respond(yield* network.accept, { status: 413 })
      expect((yield* response).status).toBe(413)
      yield* settle
      expect(yield* stopped).toBe(true)
    })
  )

  it.scoped("after an early success the upload goes on, and the socket is used again", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const exchange = yield* connection.start({ method: "POST", path: "/" })
      const next = yield* begin(bodyOf(connection.get("/next")))
      yield* MockSocket.respond(peer, { status: 202 })
      expect((yield* exchange.response).status).toBe(202)
      yield* exchange.write("rest")
      yield* exchange.end()
      expect((yield* MockSocket.readRequest(peer)).text).toBe("rest")
      yield* answer(peer, "next")
      expect(yield* next).toBe("next")
    })
  )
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
      expect(error.message).toBe("example.test:80: the response body passed maxBodySize (4 bytes)")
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

describe("exchanges", () => {
  const started = (options?) =>
    Effect.gen(function* () {
      const opened = yield* connected()
      const exchange = yield* opened.connection.start({ method: "GET", path: "/", ...options })
      yield* readHead(opened.peer)
      return { ...opened, exchange }
    })
  const brief = (event) =>
    [event._tag, event.status ?? (event.data && text(event.data)), event.fin]
      .filter((part) => part !== undefined)
      .join(" ")

  it.scoped("next gives one event at a time, and its timeout leaves the exchange running", () =>
    Effect.gen(function* () {
      const { exchange, peer } = yield* started()
      const early = yield* begin(Effect.flip(exchange.next))
      yield* advance(5000)
      expect((yield* early)._tag).toBe("TimeoutError")
      yield* peer.send(`HTTP/1.1 103 Early Hints\r\n\r\n${CHUNKED}2\r\nab\r\n0\r\na: b\r\n\r\n`)
      const events = yield* Effect.replicateEffect(exchange.next, 4)
      expect(events.map(brief)).toEqual(["Informational 103", "Response 200 false", "Data ab false", "Trailers"])
      expect((yield* Effect.flip(exchange.next)).reason).toBe("Consumed")
    })
  )

  it.scoped("events that precede a failure are delivered", () =>
    Effect.gen(function* () {
      const { exchange, peer } = yield* started()
      yield* peer.send(`${CHUNKED}2\r\nab\r\nzz`)
      const seen = []
      const error = yield* Effect.flip(
        Stream.runForEach(exchange.events, (event) => Effect.sync(() => seen.push(brief(event))))
      )
      expect([...seen, error.reason]).toEqual(["Response 200 false", "Data ab false", "Protocol"])
    })
  )

  it.scoped.each(["exchange", "connection"])(
    "flushing the %s drops what has arrived, and the rest is not taken for the body",
    (what) =>
      Effect.gen(function* () {
        const opened = yield* started()
        yield* opened.peer.send(`${CHUNKED}3\r\nold\r\n`)
        yield* opened[what].flush
        yield* opened.peer.send("3\r\nnew\r\n0\r\n\r\n")
        expect(brief(yield* opened.exchange.next)).toBe("Data new true")
        expect((yield* Effect.flip(opened.exchange.body)).reason).toBe("Consumed")
      })
  )

  it.scoped("flushing the connection reaches an exchange that has finished", () =>
    Effect.gen(function* () {
      const { connection, exchange, peer } = yield* started()
      yield* MockSocket.respond(peer, "old")
      yield* connection.flush
      expect((yield* Effect.flip(exchange.next)).reason).toBe("Consumed")
    })
  )

  it.scoped("one replyTo queue takes the events and failures of many exchanges", () =>
    Effect.gen(function* () {
      const replyTo = yield* Queue.bounded(1)
      const { connection, peer } = yield* connected()
      const exchanges = yield* Effect.forEach(["/a", "/b", "/c"], (path) =>
        connection.start({ method: "GET", path, replyTo })
      )
      yield* answer(peer, "a")
      yield* answer(peer, { status: 204 })
      yield* readHead(peer)
      yield* peer.drop
      const replies = yield* Effect.replicateEffect(Queue.take(replyTo), 4)
      expect(
        exchanges.map((exchange) =>
          replies.filter((reply) => reply.exchange === exchange).map((reply) => brief(reply.event))
        )
      ).toEqual([["Response 200 false", "Data a true"], ["Response 204 true"], ["Error"]])
      expect((yield* Effect.flip(exchanges[0].next)).message).toContain("replyTo")
    })
  )

  it.scoped.each([
    ["interrupting the wait for the head", "", (connection) => connection.get("/")],
    ["interrupting a reader", CHUNKED, (connection) => bodyOf(connection.get("/"))],
    [
      "leaving a Stream early",
      `${CHUNKED}1\r\na\r\n`,
      (connection) => Effect.flatMap(connection.get("/"), (response) => Stream.runHead(response.stream))
    ]
  ])("%s cancels", ([, sent, use]) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const fiber = yield* Effect.fork(use(connection))
      yield* readHead(peer)
      yield* peer.send(sent)
      yield* settle
      expect((yield* connection.info).active).toBe(sent.length > CHUNKED.length ? 0 : 1)
      yield* Fiber.interrupt(fiber)
      expect((yield* connection.info).active).toBe(0)
    })
  )
})
