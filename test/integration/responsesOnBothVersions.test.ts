import { once } from "node:events"
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { bodyOf, text } from "../support/mock.js"
import { LARGE, MIB, opener, sha256, VERSIONS } from "./bothVersions.js"

describe.each(VERSIONS)("%s", (_, protocol, serve) => {
  const open = opener(protocol, serve)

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
})
