/** What the `http1` options change on the wire, and what the version cannot do. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance, begin, connected, readHead } from "../../../test/support/mock.js"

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

it.scoped("HTTP/1.1 has no ping", () =>
  Effect.gen(function* () {
    const { connection } = yield* connected()
    expect(yield* Effect.flip(connection.ping)).toMatchObject({ _tag: "StreamError", reason: "Unsupported" })
  })
)
