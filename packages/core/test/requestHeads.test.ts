/** The request line and headers that a request puts on the wire. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { connected, readHead } from "../../../test/support/mock.js"

/** The head that a request puts on the wire. */
const headOf = (send, options?) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected(options)
    yield* Effect.fork(send(connection))
    return yield* readHead(peer)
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
    [{ headers: { a: "secret\nb" } }],
    [{ headers: { a: "secret\0" } }],
    [{ headers: { a: "secret\u010a" } }],
    [{ headers: { "secret\r\nb": "1" } }],
    [{ headers: { host: "a b" } }],
    [{ headers: { "content-length": "3" }, body: "four" }],
    [{ headers: { "content-length": "3" } }],
    [{ headers: { "content-length": ["1", "1"] }, body: "a" }],
    [{ headers: { "transfer-encoding": "gzip" }, body: "a" }],
    [{ trailers: { a: "b" }, headers: { "content-length": 1 }, body: "a" }],
    [{ body: Object.create(null) }],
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
