import { describe, expect, it } from "@effect/vitest"
import { Chunk, Effect, Stream } from "effect"
import { text } from "../support/mock.js"
import { LARGE, mirrored, opener, sha256, silence, VERSIONS } from "./bothVersions.js"

describe.each(VERSIONS)("%s", (_, protocol, serve) => {
  const open = opener(protocol, serve)

  describe("requests", () => {
    it.scoped("every method arrives with its path and query, on one connection", () =>
      Effect.gen(function* () {
        const { connection, server } = yield* open()
        for (const verb of ["get", "options", "delete", "post", "put", "patch"]) {
          const seen = yield* mirrored(connection[verb]("/a%20b?c=d"))
          expect(seen).toMatchObject({
            method: verb.toUpperCase(),
            url: "/a%20b?c=d",
            host: `127.0.0.1:${server.port}`
          })
        }
        expect((yield* mirrored(connection.request({ method: "PURGE", path: "/a" }))).method).toBe("PURGE")
        expect([yield* connection.awaitUp, server.accepted()]).toEqual([protocol, 1])
      })
    )

    it.scoped("headers arrive, in any case and repeated, and host can be replaced", () =>
      Effect.gen(function* () {
        const { connection } = yield* open()
        const headers = { "X-Many": ["1", "2"], Host: "other.test", connection: "keep-alive", "x-high": "é" }
        expect(yield* mirrored(connection.get("/a", { headers }))).toMatchObject({
          host: "other.test",
          headers: { "x-many": "1, 2", "x-high": "é" }
        })
      })
    )

    it.scoped("a body can be text, bytes or a Stream, and can have trailers", () =>
      Effect.gen(function* () {
        const { connection } = yield* open()
        const post = (options) => mirrored(connection.post("/a", options))
        expect(yield* post({ body: "é" })).toMatchObject({ body: "é", headers: { "content-length": "2" } })
        expect((yield* post({ body: Uint8Array.of(104, 105) })).body).toBe("hi")
        expect((yield* post({ body: Stream.empty })).body).toBe("")
        const trailers = { "x-sum": "3" }
        expect(yield* post({ body: Stream.make("a", "b", "c"), trailers })).toMatchObject({ body: "abc", trailers })
      })
    )

    it.scoped("large bodies arrive whole in both directions", () =>
      Effect.gen(function* () {
        const { connection } = yield* open((_, response) => response.end(LARGE))
        expect((yield* mirrored(connection.put("/a", { body: LARGE }))).body).toBe(sha256(LARGE))
        expect(sha256(yield* (yield* connection.get("/")).bytes)).toBe(sha256(LARGE))
        const pieces = yield* Stream.runCollect((yield* connection.get("/")).stream)
        expect(sha256(Buffer.concat(Chunk.toArray(pieces)))).toBe(sha256(LARGE))
      })
    )

    it.scoped("concurrent requests each get their own response", () =>
      Effect.gen(function* () {
        const { connection } = yield* open()
        const bodies = Array.from({ length: 100 }, (_, index) => `body ${index}`)
        const post = (body) => Effect.map(mirrored(connection.post("/a", { body })), (seen) => seen.body)
        expect(yield* Effect.forEach(bodies, post, { concurrency: "unbounded" })).toEqual(bodies)
      })
    )

    it.scoped("an exchange can read its response while it writes its body", () =>
      Effect.gen(function* () {
        const { connection } = yield* open((request, response) => request.pipe(response))
        const exchange = yield* connection.start({ method: "POST", path: "/" })
        yield* exchange.write("one")
        expect(yield* exchange.next).toMatchObject({ _tag: "Response", status: 200, fin: false })
        expect(text((yield* exchange.next).data)).toBe("one")
        yield* exchange.write("two")
        yield* exchange.end()
        const rest = yield* Stream.runCollect(exchange.events)
        expect(Array.from(rest, (event) => text(event.data ?? "")).join("")).toBe("two")
      })
    )

    it.scoped("with Expect, the body follows 100 Continue, and is never read after a refusal", () =>
      Effect.gen(function* () {
        const { connection, server } = yield* open()
        const headers = { expect: "100-continue" }
        expect((yield* mirrored(connection.post("/a", { headers, body: "wanted" }))).body).toBe("wanted")
        server.server.on("checkContinue", (_, response) => response.writeHead(403).end())
        const body = Stream.fromEffect(Effect.dieMessage("the body was read"))
        expect((yield* connection.post("/a", { headers, body })).status).toBe(403)
      })
    )

    it.scoped("an answer that comes in the middle of an endless upload is delivered", () =>
      Effect.gen(function* () {
        const { connection, stillWorks } = yield* open((_, response) => response.writeHead(413).end("too large"))
        const response = yield* connection.post("/", { body: Stream.concat(Stream.make("start"), Stream.never) })
        expect([response.status, yield* response.text, yield* stillWorks]).toEqual([413, "too large", true])
      })
    )

    it.scoped("an invalid request fails as unprocessed, and costs nothing else", () =>
      Effect.gen(function* () {
        const { connection, server, stillWorks } = yield* open()
        const error = yield* Effect.flip(connection.get("/a", { headers: { a: "1\r\nb: 2" } }))
        expect(error).toMatchObject({ _tag: "StreamError", reason: "InvalidRequest", unprocessed: true })
        expect([yield* stillWorks, server.accepted()]).toEqual([true, 1])
      })
    )

    it.scoped("a body that fails is abandoned, with the user's own error", () =>
      Effect.gen(function* () {
        const { connection, reached, abandoned, stillWorks } = yield* open(silence)
        const body = Stream.concat(
          Stream.make("half"),
          Stream.fromEffect(Effect.zipRight(reached, Effect.fail("mine")))
        )
        expect(yield* Effect.flip(connection.post("/", { body }))).toBe("mine")
        yield* abandoned
        expect(yield* stillWorks).toBe(true)
      })
    )
  })
})
