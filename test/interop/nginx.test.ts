import { createHash, randomBytes } from "node:crypto"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { HttpBody, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Stream } from "effect"
import { Connection, Pool, Socket } from "effect-gun"
import { NodeGun, NodeSocket } from "effect-gun/node"
import { ca } from "../support/certs.js"
import { bodyOf } from "../support/mock.js"
import { nginx } from "../support/nginx.js"
import { httpServer } from "../support/servers.js"

const LARGE = randomBytes(24 << 20)
const PAGE = "a line of text\n".repeat(5000)
const sha = (bytes) => createHash("sha256").update(bytes).digest("hex")

describe.each(["http", "https"])("HTTP/1.1 to nginx over %s", (scheme) => {
  const site = (options?) =>
    Effect.gen(function* () {
      const running = yield* nginx({
        files: { "hello.txt": "hello", "page.txt": PAGE, "large.bin": LARGE },
        server: `keepalive_requests 100; gzip on; gzip_types text/plain; dav_methods PUT DELETE; client_max_body_size 32m;
          location /small/ { client_max_body_size 1k; }
          location = /trailer { add_trailer x-sum 7; return 200 "body"; }`
      })
      const settings = { tls: scheme === "https" ? { ca } : undefined, protocols: ["http1"], ...options }
      // A dying process closes its sockets one by one, so its listener could still accept a prompt redial, and reset it.
      const sockets = yield* Effect.provide(Socket.Socket, NodeSocket.layer)
      const connect = (request) => Effect.andThen(Effect.promise(running.afterKill), sockets.connect(request))
      const layer = Layer.provide(NodeGun.layerWithoutSocket, Layer.succeed(Socket.Socket, { ...sockets, connect }))
      return { running, connection: yield* Effect.provide(Connection.open(running[scheme], settings), layer) }
    })

  it.scopedLive("sized, chunked, compressed, partial and bodiless responses", () =>
    Effect.gen(function* () {
      const { connection } = yield* site()
      const hello = yield* connection.get("/hello.txt")
      expect([hello.status, yield* hello.text]).toEqual([200, "hello"])
      expect(
        (yield* connection.get("/hello.txt", { headers: { "if-none-match": hello.headers.get("etag") } })).status
      ).toBe(304)
      expect(yield* bodyOf(connection.head("/large.bin"))).toBe("")
      expect(yield* bodyOf(connection.get("/hello.txt", { headers: { range: "bytes=1-3" } }))).toBe("ell")
      const page = yield* connection.get("/page.txt", { decompress: true })
      // nginx sends a file in chunks only when it compresses it.
      expect([page.headers.get("transfer-encoding"), yield* page.text]).toEqual(["chunked", PAGE])
      expect((yield* (yield* connection.get("/trailer")).trailers).get("x-sum")).toBe("7")
      expect(sha(yield* (yield* connection.get("/large.bin")).bytes)).toBe(sha(LARGE))
    })
  )

  it.scopedLive("whole, streamed and expecting uploads arrive intact, under a path that needs encoding", () =>
    Effect.gen(function* () {
      const { connection, running } = yield* site()
      const uploads = [
        { body: LARGE },
        { body: Stream.make(LARGE.subarray(0, 9), "", LARGE.subarray(9)) },
        { body: LARGE, headers: { expect: "100-continue" } }
      ]
      for (const options of uploads) {
        expect((yield* connection.put("/é a.bin", options)).status).toBe(201)
        expect(sha(readFileSync(join(running.root, "é a.bin")))).toBe(sha(LARGE))
        expect((yield* connection.delete("/%C3%A9%20a.bin")).status).toBe(204)
      }
    })
  )

  it.scopedLive("a 413 during a large upload is delivered, and a cancelled download harms nothing", () =>
    Effect.gen(function* () {
      const { connection } = yield* site()
      for (const body of [LARGE, Stream.forever(Stream.succeed(LARGE))]) {
        expect((yield* connection.put("/small/a", { body })).status).toBe(413)
      }
      yield* Stream.runHead((yield* connection.get("/large.bin")).stream)
      expect(yield* bodyOf(connection.get("/hello.txt"))).toBe("hello")
    })
  )

  it.scopedLive.each([[{}], [{ version: "HTTP/1.0" }]])(
    "with %j, queued requests pass nginx's cap on a connection",
    ([http1]) =>
      Effect.gen(function* () {
        const { connection } = yield* site({ http1, timeout: "1 minute" })
        const bodies = yield* Effect.all(Array(250).fill(bodyOf(connection.get("/hello.txt"))), {
          concurrency: "unbounded"
        })
        expect(bodies).toEqual(Array(250).fill("hello"))
      })
  )

  it.scopedLive("pipelined requests are answered in order", () =>
    Effect.gen(function* () {
      const { connection } = yield* site({ http1: { pipelining: 8 } })
      const letter = (at) => bodyOf(connection.get("/hello.txt", { headers: { range: `bytes=${at % 5}-${at % 5}` } }))
      expect((yield* Effect.forEach(Array(50).keys(), letter, { concurrency: "unbounded" })).join("")).toBe(
        "hello".repeat(10)
      )
    })
  )

  it.scopedLive("a restart under a live connection kills the download, and the waiting request goes through", () =>
    Effect.gen(function* () {
      const { connection, running } = yield* site({
        retry: Schedule.intersect(Schedule.spaced(20), Schedule.recurs(1000)),
        timeout: "30 seconds"
      })
      const download = yield* connection.get("/large.bin")
      const waiting = yield* connection.start({ method: "GET", path: "/hello.txt" })
      yield* Effect.promise(running.kill)
      expect(yield* Effect.flip(download.bytes)).toMatchObject({ _tag: "DownError", unprocessed: false })
      const untilRefused = yield* Stream.runCollect(
        Stream.takeUntil(connection.events, (event) => event._tag === "Error")
      )
      expect([...untilRefused]).toMatchObject([
        { _tag: "Up" },
        { killed: [{ path: "/large.bin" }] },
        { error: { reason: "Refused" } }
      ])
      yield* Effect.promise(running.start)
      expect(Buffer.from(yield* waiting.body).toString()).toBe("hello")
    })
  )
})

const POSTS = 20_000

it.scopedLive.each(["Pool", "HttpClient"])(
  `${POSTS} POSTs by %s through nginx's HTTP/2 request cap each reach the backend once`,
  (way) =>
    Effect.gen(function* () {
      const seen = new Uint8Array(POSTS)
      const backend = yield* httpServer(async (request, response) => {
        const id = await text(request)
        seen[id]++
        response.end(id)
      })
      // nginx answers 502 to a POST that meets the backend's close of an idle connection.
      backend.server.keepAliveTimeout = 0
      const { https } = yield* nginx({
        http: `keepalive_requests 1000; upstream backend { server 127.0.0.1:${backend.port}; keepalive 256; keepalive_requests 100000; }`,
        server:
          'location / { proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header connection ""; add_header x-socket $connection; }'
      })
      const options = { tls: { ca }, timeout: "1 minute" }
      const pool = yield* Effect.provide(Pool.make(options), NodeGun.layer)
      const sockets = new Set()
      const post = (id) =>
        Effect.gen(function* () {
          const response = yield* way === "Pool"
            ? pool.post(https, { body: `${id}` })
            : HttpClient.post(https, { body: HttpBody.text(`${id}`) })
          sockets.add(way === "Pool" ? response.headers.get("x-socket") : response.headers["x-socket"])
          expect(response.status).toBe(200)
          return (yield* response.text) === `${id}`
        })
      const results = yield* Effect.provide(
        Effect.forEach(seen.keys(), post, { concurrency: 200 }),
        NodeGun.layerHttpClient(options)
      )
      expect([results.filter(Boolean).length, seen.filter((count) => count === 1).length]).toEqual([POSTS, POSTS])
      expect(sockets.size).toBeGreaterThanOrEqual(POSTS / 1000)
    })
)
