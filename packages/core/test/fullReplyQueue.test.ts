/** Replies that wait for room in a `replyTo` queue. */
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Queue } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { advance, bodyOf, connected, settle } from "../../../test/support/mock.js"
import { h2cServer } from "../../../test/support/servers.js"
import { EFFECT } from "../../../test/support/version.js"

const closeWhileFull = (replyTo, sent) =>
  Effect.scoped(
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      yield* connection.start({ method: "GET", path: "/", replyTo })
      yield* peer.send(sent)
      yield* settle
    })
  )

it.effect.each([
  ["the rest of a whole response", "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok", ["Response", "Data"]],
  ["the error of an unfinished one", "HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nok", ["Response", "Data", "Error"]]
])("a replyTo queue that is full when the Scope closes still gets %s", ([, sent, expected]) =>
  Effect.gen(function* () {
    const replyTo = yield* Queue.bounded(1)
    yield* closeWhileFull(replyTo, sent)
    const tags = []
    for (const _ of [...expected, "nothing more"]) {
      yield* settle
      for (const { event } of yield* Queue.takeAll(replyTo)) tags.push(event._tag)
    }
    expect(tags).toEqual(expected)
  })
)

it.scoped("a timeout that waits in a replyTo queue stands, though the response comes before it is read", () =>
  Effect.gen(function* () {
    const replyTo = yield* Queue.bounded(1)
    const { connection, peer } = yield* connected()
    yield* connection.start({ method: "GET", path: "/", replyTo, streamTimeout: 30 })
    yield* advance(30)
    yield* peer.send("HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok")
    yield* settle
    expect((yield* Queue.take(replyTo)).event).toMatchObject({ error: { _tag: "TimeoutError", reason: "Response" } })
    yield* settle
    expect(yield* Queue.size(replyTo)).toBe(0)
  })
)

// Only Effect 3 keeps a list of its root fibers.
it.effect.skipIf(EFFECT === 4)(
  "a reply that waits for a queue which nobody reads is not kept alive by the runtime",
  () =>
    Effect.gen(function* () {
      const replyTo = yield* Queue.bounded(1)
      const before = new Set(yield* Fiber.roots)
      yield* closeWhileFull(replyTo, "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok")
      yield* settle
      expect(yield* Queue.size(replyTo)).toBe(2)
      expect((yield* Fiber.roots).filter((fiber) => !before.has(fiber))).toEqual([])
    })
)

it.scopedLive("the replies of a pushed exchange follow its Push event, though that had to wait for room", () =>
  Effect.gen(function* () {
    const server = yield* h2cServer(({ url, stream }, response) => {
      if (url !== "/") return response.end()
      stream.additionalHeaders({ ":status": 103 })
      stream.pushStream({ ":path": "/pushed" }, (_, pushed) => {
        pushed.respond({ ":status": 204 })
        response.writeHead(204).end()
      })
    })
    const connection = yield* Connection.open(server.url, { protocols: ["http2"] })
    const replyTo = yield* Queue.bounded(1)
    yield* Queue.offer(replyTo, "full")
    yield* connection.start({ method: "GET", path: "/", replyTo })
    // All of the above has arrived once two later requests have been answered.
    yield* Effect.repeatN(bodyOf(connection.get("/later")), 1)
    yield* Queue.take(replyTo)
    const seen = []
    while (seen.length < 4) {
      const { exchange, event } = yield* Queue.take(replyTo)
      seen.push(`${exchange.path} ${event._tag}`)
    }
    expect(seen.slice(0, 2)).toEqual(["/ Informational", "/ Push"])
    expect(seen.slice(2).sort()).toEqual(["/ Response", "/pushed Response"])
  }).pipe(Effect.provide(NodeGun.layer))
)
