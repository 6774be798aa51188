import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { advance, text } from "../support/mock.js"
import { opener, silence, unfinished, VERSIONS } from "./bothVersions.js"

describe.each(VERSIONS)("%s", (_, protocol, serve) => {
  const open = opener(protocol, serve)

  describe("endings", () => {
    it.scoped("cancel reaches the server, and the next request works", () =>
      Effect.gen(function* () {
        const { connection, abandoned, stillWorks } = yield* open(unfinished)
        const response = yield* connection.get("/")
        yield* response.cancel
        yield* abandoned
        expect([(yield* Effect.flip(response.text)).reason, yield* stillWorks]).toEqual(["Cancelled", true])
      })
    )

    it.scoped("leaving a Stream early cancels", () =>
      Effect.gen(function* () {
        const { connection, abandoned, stillWorks } = yield* open(unfinished)
        const first = yield* Effect.flatten(Stream.runHead((yield* connection.get("/")).stream))
        yield* abandoned
        expect([text(first), yield* stillWorks]).toEqual(["first", true])
      })
    )

    it.scoped("an interruption cancels", () =>
      Effect.gen(function* () {
        const { connection, reached, abandoned, stillWorks } = yield* open(silence)
        const fiber = yield* Effect.fork(connection.get("/"))
        yield* Effect.all([reached, Fiber.interrupt(fiber), abandoned])
        expect(yield* stillWorks).toBe(true)
      })
    )

    it.scoped("a response that never comes times out", () =>
      Effect.gen(function* () {
        const { connection, reached, abandoned } = yield* open(silence)
        const fiber = yield* Effect.fork(Effect.flip(connection.get("/")))
        yield* Effect.all([reached, advance("5 seconds"), abandoned])
        expect(yield* Fiber.join(fiber)).toMatchObject({ _tag: "TimeoutError", reason: "Response", unprocessed: false })
      })
    )

    it.scoped("a body that a lost connection cuts short is a DownError, and the connection comes back", () =>
      Effect.gen(function* () {
        const { connection, server, stillWorks } = yield* open(unfinished)
        const response = yield* connection.get("/")
        for (const socket of server.sockets) socket.resetAndDestroy()
        expect(yield* Effect.flip(response.text)).toMatchObject({ _tag: "DownError", unprocessed: false })
        expect([yield* stillWorks, server.accepted()]).toEqual([true, 2])
      })
    )

    it.scoped("shutdown lets a request finish and refuses the next", () =>
      Effect.gen(function* () {
        const { connection, reached } = yield* open(unfinished)
        const response = yield* connection.get("/")
        const shutdown = yield* Effect.zipLeft(Effect.fork(connection.shutdown), Effect.yieldNow())
        expect(yield* Effect.flip(connection.get("/a"))).toMatchObject({ reason: "Closed", unprocessed: true })
        yield* Effect.map(reached, (held) => held.end(" last"))
        expect(yield* response.text).toBe("first last")
        yield* Fiber.join(shutdown)
      })
    )

    it.scoped("close fails a request in progress", () =>
      Effect.gen(function* () {
        const { connection, abandoned } = yield* open(unfinished)
        const response = yield* connection.get("/")
        yield* Effect.zipRight(connection.close, abandoned)
        expect(yield* Effect.flip(response.text)).toMatchObject({ _tag: "DownError", reason: "Closed" })
      })
    )
  })
})
