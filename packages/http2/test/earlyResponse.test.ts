/** The end of an upload may still wait for the server's window when the response has ended. */
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca } from "../../../test/support/certs.js"
import { advance, begin, bodyOf, connected, settle } from "../../../test/support/mock.js"
import { h2cServer, h2Server } from "../../../test/support/servers.js"
import { endsUndelivered } from "../../../test/support/undelivered.js"
import { greet } from "./peer.js"
import { data, END, head, windowUpdate } from "./wire.js"

const credit = (size) => [windowUpdate(0, size), windowUpdate(1, size)]

const answeredEarly = (status, size) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* connected({}, { alpn: "h2" }, "https://example.test")
    const server = yield* greet(peer)
    const body = yield* begin(bodyOf(connection.post("/", { body: new Uint8Array(size) })))
    for (let left = 65_535; left > 0; ) left -= (yield* server.until("DATA")).payload.length
    yield* server.send(head(1, status), data(1, "early", END))
    expect(yield* body).toBe("early")
    yield* settle
    return { server, active: Effect.map(connection.info, (info) => info.active) }
  })

describe.each([65_536, 70_000])("the last of %d bytes", (size) => {
  it.scoped("free their stream at a refusal", () =>
    Effect.gen(function* () {
      const { server, active } = yield* answeredEarly(413, size)
      expect(yield* active).toBe(0)
      yield* server.until("RST_STREAM")
    })
  )

  it.scoped("give up their stream if no window comes within the timeout of a success", () =>
    Effect.gen(function* () {
      const { active } = yield* answeredEarly(200, size)
      yield* advance(4999)
      expect(yield* active).toBe(1)
      yield* advance(1)
      expect(yield* active).toBe(0)
    }).pipe(endsUndelivered)
  )

  it.scoped("are sent if their window comes in time", () =>
    Effect.gen(function* () {
      const { server, active } = yield* answeredEarly(200, size)
      yield* advance(4999)
      yield* server.send(...credit(10_000))
      expect((yield* server.until("DATA")).line).toBe(`DATA 1 ${size - 65_535} END`)
      yield* settle
      expect(yield* active).toBe(0)
    })
  )
})

it.scoped("an upload that moves on after the response, and then stops, gives up its stream", () =>
  Effect.gen(function* () {
    const { server, active } = yield* answeredEarly(200, 300_000)
    yield* server.send(...credit(230_000))
    for (let left = 230_000; left > 0; ) left -= (yield* server.until("DATA")).payload.length
    yield* advance("10 seconds")
    expect(yield* active).toBe(0)
  }).pipe(endsUndelivered)
)

it.scoped("last bytes that keep moving are all sent, however long that takes", () =>
  Effect.gen(function* () {
    const { server } = yield* answeredEarly(200, 65_535 + 5000)
    for (let step = 1; step <= 5; step++) {
      yield* advance("4 seconds")
      yield* server.send(...credit(1000))
      expect((yield* server.until("DATA")).line).toBe(step < 5 ? "DATA 1 1000" : "DATA 1 1000 END")
    }
  })
)

it.scopedLive("leaving the Scope sends the small bodies that were accepted while they waited for a window", () =>
  Effect.gen(function* () {
    const sizes: Array<Promise<number>> = []
    const { url } = yield* h2cServer((request, response) => {
      let size = 0
      request.on("data", (piece) => {
        size += piece.length
      })
      sizes.push(new Promise((resolve) => request.stream.on("close", () => setImmediate(() => resolve(size)))))
      response.writeHead(202).end()
    })
    const post = (pool) => bodyOf(pool.post(`${url}/`, { body: new Uint8Array(60_000) }))
    yield* Pool.make({ protocols: ["http2"] }).pipe(
      Effect.flatMap((pool) => Effect.all(new Array(20).fill(post(pool)), { concurrency: "unbounded" })),
      Effect.scoped,
      Effect.provide(NodeGun.layer)
    )
    expect(yield* Effect.promise(() => Promise.all(sizes))).toEqual(new Array(20).fill(60_000))
  })
)

it.scopedLive("leaving the Scope goes on sending an accepted upload for as long as the server reads it", () =>
  Effect.gen(function* () {
    const received = yield* Deferred.make()
    const { url } = yield* h2cServer((request, response) => {
      let size = 0
      // At this pace the body takes longer than the 5 s in which a socket closes.
      request.on("data", (piece) => {
        size += piece.length
        request.pause()
        setTimeout(() => request.resume(), piece.length / 150)
      })
      request.on("end", () => Effect.runFork(Deferred.succeed(received, size)))
      response.writeHead(202).end()
    })
    yield* Pool.make({ protocols: ["http2"] }).pipe(
      Effect.flatMap((pool) => bodyOf(pool.post(`${url}/`, { body: new Uint8Array(1_000_000) }))),
      Effect.scoped,
      Effect.provide(NodeGun.layer)
    )
    expect(yield* Deferred.await(received)).toBe(1_000_000)
  })
)

it.scopedLive(
  "leaving the Scope lets a TLS server read the end of an accepted upload, which it has only buffered",
  () =>
    Effect.gen(function* () {
      const received = yield* Deferred.make()
      const { url } = yield* h2Server((request, response) => {
        let size = 0
        request.on("data", (piece) => {
          size += piece.length
          request.pause()
          setTimeout(() => request.resume(), 20)
        })
        request.on("end", () => Effect.runFork(Deferred.succeed(received, size)))
        response.end("accepted")
      })
      yield* Pool.make({ tls: { ca } }).pipe(
        Effect.flatMap((pool) => bodyOf(pool.post(`${url}/`, { body: new Uint8Array(300_000) }))),
        Effect.scoped,
        Effect.provide(NodeGun.layer)
      )
      expect(yield* Deferred.await(received)).toBe(300_000)
    })
)
