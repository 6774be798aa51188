/** Request bodies that are sent over time, and answers that come before their end. */
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Ref, Stream } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, connected, readHead, settle, text } from "../../../test/support/mock.js"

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
