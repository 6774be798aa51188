/** The process stands still past a deadline, on the live Clock. The server shares the process, and so the stall. */
import { gzipSync } from "node:zlib"
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca } from "../../../test/support/certs.js"
import { bodyOf } from "../../../test/support/mock.js"
import { httpServer, httpsServer } from "../../../test/support/servers.js"

const LIMIT = 600
const stall = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LIMIT + 150)
const poolOf = (options) => Effect.provide(Pool.make({ timeout: LIMIT, ...options }), NodeGun.layer)

it.scopedLive("a response that is waiting to be read beats timeout, though it has yet to be decompressed", () =>
  Effect.gen(function* () {
    const body = gzipSync(Buffer.alloc(4_000_000))
    const { url } = yield* httpServer((_, response) => {
      response.writeHead(200, { "content-encoding": "gzip" }).end(body)
      stall()
    })
    expect(yield* bodyOf((yield* poolOf({ decompress: true })).get(url))).toHaveLength(4_000_000)
  })
)

it.scopedLive("a piece that is waiting to be read beats streamTimeout", () =>
  Effect.gen(function* () {
    let open: { end(data: string): void }
    const { url } = yield* httpServer((_, response) => {
      open = response.writeHead(200)
      response.flushHeaders()
    })
    const response = yield* (yield* poolOf({ streamTimeout: LIMIT })).get(url)
    setTimeout(() => {
      open.end("ok")
      stall()
    }, 20)
    expect(yield* Stream.runCount(response.stream)).toBe(1)
  })
)

it.scopedLive("a request that a stall kept from leaving gets its full time", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((_, response) => setTimeout(() => response.end("ok"), 20))
    const pool = yield* poolOf({})
    yield* bodyOf(pool.get(url))
    queueMicrotask(stall)
    expect(yield* bodyOf(pool.get(url))).toBe("ok")
  })
)

it.scopedLive("a TLS handshake that a stall held up beats connectTimeout", () =>
  Effect.gen(function* () {
    const { url, server } = yield* httpsServer((_, response) => response.end("ok"))
    server.once("connection", stall)
    const pool = yield* poolOf({ timeout: false, connectTimeout: LIMIT, tls: { ca } })
    expect(yield* bodyOf(pool.get(url))).toBe("ok")
  })
)

it.scopedLive("a server that stays silent after a stall still times out", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(stall)
    expect(yield* Effect.flip((yield* poolOf({})).get(url))).toMatchObject({ _tag: "TimeoutError", reason: "Response" })
  })
)
