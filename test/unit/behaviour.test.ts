/** One suite for both HTTP versions: the same client code, against the same handlers on Node's own servers. */
import { createHash } from "node:crypto"
import { once } from "node:events"
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Chunk, Effect, Fiber, Stream } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca } from "../support/certs.js"
import { advance, bodyOf, text } from "../support/mock.js"
import { h2cServer, h2Server, httpServer, httpsServer } from "../support/servers.js"

const MIB = 1024 * 1024
const LARGE = Buffer.alloc(12 * MIB, "a pattern whose length is a prime: 37")
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex")

/** Answers with what it was sent. */
const mirror = (request, response) => {
  const pieces = []
  request.on("data", (piece) => pieces.push(piece))
  request.on("end", () => {
    const { method, url, headers, trailers } = request
    const body = Buffer.concat(pieces)
    const host = headers.host ?? headers[":authority"]
    const content = body.length < 1000 ? body.toString() : sha256(body)
    response.end(JSON.stringify({ method, url, headers, host, trailers, body: content }))
  })
}

describe.each([
  ["HTTP/1.1", "http1", httpServer],
  ["HTTP/1.1 over TLS", "http1", httpsServer],
  ["HTTP/2", "http2", h2cServer],
  ["HTTP/2 over TLS", "http2", h2Server]
])("%s", (_, protocol, serve) => {
  /** A connection to a server that mirrors every path but "/", where `handler` answers. */
  const open = (handler = mirror, options = {}) =>
    Effect.gen(function* () {
      let onArrival = (_) => {}
      const arrived = new Promise((resolve) => {
        onArrival = resolve
      })
      const server = yield* serve((request, response) => {
        request.on("error", () => {})
        if (request.url !== "/") return mirror(request, response)
        onArrival({ closed: new Promise((resolve) => response.on("close", resolve)), response })
        handler(request, response)
      })
      const transport = server.url.startsWith("https") ? { tls: { ca } } : { protocols: [protocol] }
      const connection = yield* Effect.provide(Connection.open(server.url, { ...transport, ...options }), NodeGun.layer)
      return {
        server,
        connection,
        /** The server's response object, once "/" has been asked for. */
        reached: Effect.promise(async () => (await arrived).response),
        /** Waits until the server sees that request end. HTTP/1.1 first gives a cancelled response a while to finish. */
        abandoned: Effect.zipRight(
          advance("1 second"),
          Effect.promise(async () => (await arrived).closed)
        ),
        stillWorks: Effect.map(mirrored(connection.get("/again")), ({ url }) => url === "/again")
      }
    })

  const mirrored = (request) => Effect.flatMap(request, (response) => response.json)
  const silence = () => {}
  const unfinished = (_, response) => response.write("first")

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

  describe("responses", () => {
    it.scoped("the events are informational heads, the head, data and trailers", () =>
      Effect.gen(function* () {
        const { connection } = yield* open((_, response) => {
          response.writeEarlyHints({ link: "</a.css>; rel=preload" })
          response.writeHead(201, { "set-cookie": ["a=1", "b=2"] }).write("body")
          response.addTrailers({ "x-sum": "4" })
          response.end()
        })
        const exchange = yield* connection.start({ method: "GET", path: "/" })
        const events = Array.from(yield* Stream.runCollect(exchange.events))
        expect(events.map((event) => event._tag)).toEqual(["Informational", "Response", "Data", "Trailers"])
        const [hints, head, body, trailers] = events
        expect([hints.status, hints.headers.get("link")]).toEqual([103, "</a.css>; rel=preload"])
        expect([head.status, head.headers.getAll("Set-Cookie")]).toEqual([201, ["a=1", "b=2"]])
        expect([text(body.data), trailers.headers.get("x-sum")]).toEqual(["body", "4"])
      })
    )

    it.scoped.each([
      { method: "HEAD", status: 200 },
      { method: "GET", status: 204 },
      { method: "GET", status: 304 }
    ])("a $status to $method has no body", ({ method, status }) =>
      Effect.gen(function* () {
        const headers = status === 204 ? {} : { "content-length": 5 }
        const { connection, stillWorks } = yield* open((_, response) => response.writeHead(status, headers).end())
        const response = yield* connection.request({ method, path: "/" })
        expect([response.status, yield* response.text, yield* stillWorks]).toEqual([status, "", true])
      })
    )

    it.scoped("a compressed body is decoded on request", () =>
      Effect.gen(function* () {
        const { connection } = yield* open((_, response) =>
          response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(LARGE.subarray(0, MIB)))
        )
        const response = yield* connection.get("/", { decompress: true })
        expect(sha256(yield* response.bytes)).toBe(sha256(LARGE.subarray(0, MIB)))
      })
    )

    it.scoped("a server runs only a bounded way ahead of a slow reader", () =>
      Effect.gen(function* () {
        const total = 96 * MIB
        let written = 0
        const { connection } = yield* open(async (_, response) => {
          for (; written < total; written += MIB) {
            if (!response.write(LARGE.subarray(0, MIB))) await once(response, "drain")
          }
          response.end()
        })
        let read = 0
        let lead = 0
        yield* Stream.runForEach((yield* connection.get("/")).stream, (piece) =>
          Effect.async((resume) => {
            read += piece.length
            lead = Math.max(lead, written - read)
            setImmediate(() => resume(Effect.void))
          })
        )
        expect(read).toBe(total)
        expect(lead).toBeLessThan(total / 2)
      })
    )

    it.scoped("a head or a body over its limit fails, and names the option", () =>
      Effect.gen(function* () {
        const limits = { [protocol]: { maxHeadSize: 1000 } }
        const { connection } = yield* open(
          (_, response) => response.writeHead(200, { a: "x".repeat(1000) }).end(),
          limits
        )
        const body = yield* Effect.flip(bodyOf(connection.get("/a", { maxBodySize: 10 })))
        expect(body).toMatchObject({ reason: "Limit", message: expect.stringContaining("maxBodySize") })
        const head = yield* Effect.flip(connection.get("/"))
        expect(head).toMatchObject({ reason: "Limit", message: expect.stringContaining(`${protocol}.maxHeadSize`) })
      })
    )
  })

  describe("endings", () => {
    it.scoped("cancel reaches the server, and the next request works", () =>
      Effect.gen(function* () {
        const { connection, abandoned, stillWorks } = yield* open(unfinished)
        const response = yield* connection.get("/")
        yield* response.cancel
        yield* abandoned
        expect([(yield* Effect.flip(response.text)).reason, yield* stillWorks]).toEqual(["Cancelled", true])
      })
    )

    it.scoped("leaving a Stream early cancels", () =>
      Effect.gen(function* () {
        const { connection, abandoned, stillWorks } = yield* open(unfinished)
        const first = yield* Effect.flatten(Stream.runHead((yield* connection.get("/")).stream))
        yield* abandoned
        expect([text(first), yield* stillWorks]).toEqual(["first", true])
      })
    )

    it.scoped("an interruption cancels", () =>
      Effect.gen(function* () {
        const { connection, reached, abandoned, stillWorks } = yield* open(silence)
        const fiber = yield* Effect.fork(connection.get("/"))
        yield* Effect.all([reached, Fiber.interrupt(fiber), abandoned])
        expect(yield* stillWorks).toBe(true)
      })
    )

    it.scoped("a response that never comes times out", () =>
      Effect.gen(function* () {
        const { connection, reached, abandoned } = yield* open(silence)
        const fiber = yield* Effect.fork(Effect.flip(connection.get("/")))
        yield* Effect.all([reached, advance("5 seconds"), abandoned])
        expect(yield* Fiber.join(fiber)).toMatchObject({ _tag: "TimeoutError", reason: "Response", unprocessed: false })
      })
    )

    it.scoped("a body that a lost connection cuts short is a DownError, and the connection comes back", () =>
      Effect.gen(function* () {
        const { connection, server, stillWorks } = yield* open(unfinished)
        const response = yield* connection.get("/")
        for (const socket of server.sockets) socket.resetAndDestroy()
        expect(yield* Effect.flip(response.text)).toMatchObject({ _tag: "DownError", unprocessed: false })
        expect([yield* stillWorks, server.accepted()]).toEqual([true, 2])
      })
    )

    it.scoped("shutdown lets a request finish and refuses the next", () =>
      Effect.gen(function* () {
        const { connection, reached } = yield* open(unfinished)
        const response = yield* connection.get("/")
        const shutdown = yield* Effect.zipLeft(Effect.fork(connection.shutdown), Effect.yieldNow())
        expect(yield* Effect.flip(connection.get("/a"))).toMatchObject({ reason: "Closed", unprocessed: true })
        yield* Effect.map(reached, (held) => held.end(" last"))
        expect(yield* response.text).toBe("first last")
        yield* Fiber.join(shutdown)
      })
    )

    it.scoped("close fails a request in progress", () =>
      Effect.gen(function* () {
        const { connection, abandoned } = yield* open(unfinished)
        const response = yield* connection.get("/")
        yield* Effect.zipRight(connection.close, abandoned)
        expect(yield* Effect.flip(response.text)).toMatchObject({ _tag: "DownError", reason: "Closed" })
      })
    )
  })
})
