/** No request is written to a socket that expired, or that the server closed, while the process stood still. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { advance, answer, begin, bodyOf, readHead, settle } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { mockPool, URL_A } from "./pools.js"

const stall = (millis) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)

const ok = (request, response) => request.resume().on("end", () => response.end("ok"))

const hinting = (request, response) => ok(request, response.setHeader("keep-alive", "timeout=0"))

it.scopedLive.each([
  { name: "idleTimeout on HTTP/1.1", server: httpServer(ok), options: { idleTimeout: 50 } },
  { name: "idleTimeout on HTTP/2", server: h2cServer(ok), options: { idleTimeout: 50, protocols: ["http2"] } },
  { name: "the server's hint", server: httpServer(hinting), options: {} },
  { name: "an idleTimeout of 1 ms", server: httpServer(ok), options: { idleTimeout: 1 } }
])("a pool does not take a connection that is past $name", ({ server, options }) =>
  Effect.gen(function* () {
    const { url, accepted } = yield* server
    const post = bodyOf((yield* Pool.make(options)).post(`${url}/`, { body: "x" }))
    yield* post
    stall(80)
    expect([yield* post, accepted()]).toEqual(["ok", 2])
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive.each(["pool", "connection"])("a %s reads the server's close before it writes a POST", (kind) =>
  Effect.gen(function* () {
    const { url, sockets, accepted } = yield* httpServer(ok)
    const post =
      kind === "pool"
        ? (yield* Pool.make()).post(`${url}/`, { body: "x" })
        : (yield* Connection.open(url)).post("/", { body: "x" })
    yield* bodyOf(post)
    for (const socket of sockets) socket.destroy()
    stall(300)
    expect([yield* bodyOf(post), accepted()]).toEqual(["ok", 2])
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scoped("a busy pool reads the close that waits behind a slowly read body before it writes a POST", () =>
  Effect.gen(function* () {
    const { network, pool } = yield* mockPool({ maxConnections: 2 })
    const download = yield* begin(pool.get(URL_A))
    const closing = yield* network.accept
    yield* readHead(closing)
    yield* closing.send(`HTTP/1.1 200 OK\r\ncontent-length: 300001\r\n\r\n${"x".repeat(300_000)}`)
    const response = yield* download
    yield* settle
    yield* closing.send("x")
    yield* closing.end
    yield* advance("10 seconds")

    yield* begin(pool.get(URL_A))
    yield* readHead(yield* network.accept)
    const post = yield* begin(bodyOf(pool.post(URL_A)))
    expect((yield* response.text).length).toBe(300_001)
    yield* settle
    expect(yield* network.attempts).toHaveLength(3)
    yield* answer(yield* network.accept, "ok")
    expect(yield* post).toBe("ok")
  })
)
