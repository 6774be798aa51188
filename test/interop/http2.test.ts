/** HTTP/2 against Debian's nginx, nghttpd and h2o. */
import { createHash, randomBytes } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { Duration, Effect, Either, Stream } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca } from "../support/certs.js"
import { h2o } from "../support/h2o.js"
import { bodyOf, text } from "../support/mock.js"
import { nghttpd } from "../support/nghttpd.js"
import { nginx } from "../support/nginx.js"
import { httpServer } from "../support/servers.js"

const LARGE = randomBytes(40 * 1024 * 1024)
const files = { "index.html": "the page", "style.css": "the style", large: LARGE }

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex")
const LARGE_HASH = sha256(LARGE)

const hashOf = (request) =>
  Effect.flatMap(request, (response) =>
    Stream.runFold(response.stream, createHash("sha256"), (hash, piece) => hash.update(piece))
  ).pipe(Effect.map((hash) => hash.digest("hex")))

const open = (url: string, options = {}) => {
  const transport = url.startsWith("https") ? { tls: { ca } } : { protocols: ["http2"] }
  return Effect.provide(Connection.open(url, { timeout: "30 seconds", ...transport, ...options }), NodeGun.layer)
}

/** An HTTP/1.1 backend that sends a body back once it has all of it. */
const echo = httpServer(async (request, response) => response.end(Buffer.concat(await request.toArray())))

const LINK = "</style.css>; rel=preload"

// Each serves `files`, echoes what is posted to /echo, and pushes /style.css with /index.html.
const servers = {
  nginx: (tls: boolean) =>
    Effect.gen(function* () {
      const server = `location = /index.html { http2_push /style.css; }
        location /echo { client_max_body_size 0; proxy_pass ${(yield* echo).url}; }`
      const running = yield* nginx({ files, server })
      return tls ? running.https : running.h2c
    }),
  nghttpd: (tls: boolean) =>
    Effect.map(nghttpd({ files, tls, flags: ["--echo-upload", "--push=/index.html=/style.css"] }), ({ url }) => url),
  h2o: (tls: boolean) =>
    Effect.gen(function* () {
      const page = yield* httpServer((_, response) => response.writeHead(200, { link: LINK }).end(files["index.html"]))
      const paths = {
        "/echo": { "proxy.reverse.url": (yield* echo).url },
        "/index.html": { "proxy.reverse.url": page.url }
      }
      const running = yield* h2o({ files, paths })
      return tls ? running.https : running.http
    })
}

const pushesOf = (exchange) =>
  Effect.map(Stream.runCollect(exchange.events), (events) => Array.from(events).filter(({ _tag }) => _tag === "Push"))

describe.each(Object.keys(servers).flatMap((name) => [[name, "ALPN"] as const, [name, "prior knowledge"] as const]))(
  "%s by %s",
  (name, how) => {
    const serve = servers[name](how === "ALPN")

    it.scopedLive("answers requests beyond its stream limit, HEAD, a 404, a ping and a shutdown", () =>
      Effect.gen(function* () {
        const connection = yield* open(yield* serve)
        const get = bodyOf(connection.get("/style.css", { headers: { authorization: "a", "x-client": "b" } }))
        const bodies = yield* Effect.replicateEffect(get, 400, { concurrency: "unbounded" })
        expect([yield* connection.awaitUp, new Set(bodies)]).toEqual(["http2", new Set(["the style"])])
        const head = yield* connection.head("/large")
        expect([head.headers.get("content-length"), yield* head.text]).toEqual([String(LARGE.length), ""])
        expect((yield* connection.get("/missing")).status).toBe(404)
        expect(Duration.toMillis(yield* connection.ping)).toBeGreaterThan(0)

        const last = yield* connection.get("/large")
        const [hash] = yield* Effect.all([hashOf(Effect.succeed(last)), connection.shutdown], { concurrency: 2 })
        expect(hash).toBe(LARGE_HASH)
        expect(Array.from(yield* Stream.runCollect(connection.events), ({ _tag }) => _tag)).toEqual(["Up", "Down"])
      })
    )

    it.scopedLive("moves large bodies both ways, beside a stalled reader and a cancelled one", () =>
      Effect.gen(function* () {
        const connection = yield* open(yield* serve)
        const stalled = yield* connection.get("/large")
        yield* (yield* connection.get("/large")).cancel
        const pieces = Stream.map(Stream.range(0, 39), (at) => LARGE.subarray(at << 20, (at + 1) << 20))
        const transfers = [
          connection.get("/large"),
          ...[LARGE, pieces].map((body) => connection.post("/echo", { body }))
        ]
        const hashes = yield* Effect.forEach(transfers, hashOf, { concurrency: "unbounded" })
        expect([...hashes, sha256(yield* stalled.bytes)]).toEqual(Array(4).fill(LARGE_HASH))
      })
    )

    it.scopedLive("pushes to a listener, and not to a plain request or when push is off", () =>
      Effect.gen(function* () {
        const url = yield* serve
        const start = (options = {}) =>
          Effect.flatMap(open(url, options), (connection) => connection.start({ method: "GET", path: "/index.html" }))
        const pushes = yield* pushesOf(yield* start())
        expect(pushes).toMatchObject([{ method: "GET", url: `${url}/style.css` }])
        expect(text(yield* pushes[0].exchange.body)).toBe("the style")
        expect(yield* pushesOf(yield* start({ http2: { push: false } }))).toEqual([])
        expect(yield* bodyOf((yield* open(url)).get("/index.html"))).toBe("the page")
      })
    )
  }
)

describe("nginx", () => {
  it.scopedLive("of 10,000 requests through a cap of 1,000 a connection, each succeeds or is unprocessed", () =>
    Effect.gen(function* () {
      const server = `keepalive_requests 1000; location = /count { return 200 "$connection $connection_requests"; }`
      const connection = yield* open((yield* nginx({ server })).https)
      const results = yield* Effect.replicateEffect(Effect.either(bodyOf(connection.get("/count"))), 10_000, {
        concurrency: 200
      })
      for (const { left } of results.filter(Either.isLeft)) {
        expect(left).toMatchObject({ _tag: "DownError", reason: "GoAway", unprocessed: true })
      }
      const sockets = Array.from(results.filter(Either.isRight), ({ right }) => right.split(" ")[0])
      const counts = [...new Set(sockets)].map((socket) => sockets.filter((other) => other === socket).length)
      // Every request that nginx took on a connection was answered, so none that it took was called unprocessed.
      expect(counts.length).toBeGreaterThanOrEqual(8)
      expect(counts.slice(0, -1)).toEqual(Array(counts.length - 1).fill(1000))
    })
  )

  it.scopedLive("a 413 in the middle of an upload is delivered, and the connection goes on", () =>
    Effect.gen(function* () {
      const connection = yield* open((yield* nginx({ files: { small: "small" } })).h2c)
      const response = yield* connection.post("/small", { body: LARGE })
      expect([response.status, yield* response.text]).toEqual([413, expect.stringContaining("Too Large")])
      expect(yield* bodyOf(connection.get("/small"))).toBe("small")
    })
  )

  it.scopedLive("prior knowledge of a port that speaks HTTP/1.1 fails with the likely cause", () =>
    Effect.gen(function* () {
      const connection = yield* open((yield* nginx()).http, { retry: false })
      expect((yield* Effect.flip(connection.get("/"))).message).toContain("may not speak HTTP/2")
    })
  )
})

describe("nghttpd", () => {
  it.scopedLive("trailers and padding arrive with a limit of 1, no header table and small windows", () =>
    Effect.gen(function* () {
      const flags = ["--trailer=x-sum: 42", "--padding=100", "-m1", "-c0", "-w10", "-W16", "--echo-upload"]
      const { url } = yield* nghttpd({ files: { small: LARGE.subarray(0, 200_000) }, flags })
      const connection = yield* open(url, { http2: { windowSize: 1000 } })
      const headers = { "x-large": "~".repeat(20_000) }
      const body = LARGE.subarray(0, 200_000)
      const fetch = Effect.gen(function* () {
        const response = yield* connection.get("/small", { headers })
        return [sha256(yield* response.bytes), (yield* response.trailers).get("x-sum")]
      })
      expect(yield* Effect.replicateEffect(fetch, 5, { concurrency: 5 })).toEqual(Array(5).fill([sha256(body), "42"]))
      expect(yield* hashOf(connection.post("/echo", { body, trailers: { "x-sum": "1" } }))).toBe(sha256(body))
    })
  )
})
