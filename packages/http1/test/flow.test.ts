/** Back-pressure on a socket, and bytes that no reader wants. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { advance, answer, begin, bodyOf, connected, readHead } from "../../../test/support/mock.js"

const OK = "HTTP/1.1 200 OK\r\n"
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`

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

    ["a large remainder reconnects", `${OK}content-length: 5000000\r\n\r\nab`, () => Effect.void, 2],
    ["a close-delimited remainder reconnects", `${OK}\r\nab`, () => Effect.void, 2],
    [
      "an endless remainder reconnects",
      CHUNKED,
      (peer) => Effect.replicateEffect(peer.send(`400\r\n${"x".repeat(1024)}\r\n`), 70),
      2
    ],
    ["a stalled remainder reconnects", `${OK}content-length: 5\r\n\r\nab`, () => advance(250), 2],
    ["a body of unknown length reconnects at once", CHUNKED, () => Effect.void, 2],
    ["a response that has not begun reconnects at once", "", () => Effect.void, 2]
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
