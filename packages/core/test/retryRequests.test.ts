/** `retryRequests` repeats only what cannot make a server act twice. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Layer, Schedule, Scope, Stream } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance, begin, bodyOf, mockNetwork } from "../../../test/support/mock.js"
import { poolOf, recording } from "./echo.js"

const retryRequests = Schedule.recurs(2)
const KEY = { headers: { "Idempotency-Key": "k" } }

const FAULTS = {
  loss: (response) => response.destroy(),
  timeout: () => {},
  ...Object.fromEntries([408, 429, 500, 502, 503, 504].map((status) => [status, (it) => it.writeHead(status).end()]))
}

describe("against a real server", () => {
  it.scopedLive.each([
    ["GET", {}, "loss", 2],
    ["PUT", { body: new Blob([new Uint8Array(1_100_000)]) }, "loss", 2],
    ["GET", { timeout: 400 }, "timeout", 2],
    ...[408, 429, 502, 503, 504].map((status) => ["DELETE", {}, status, 2]),
    ["POST", { ...KEY, json: 1 }, "loss", 2],
    ["POST", KEY, 503, 2],
    ["GET", {}, 500, 1],
    ["GET", { retryRequests: false }, 503, 1],
    ["POST", {}, "loss", 1],
    ["POST", { timeout: 400 }, "timeout", 1],
    ["PATCH", {}, 503, 1],
    ["PUT", { body: Stream.make("once") }, "loss", 1],
    ["PUT", { body: Stream.make("once") }, 503, 1]
  ])("%s (case %#) runs as often as is safe", ([method, options, fault, runs]) =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording((_, response, before) =>
        before ? response.end() : FAULTS[fault](response)
      )
      const outcome = (yield* poolOf({ retryRequests })).request({ method, url, ...options })
      expect(yield* Effect.match(outcome, { onSuccess: ({ ok }) => ok, onFailure: () => false })).toBe(runs === 2)
      expect(seen.map((request) => request.body.length)).toEqual(Array(runs).fill(seen[0].body.length))
    })
  )

  it.scopedLive("discarded bodies are released, and the last response can be read", () =>
    Effect.gen(function* () {
      const { url } = yield* recording((_, response, before) =>
        response.writeHead(503).end(`${before}`.repeat(900_000))
      )
      const pool = yield* poolOf({ retryRequests, maxConnections: 1 })
      expect((yield* bodyOf(pool.get(url))).slice(-3)).toBe("222")
      expect((yield* Effect.flip(pool.get(url, { failOnStatus: true }))).body.slice(0, 3)).toBe("555")
    })
  )

  it.scopedLive("trailers from an iterator go with each attempt", () =>
    Effect.gen(function* () {
      const digests = []
      const { url } = yield* recording((request, response) => {
        digests.push(request.trailers["x-digest"])
        FAULTS[503](response)
      })
      const trailers = new Map([["x-digest", "d"]]).entries()
      yield* (yield* poolOf({ retryRequests })).put(url, { body: "b", trailers })
      expect(digests).toEqual(["d", "d", "d"])
    })
  )

  it.scopedLive("default headers are made afresh for each attempt, and a key among them does not count", () =>
    Effect.gen(function* () {
      const { url, seen } = yield* recording((_, response) => FAULTS[503](response))
      let made = 0
      const pool = yield* poolOf({ retryRequests, headers: Effect.sync(() => ({ "idempotency-key": ++made })) })
      yield* pool.get(url)
      yield* pool.post(url)
      expect(seen.map((it) => it.method + it.headers["idempotency-key"])).toEqual(["GET1", "GET2", "GET3", "POST4"])
    })
  )
})

describe("on a mock network", () => {
  const run = (options, networkOptions, script) =>
    Effect.gen(function* () {
      const network = yield* mockNetwork(networkOptions)
      yield* Effect.fork(Effect.forever(Effect.flatMap(network.accept, script)))
      const pool = yield* network.provide(Pool.make({ baseUrl: "http://api.test", retryRequests, ...options }))
      return { pool, attempts: Effect.map(network.attempts, (all) => all.length) }
    })

  it.scoped("a POST that was never sent is repeated, with a Stream that was never read", () =>
    Effect.gen(function* () {
      const onConnect = ({ number }) => (number < 3 ? "refuse" : "accept")
      const { pool } = yield* run({}, { onConnect }, (peer) => MockSocket.serve(peer, (request) => request.text))
      expect(yield* bodyOf(pool.post("/", { body: Stream.make("paid") }))).toBe("paid")
    })
  )

  it.scoped("the last error is not unprocessed if an earlier attempt may have run", () =>
    Effect.gen(function* () {
      const onConnect = ({ number }) => (number === 1 ? "accept" : "refuse")
      const { pool, attempts } = yield* run({}, { onConnect }, (peer) => Effect.zipRight(peer.readSome, peer.drop))
      expect(yield* Effect.flip(pool.post("/pay", KEY))).toMatchObject({ reason: "Refused", unprocessed: false })
      expect(yield* attempts).toBe(3)
    })
  )

  it.scoped.each(["its Scope", "shutdownTimeout"])("a pause ends when the pool is closed by %s", (closer) =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const options = { retryRequests: Schedule.spaced("1 hour"), shutdownTimeout: 1000 }
      const busy = (peer) => MockSocket.serve(peer, () => ({ status: 503 }))
      const { pool } = yield* Effect.provideService(run(options, {}, busy), Scope.Scope, scope)
      let error: unknown
      yield* begin(Effect.map(Effect.flip(pool.get("/a")), (failure) => (error = failure)))
      yield* advance("1 second")
      expect(error).toBeUndefined()
      yield* begin(closer === "its Scope" ? Scope.close(scope, Exit.void) : pool.shutdown)
      yield* advance("1 second")
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Closed", unprocessed: false, path: "/a" })
      yield* Scope.close(scope, Exit.void)
    })
  )

  it.scoped("a refused certificate is not retried", () =>
    Effect.gen(function* () {
      const { pool, attempts } = yield* run({}, { onConnect: () => "certificate" }, () => Effect.void)
      expect((yield* Effect.flip(pool.get("/"))).reason).toBe("Certificate")
      expect(yield* attempts).toBe(1)
    })
  )

  it.scoped.each([
    ["30", 200],
    [new Date(30_000).toUTCString(), 200],
    ["61", 429]
  ])("Retry-After: %s is waited for, or ends the retries if it is over the cap", ([after, status]) =>
    Effect.gen(function* () {
      let runs = 0
      const routes = MockSocket.layerRoutes(() => (runs++ ? "ok" : { status: 429, headers: { "retry-after": after } }))
      const pool = yield* Effect.provide(
        Pool.make({ retryRequests }),
        yield* Layer.build(Layer.provide(NodeGun.layerWithoutSocket, routes))
      )
      const response = yield* begin(pool.get("http://api.test/"))
      yield* advance("29 seconds")
      expect(runs).toBe(1)
      yield* advance("1 second")
      expect((yield* response).status).toBe(status)
    })
  )
})
