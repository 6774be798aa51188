/** `maxLifetime`, `shutdown` and `socketPath`. */
import { once } from "node:events"
import * as http from "node:http"
import * as https from "node:https"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Schedule, TestClock } from "effect"
import { NodeGun } from "effect-gun/node"
import { loopback } from "../../../test/support/certs.js"
import { advance, answer, begin, bodyOf, settle } from "../../../test/support/mock.js"
import { h2Server, httpServer, httpsServer, listen } from "../../../test/support/servers.js"
import { livePool, mockPool, URL_A, warmPool } from "./pools.js"

const SERVERS = [
  ["HTTP/1.1", httpsServer],
  ["HTTP/2", h2Server]
]

/** Answers with the client's port. The body of /held ends only at `release`. */
const holding = (start) =>
  Effect.gen(function* () {
    const held = []
    const running = yield* start((request, response) => {
      response.write(String(request.socket.remotePort))
      if (request.url === "/held") held.push(response)
      else response.end()
    })
    const closeOf = (port) => {
      const socket = [...running.sockets].find((each) => each.remotePort === Number(port))
      return Effect.promise(async () => socket && once(socket, "close").catch(() => {}))
    }
    return { ...running, closeOf, release: () => held.map((response) => response.end()) }
  })

describe.each(SERVERS)("on %s", (_, start) => {
  it.scoped("an old connection finishes its request and closes, and a new one is looked up for the next", () =>
    Effect.gen(function* () {
      const { port, release, closeOf } = yield* holding(start)
      let lookups = 0
      const lookup = (_host, _options, done) => done(null, "127.0.0.1", 4, lookups++)
      const pool = yield* livePool({ maxLifetime: 1000, idleTimeout: false, tcp: { lookup } })
      const url = `https://localhost:${port}`
      const first = yield* bodyOf(pool.get(url))
      yield* TestClock.adjust(999)
      const held = yield* pool.get(`${url}/held`)
      yield* TestClock.adjust(1)
      const second = yield* bodyOf(pool.post(url))
      expect(second).not.toBe(first)
      release()
      expect(yield* held.text).toBe(first)
      yield* closeOf(first)
      expect(yield* bodyOf(pool.post(url))).toBe(second)
      expect([lookups, yield* pool.stats]).toEqual([2, expect.objectContaining({ connections: 1, replays: 0 })])
    })
  )

  it.scopedLive("no request fails or is replayed, however short the lifetime", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* holding(start)
      const pool = yield* livePool({ maxLifetime: 1, maxConnections: 2, maxReplays: 0 })
      const post = bodyOf(pool.post(url, { body: "once" }))
      // No connection outlives a pause, however quick the requests are.
      for (let burst = 0; burst < 3; burst++) {
        expect(yield* Effect.all(Array(20).fill(post), { concurrency: 4 })).toHaveLength(20)
        yield* Effect.sleep(5)
      }
      expect(accepted()).toBeGreaterThan(2)
    })
  )

  it.scoped("shutdown lets running and queued requests finish, refuses new ones, and closes", () =>
    Effect.gen(function* () {
      const { url, release, closeOf } = yield* holding((handler) =>
        start(handler, { settings: { maxConcurrentStreams: 1 } })
      )
      const pool = yield* livePool({ maxConnections: 1 })
      const held = yield* pool.get(`${url}/held`)
      const queued = yield* begin(bodyOf(pool.post(url)))
      yield* settle
      const shutdown = yield* begin(pool.shutdown)
      yield* settle
      expect(yield* Effect.flip(pool.get(url))).toMatchObject({ reason: "Closed", unprocessed: true })
      expect((yield* pool.stats).queued).toBe(1)
      release()
      yield* shutdown
      const port = yield* held.text
      expect(yield* queued).toBe(port)
      yield* closeOf(port)
      expect((yield* pool.stats).connections).toBe(0)
    })
  )

  it.scoped("shutdown cuts off what is left at shutdownTimeout", () =>
    Effect.gen(function* () {
      const { url } = yield* holding(start)
      const pool = yield* livePool({ shutdownTimeout: 1000 })
      const held = yield* pool.get(`${url}/held`)
      const shutdown = yield* Effect.fork(pool.shutdown)
      yield* advance(999)
      expect((yield* pool.stats).active).toBe(1)
      yield* advance(1)
      yield* Fiber.join(shutdown)
      const error = yield* Effect.flip(held.text)
      expect([error.reason, error.message]).toEqual(["Closed", expect.stringContaining("shutdownTimeout (1000 ms)")])
    })
  )
})

describe("shutdown", () => {
  it.scoped("an idle pool closes at once, as often as it is asked", () =>
    Effect.gen(function* () {
      for (const { pool } of [yield* warmPool(), yield* mockPool()]) {
        yield* Effect.all([pool.shutdown, pool.shutdown], { concurrency: 2 })
        yield* pool.shutdown
        expect((yield* pool.stats).connections).toBe(0)
      }
    })
  )

  it.scoped("a request that meets a stale connection is still replayed", () =>
    Effect.gen(function* () {
      const { network, pool, peer } = yield* warmPool()
      const body = yield* begin(bodyOf(pool.get(URL_A)))
      yield* settle
      const shutdown = yield* begin(pool.shutdown)
      yield* settle
      yield* peer.drop
      yield* answer(yield* network.accept, "again")
      expect(yield* body).toBe("again")
      yield* shutdown
    })
  )

  it.scopedLive("an accepted request follows its redirects and retries, and a new one is not retried", () =>
    Effect.gen(function* () {
      const statuses = [302, 503, 200]
      const { url, server } = yield* httpServer((_, response) =>
        response.writeHead(statuses.shift(), { location: "/" }).end()
      )
      const arrived = once(server, "request")
      const pool = yield* livePool({ maxRedirects: 1, retryRequests: Schedule.spaced(5) })
      const response = yield* Effect.fork(pool.get(url))
      yield* Effect.promise(() => arrived)
      yield* pool.shutdown
      expect((yield* Fiber.join(response)).status).toBe(200)
      expect((yield* Effect.flip(pool.get(url))).reason).toBe("Closed")
    })
  )
})

describe("socketPath", () => {
  const sayHost = (request, response) => response.end(request.headers.host + request.url)

  it.scopedLive("every URL goes to the socket, with its own host, and TLS still checks that name", () =>
    Effect.gen(function* () {
      const [plain, secure] = ["plain", "tls"].map((name) => join(tmpdir(), `effect-gun-${process.pid}-${name}.sock`))
      yield* listen(http.createServer(sayHost), { path: plain })
      yield* listen(https.createServer(loopback, sayHost), { path: secure })
      const tcp = { lookup: (_host, _options, done) => done(new Error("no name is looked up")) }
      const pool = yield* livePool({ socketPath: plain, tcp })
      expect(yield* bodyOf(pool.get("http://a.test/v1"))).toBe("a.test/v1")
      expect(yield* bodyOf(pool.get("http://b.test:81/v2"))).toBe("b.test:81/v2")
      const overTls = yield* livePool({ socketPath: secure, tcp })
      expect(yield* bodyOf(overTls.get("https://localhost/"))).toBe("localhost/")
      expect((yield* Effect.flip(overTls.get("https://a.test/"))).reason).toBe("Certificate")
    })
  )

  it.scoped("the HttpClient Layer takes it, and maxLifetime too", () =>
    Effect.gen(function* () {
      const socketPath = join(tmpdir(), `effect-gun-${process.pid}-layer.sock`)
      const sockets = new Set()
      const count = (request, response) => response.end(`${request.headers.host} ${sockets.add(request.socket).size}`)
      yield* listen(http.createServer(count), { path: socketPath })
      const get = bodyOf(HttpClient.get(URL_A))
      const gets = Effect.all([get, get, Effect.andThen(TestClock.adjust(1000), get)])
      const layer = NodeGun.layerHttpClient({ socketPath, maxLifetime: 1000 })
      expect(yield* Effect.provide(gets, layer)).toEqual(["a.test 1", "a.test 1", "a.test 2"])
    })
  )
})

it.scoped.each([
  { socketPath: "" },
  { socketPath: 5 },
  { socketPath: "/a\0b" },
  { socketPath: "/a", proxy: "env" },
  { maxLifetime: 0 },
  { shutdownTimeout: "soon" }
])("%j is refused by name", (options) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(mockPool(options))
    expect([error.reason, error.message]).toEqual(["InvalidOptions", expect.stringContaining(Object.keys(options)[0])])
  })
)
