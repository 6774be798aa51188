/** What `close`, `shutdown` and the end of the Scope do to requests, sockets and fibers. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope, Stream } from "effect"
import { Connection } from "effect-gun"
import { advance, answer, begin, bodyOf, connected, mockNetwork } from "../../../test/support/mock.js"

const attemptCount = (network) => Effect.map(network.attempts, (attempts) => attempts.length)

describe("closing", () => {
  it.scoped("close kills what is written, refuses what waits, and is final", () =>
    Effect.gen(function* () {
      const { connection, network } = yield* connected()
      const written = yield* begin(Effect.flip(connection.get("/1")))
      const queued = yield* begin(Effect.flip(connection.get("/2")))
      yield* connection.close
      expect(yield* written).toMatchObject({ _tag: "DownError", reason: "Closed", unprocessed: false })
      expect(yield* queued).toMatchObject({ _tag: "ConnectionError", reason: "Closed", unprocessed: true })
      expect((yield* Effect.flip(connection.start({ method: "GET", path: "/" }))).reason).toBe("Closed")
      yield* advance("1 minute")
      expect([yield* network.openSockets, yield* attemptCount(network)]).toEqual([0, 1])
    })
  )

  it.scoped("shutdown lets started exchanges finish, and refuses new ones", () =>
    Effect.gen(function* () {
      const { connection, peer, network } = yield* connected()
      const bodies = yield* begin(
        Effect.all([bodyOf(connection.get("/1")), bodyOf(connection.get("/2"))], { concurrency: 2 })
      )
      const shutdown = yield* begin(connection.shutdown)
      expect((yield* connection.info).state).toBe("closing")
      expect(yield* Effect.flip(connection.get("/3"))).toMatchObject({ reason: "Closed", unprocessed: true })
      yield* answer(peer, "one")
      yield* answer(peer, "two")
      yield* shutdown
      expect(yield* bodies).toEqual(["one", "two"])
      expect([yield* network.openSockets, yield* attemptCount(network)]).toEqual([0, 1])
    })
  )

  it.scoped("shutdown closes when its deadline passes", () =>
    Effect.gen(function* () {
      const { connection } = yield* connected({ shutdownTimeout: 700 })
      const failure = yield* begin(Effect.flip(connection.get("/")))
      const shutdown = yield* begin(connection.shutdown)
      yield* advance(700)
      yield* shutdown
      expect((yield* failure).message).toBe("example.test:80: shutdownTimeout (700 ms) passed [GET /]")
    })
  )

  it.scoped.each(["accept", "stall", "refuse"])("leaving the scope after %s leaves no socket or fiber", (outcome) =>
    Effect.gen(function* () {
      const before = new Set(Fiber.unsafeRoots(undefined))
      const network = yield* mockNetwork({ onConnect: () => outcome })
      const scope = yield* Scope.make()
      const connection = yield* network.provide(
        Scope.extend(Connection.open("http://example.test", { connectTimeout: 9000 }), scope)
      )
      const upload = yield* begin(Effect.flip(connection.post("/", { body: Stream.never })))
      expect(Fiber.unsafeRoots(undefined).some((fiber) => !before.has(fiber))).toBe(true)
      yield* Scope.close(scope, Exit.void)
      expect(Fiber.unsafeRoots(undefined).filter((fiber) => !before.has(fiber))).toEqual([])
      expect((yield* upload).reason).toBe("Closed")
      expect(yield* network.openSockets).toBe(0)
    })
  )
})
