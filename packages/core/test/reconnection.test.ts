/** When a connection is tried again, and what becomes of its requests meanwhile. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Schedule } from "effect"
import { advance, answer, begin, bodyOf, connected, opening, readHead, settle } from "../../../test/support/mock.js"

const tags = (events) => events.map((event) => event._tag)
const attemptCount = (network) => Effect.map(network.attempts, (attempts) => attempts.length)

describe("reconnection", () => {
  it.scoped("by default it tries again 5 times, 5 s apart, and then fails everything with the real cause", () =>
    Effect.gen(function* () {
      const { connection, network, events } = yield* opening({ timeout: false }, { onConnect: () => "refuse" })
      const waiting = yield* begin(Effect.flip(connection.get("/")))
      yield* advance(4999)
      expect(yield* attemptCount(network)).toBe(1)
      for (let tries = 0; tries < 8; tries++) yield* advance(5000)
      expect(yield* attemptCount(network)).toBe(6)
      const refused = { _tag: "ConnectionError", reason: "Refused", unprocessed: true }
      expect(yield* waiting).toMatchObject(refused)
      expect(yield* Effect.flip(connection.get("/"))).toMatchObject(refused)
      expect(yield* Effect.flip(connection.awaitUp)).toMatchObject(refused)
      expect(tags(events)).toEqual(Array(6).fill("Error"))
      expect((yield* connection.info).state).toBe("closed")
    })
  )

  it.scoped("the Schedule starts afresh after a healthy connection, whose loss reconnects at once", () =>
    Effect.gen(function* () {
      const retry = Schedule.intersect(Schedule.recurs(1), Schedule.spaced(100))
      const { connection, network } = yield* opening(
        { retry },
        { onConnect: ({ number }) => (number % 2 ? "dns" : "accept") }
      )
      for (let round = 1; round <= 3; round++) {
        yield* advance(100)
        const peer = yield* network.accept
        const response = yield* begin(bodyOf(connection.get("/")))
        yield* answer(peer, "fine")
        expect(yield* response).toBe("fine")
        yield* peer.drop
        yield* settle
        expect(yield* attemptCount(network)).toBe(round * 2 + 1)
      }
    })
  )

  it.scoped("an idle connection that has lasted is healthy", () =>
    Effect.gen(function* () {
      const { network, peer } = yield* connected()
      yield* advance("1 minute")
      yield* peer.end
      yield* settle
      expect(yield* attemptCount(network)).toBe(2)
    })
  )

  it.scoped("a server that accepts and hangs up uses up the Schedule, with no hot loop", () =>
    Effect.gen(function* () {
      const { connection, network } = yield* opening()
      yield* Effect.forkScoped(Effect.forever(Effect.flatMap(network.accept, (peer) => peer.end)))
      yield* advance(1)
      expect(yield* attemptCount(network)).toBe(1)
      for (let tries = 0; tries < 8; tries++) yield* advance(5000)
      expect(yield* attemptCount(network)).toBe(6)
      const error = yield* Effect.flip(connection.get("/"))
      expect(error).toMatchObject({ reason: "Closed", unprocessed: true, cause: { reason: "PeerClosed" } })
    })
  )

  it.scoped("a certificate failure is not retried", () =>
    Effect.gen(function* () {
      const { connection, network } = yield* opening({}, { onConnect: () => "certificate" }, "https://example.test")
      expect((yield* Effect.flip(connection.get("/"))).reason).toBe("Certificate")
      yield* advance("1 minute")
      expect(yield* attemptCount(network)).toBe(1)
    })
  )

  it.scoped("with retry: false a loss is final, but a socket that ends by the rules is replaced", () =>
    Effect.gen(function* () {
      const { connection, network, peer } = yield* connected({ retry: false })
      const first = yield* begin(bodyOf(connection.get("/")))
      yield* answer(peer, { headers: { connection: "close" }, body: "one" })
      expect(yield* first).toBe("one")
      const next = yield* network.accept
      yield* advance("1 minute")
      yield* next.drop
      expect((yield* Effect.flip(connection.get("/"))).reason).toBe("Closed")
      expect(yield* attemptCount(network)).toBe(2)
    })
  )

  it.scoped("connectTimeout ends an attempt, and the Schedule is given the failure", () =>
    Effect.gen(function* () {
      const seen = []
      const retry = Schedule.tapInput(Schedule.recurs(1), (failure) => Effect.sync(() => seen.push(failure._tag)))
      const { connection } = yield* opening({ retry, connectTimeout: 300 }, { onConnect: () => "stall" })
      const up = yield* begin(Effect.flip(connection.awaitUp))
      yield* advance(300)
      yield* advance(300)
      expect(yield* up).toMatchObject({ _tag: "TimeoutError", reason: "Connect", unprocessed: true })
      expect(seen).toEqual(["TimeoutError", "TimeoutError"])
    })
  )

  it.scoped("a request that times out while the connection is down names the last failure", () =>
    Effect.gen(function* () {
      const { connection } = yield* opening({}, { onConnect: () => "unreachable" })
      const failure = yield* begin(Effect.flip(connection.get("/", { timeout: 1000 })))
      yield* advance(1000)
      const error = yield* failure
      expect(error).toMatchObject({ reason: "Connect", unprocessed: true, cause: { reason: "Unreachable" } })
      expect(error.message).toBe(
        "example.test:80: no connection within timeout (1000 ms) (the last attempt: the address could not be reached) [GET /]"
      )
    })
  )

  it.scoped("requests made while it is down wait in order, and a cancelled one is never sent", () =>
    Effect.gen(function* () {
      const onConnect = ({ number }) => (number === 1 ? "refuse" : "accept")
      const { connection, network } = yield* opening({ retry: Schedule.spaced(100) }, { onConnect })
      const [, second] = yield* Effect.forEach(["/1", "/2", "/3"], (path) => connection.start({ method: "GET", path }))
      const fourth = yield* Effect.fork(connection.get("/4"))
      yield* settle
      yield* connection.start({ method: "GET", path: "/5" })
      yield* second.cancel
      yield* Fiber.interrupt(fourth)
      expect(yield* Effect.flip(second.next)).toMatchObject({ reason: "Cancelled", unprocessed: true })
      expect((yield* connection.info).queued).toBe(3)
      yield* advance(100)
      const peer = yield* network.accept
      const requests = yield* Effect.replicateEffect(answer(peer, ""), 3)
      expect(requests.map((request) => request.path)).toEqual(["/1", "/3", "/5"])
    })
  )

  it.scoped("a written request is killed by a loss and never sent again, while a queued one goes on", () =>
    Effect.gen(function* () {
      const { connection, network, peer, events } = yield* connected({ retry: Schedule.forever })
      const written = yield* connection.start({ method: "GET", path: "/written?token=secret" })
      const queued = yield* begin(bodyOf(connection.get("/queued")))
      yield* readHead(peer)
      yield* peer.drop
      expect(yield* Effect.flip(written.next)).toMatchObject({ _tag: "DownError", reason: "Lost", unprocessed: false })
      expect((yield* answer(yield* network.accept, "ok")).path).toBe("/queued")
      expect(yield* queued).toBe("ok")
      expect(tags(events)).toEqual(["Up", "Down", "Up"])
      expect(events[1]).toMatchObject({
        protocol: "http1",
        reason: { reason: "Lost" },
        unprocessed: [],
        replaced: false
      })
      expect(events[1].killed[0]).toBe(written)
      expect(JSON.stringify(events[1])).not.toContain("secret")
    })
  )
})
