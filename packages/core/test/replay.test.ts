/** Which lost requests a pool sends again. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, readHead } from "../../../test/support/mock.js"
import { h2cServer } from "../../../test/support/servers.js"
import { livePool, mockPool, URL_A, warmPool } from "./pools.js"

describe("replay", () => {
  it.scoped.each([
    ["GET", {}, "", true],
    ["PUT", { body: "whole" }, "", true],
    ["PUT", { body: new Uint8Array(200_000) }, "", true],
    ["POST", { body: "whole" }, "", false],
    ["PATCH", {}, "", false],
    ["POST", { headers: { "idempotency-key": "1" } }, "", true],
    ["PUT", { idempotent: false }, "", false],
    ["PUT", { body: Stream.make("streamed") }, "", false],
    ["GET", {}, "H", false]
  ])(
    "%s on a reused connection that closes (case %#) is sent again only if that is safe",
    ([method, options, begun, replayed]) =>
      Effect.gen(function* () {
        const { network, pool, peer } = yield* warmPool()
        const result = yield* begin(Effect.either(bodyOf(pool.request({ method, url: URL_A, ...options }))))
        const first = yield* MockSocket.readRequest(peer)
        yield* peer.send(begun)
        yield* peer.end
        if (replayed) {
          expect((yield* answer(yield* network.accept, "again")).body).toEqual(first.body)
          expect((yield* result).right).toBe("again")
        } else expect((yield* result).left).toMatchObject({ _tag: "DownError", unprocessed: false })
        expect((yield* pool.stats).replays).toBe(replayed ? 1 : 0)
      })
  )

  it.scoped("a request that a fresh connection loses is not sent again", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool()
      const error = yield* begin(Effect.flip(pool.get(URL_A)))
      yield* Effect.tap(Effect.tap(network.accept, readHead), (peer) => peer.drop)
      expect((yield* error).reason).toBe("Lost")
      expect((yield* network.attempts).length).toBe(1)
    })
  )

  it.scoped("a request that may have run is not called unprocessed when its replay cannot connect", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({}, { onConnect: ({ number }) => (number === 1 ? "accept" : "refuse") })
      const error = yield* begin(Effect.flip(Effect.zipRight(pool.get(URL_A), pool.delete(URL_A))))
      const peer = yield* network.accept
      yield* answer(peer, "")
      yield* readHead(peer)
      yield* peer.drop
      expect(yield* error).toMatchObject({ reason: "Refused", unprocessed: false })
    })
  )

  it.scopedLive("an unprocessed POST is sent again, up to maxReplays times", () =>
    Effect.gen(function* () {
      const { url, server } = yield* h2cServer(undefined)
      let refusals = 0
      server.on("stream", (stream) => {
        stream.on("error", () => {})
        if (refusals-- > 0) stream.close(7)
        else stream.respond({ ":status": 201 }, { endStream: true })
      })
      const pool = yield* livePool({ protocols: ["http2"], maxReplays: 2 })
      refusals = 2
      expect((yield* pool.post(url, { body: "once" })).status).toBe(201)
      refusals = 3
      expect(yield* Effect.flip(pool.post(url, { body: "once" }))).toMatchObject({
        reason: "Refused",
        unprocessed: true
      })
      expect((yield* pool.stats).replays).toBe(4)
    })
  )
})

it.scoped("the replays of an attempt that times out count for its retry too", () =>
  Effect.gen(function* () {
    const { network, pool, peer } = yield* warmPool({ maxReplays: 1, timeout: 1000, retryRequests: Schedule.recurs(1) })
    const error = yield* begin(Effect.flip(pool.get(URL_A)))
    yield* Effect.andThen(readHead(peer), peer.end)
    yield* Effect.flatMap(network.accept, readHead)
    const other = yield* begin(bodyOf(pool.get(URL_A)))
    const reused = yield* network.accept
    yield* answer(reused, "warm")
    yield* other
    yield* advance(1000)
    yield* Effect.andThen(readHead(reused), reused.end)
    expect(yield* error).toMatchObject({ _tag: "DownError" })
    expect((yield* pool.stats).replays).toBe(1)
  })
)
