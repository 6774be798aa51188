/** When a pool opens, shares and gives up on connections. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope } from "effect"
import { advance, answer, begin, bodyOf, settle } from "../../../test/support/mock.js"
import { h2cServer, h2Server } from "../../../test/support/servers.js"
import { livePool, mockPool, URL_A, warmPool } from "./pools.js"

describe("connections", () => {
  it.scoped("they open on demand up to the limit, and waiters are served in order, interruptibly", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({ maxConnections: 2 })
      const fibers = yield* Effect.forEach([0, 1, 2, 3, 4], (n) => Effect.fork(bodyOf(pool.get(`${URL_A}${n}`))))
      const [one] = yield* Effect.replicateEffect(network.accept, 2)
      yield* settle
      expect(yield* pool.stats).toEqual({
        origins: 1,
        connections: 2,
        idle: 0,
        connecting: 0,
        active: 2,
        queued: 3,
        replays: 0
      })
      yield* Fiber.interrupt(fibers[3])
      const served = yield* Effect.replicateEffect(answer(one, ""), 3)
      expect(served.map((request) => request.path)).toEqual(["/0", "/2", "/4"])
      expect((yield* network.attempts).length).toBe(2)
    })
  )

  it.scoped("spellings of one origin share its connection, and other origins do not", () =>
    Effect.gen(function* () {
      const { network, pool, peer } = yield* warmPool()
      for (const url of ["HTTP://A.test:80/x y#z", new URL("http://a.test/x y"), "http://u:p@a.test/x%20y"]) {
        const response = yield* begin(pool.get(url))
        const request = yield* answer(peer, "")
        expect([request.path, request.headers.get("host"), (yield* response).url]).toEqual([
          "/x%20y",
          "a.test",
          "http://a.test/x%20y"
        ])
      }
      for (const url of ["https://a.test", "http://a.test:81?q", "http://a.test.b.test/", "http://a.test@b.test/"])
        yield* begin(pool.get(url))
      expect((yield* network.attempts).slice(1).map(({ address }) => `${address.host}:${address.port}`)).toEqual([
        "a.test:443",
        "a.test:81",
        "a.test.b.test:80",
        "b.test:80"
      ])
    })
  )

  it.scoped.each([
    ["/path"],
    ["ftp://a.test/"],
    ["http://"],
    ["http://a.te\nst/"],
    ["http://a.test\\@b.test/"],
    [undefined]
  ])("%j is an invalid request", ([url]) =>
    Effect.gen(function* () {
      const { pool } = yield* mockPool()
      expect(yield* Effect.flip(pool.get(url))).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
      expect((yield* pool.stats).origins).toBe(0)
    })
  )

  it.scoped.each([
    [{}, "", 4000],
    [{ idleTimeout: "1 minute" }, "timeout=5, max=100", 4000],
    [{ idleTimeout: 700 }, "timeout=5", 700],
    [{}, "timeout=1", 500]
  ])(
    "with %j and the hint %j, an idle one expires after %d ms and its origin is forgotten",
    ([options, hint, millis]) =>
      Effect.gen(function* () {
        const { network, pool } = yield* warmPool(options, { headers: { "keep-alive": hint } })
        yield* advance(millis - 1)
        expect(yield* pool.stats).toMatchObject({ origins: 1, idle: 1 })
        yield* advance(1)
        expect([(yield* pool.stats).origins, yield* network.openSockets]).toEqual([0, 0])
      })
  )

  it.scoped("an ALPN list does not stop it from serving http:// URLs, on HTTP/1.1", () =>
    Effect.map(warmPool({ protocols: ["http2", "http1"] }), ({ peer }) => expect(peer.attempt.alpn).toBe(undefined))
  )

  it.scoped("a dead origin fails at once with the real cause, and is tried afresh next time", () =>
    Effect.gen(function* () {
      let outcome = "dns"
      const { network, pool } = yield* mockPool({ maxConnections: 3 }, { onConnect: () => outcome })
      const errors = yield* Effect.all(Array(20).fill(Effect.flip(pool.get(URL_A))), { concurrency: "unbounded" })
      expect(new Set(errors.map((error) => `${error.reason} ${error.unprocessed}`))).toEqual(new Set(["Dns true"]))
      expect((yield* pool.stats).origins).toBe(0)
      outcome = "accept"
      const response = yield* begin(bodyOf(pool.get(URL_A)))
      yield* answer(yield* network.accept, "back")
      expect(yield* response).toBe("back")
    })
  )

  it.scoped("attempts that overlap and all stall do not keep each other's requests waiting", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({ timeout: "1 hour" }, { onConnect: () => "stall" })
      const first = yield* begin(Effect.flip(pool.get(URL_A)))
      yield* advance("3 seconds")
      const second = yield* begin(Effect.flip(pool.get(URL_A)))
      yield* Effect.replicateEffect(advance("1 second"), 10)
      expect([(yield* pool.stats).queued, (yield* network.attempts).length]).toEqual([0, 2])
      for (const error of [yield* first, yield* second]) expect(error.message).toContain("connectTimeout")
    })
  )

  it.scoped("a failed extra connection does not fail requests that the others can serve", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({}, { onConnect: ({ number }) => (number === 1 ? "accept" : "refuse") })
      const bodies = yield* begin(Effect.all(Array(3).fill(bodyOf(pool.get(URL_A))), { concurrency: 3 }))
      yield* Effect.replicateEffect(answer(yield* network.accept, "ok"), 3)
      expect(yield* bodies).toEqual(["ok", "ok", "ok"])
      expect((yield* network.attempts).length).toBe(3)
    })
  )

  it.scoped("closing the scope fails what is left, and later requests", () =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const { network, pool } = yield* Scope.extend(mockPool({ maxConnections: 1 }), scope)
      const errors = yield* begin(Effect.all(Array(2).fill(Effect.flip(pool.get(URL_A))), { concurrency: 2 }))
      yield* Scope.close(scope, Exit.void)
      expect((yield* errors).map((error) => error.unprocessed)).toEqual([false, true])
      expect((yield* Effect.flip(pool.get(URL_A))).reason).toBe("Closed")
      expect(yield* network.openSockets).toBe(0)
    })
  )

  it.scopedLive("a cold burst to an HTTP/2 origin opens one connection", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* h2Server((_, response) => response.end("ok"))
      const pool = yield* livePool()
      const bodies = yield* Effect.all(Array(200).fill(bodyOf(pool.get(url))), { concurrency: "unbounded" })
      expect([new Set(bodies), accepted()]).toEqual([new Set(["ok"]), 1])
    })
  )

  it.scopedLive("HTTP/2 opens another connection only when the stream limit is reached", () =>
    Effect.gen(function* () {
      const held = []
      const hold = (_, response) => held.push(response) === 25 && held.forEach((each) => void each.end("ok"))
      const { url, accepted } = yield* h2cServer(hold, { settings: { maxConcurrentStreams: 10 } })
      const pool = yield* livePool({ protocols: ["http2"] })
      yield* Effect.all(Array(25).fill(bodyOf(pool.get(url))), { concurrency: "unbounded" })
      expect(accepted()).toBe(3)
    })
  )
})
