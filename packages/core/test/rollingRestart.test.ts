/** Three of Node's servers are restarted in turn, under load. */
import * as http from "node:http"
import * as http2 from "node:http2"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { bodyOf } from "../../../test/support/mock.js"
import { listen } from "../../../test/support/servers.js"
import { livePool } from "./pools.js"

/** A server that stops as a well-behaved one does: it takes no new connection, and says goodbye on each that it has. */
const replica = (protocol, onRequest, port = 0) =>
  Effect.gen(function* () {
    let draining = false
    const sessions = new Set()
    const handle = (request, response) => {
      onRequest(request.url)
      request.resume().on("end", () => {
        if (draining && protocol === "http1") response.setHeader("connection", "close")
        setImmediate(() => response.end("ok"))
      })
    }
    const server = protocol === "http1" ? http.createServer(handle) : http2.createServer(handle)
    server.on("session", (session) => sessions.add(session.on("error", () => {})))
    // Node would close the idle ones under a request that is on its way, which no client can tell from a crash.
    server.closeIdleConnections = () => {}
    const running = yield* listen(server, { host: "127.0.0.1", port })
    const stop = Effect.async((resume) => {
      draining = true
      server.close(() => resume(Effect.void))
      for (const session of sessions) session.close()
    })
    return { port: running.port, stop }
  })

it.scopedLive.each(["http1", "http2"])("a rolling restart over %s loses no request, and runs none twice", (protocol) =>
  Effect.gen(function* () {
    const runs = new Map()
    const onRequest = (url) => runs.set(url, (runs.get(url) ?? 0) + 1)
    const servers = yield* Effect.all(Array(3).fill(replica(protocol, onRequest)))
    const endpoints = servers.map(({ port }) => `127.0.0.1:${port}`)
    const options = { baseUrl: "http://orders.test", protocols: [protocol], idleTimeout: 200, timeout: "30 seconds" }
    const pool = yield* livePool({ ...options, balance: { endpoints } })

    let sent = 0
    let stopped = false
    const failures = []
    const client = Effect.gen(function* () {
      while (!stopped) {
        const result = yield* Effect.either(bodyOf(pool.post(`/${sent++}`, { body: "order" })))
        if (result.right !== "ok") failures.push(result.left)
      }
    })
    const clients = yield* Effect.fork(Effect.all(Array(12).fill(client), { concurrency: 12 }))
    const more = Effect.gen(function* () {
      for (const goal = sent + 100; sent < goal; ) yield* Effect.sleep(2)
    })

    for (const { port, stop } of servers) {
      yield* Effect.all([more, stop, more])
      yield* replica(protocol, onRequest, port)
    }
    yield* more
    stopped = true
    yield* Fiber.join(clients)
    expect(failures).toEqual([])
    expect([runs.size, Math.max(...runs.values())]).toEqual([sent, 1])
  })
)
