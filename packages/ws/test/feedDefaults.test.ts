/** With no options, a reconnecting WebSocket notices a dead network, and gives up where trying again cannot help. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { advance, answer } from "../../../test/support/mock.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { withLog } from "./warnings.js"
import { frame } from "./wire.js"

const URL = "ws://example.test/feed"

const pass = (seconds) => Effect.replicateEffect(advance("10 seconds"), seconds / 10)

describe("pings", () => {
  const opened = (options?, peerOptions = { silent: true }) =>
    Effect.gen(function* () {
      const net = yield* network()
      const feed = yield* net.provide(WebSocket.reconnecting(URL, { retry: Schedule.stop, ...options }))
      const server = yield* net.acceptWebSocket(peerOptions)
      yield* feed.awaitUp
      yield* Effect.addFinalizer(() => Effect.zipRight(server.peer.drop, Effect.ignore(feed.close())))
      return { feed, server }
    })

  it.scoped("find a dead network within a minute", () =>
    withLog(function* () {
      const { feed } = yield* opened()
      yield* pass(50)
      expect((yield* feed.state)._tag).toBe("Up")
      yield* pass(10)
      expect((yield* Effect.flip(feed.receive)).reason).toBe("Keepalive")
    })
  )

  it.scoped.each([
    ["a quiet server that answers them", {}, { silent: false }],
    ["any server, with keepalive: false", { keepalive: false }, { silent: true }]
  ])("leave %s alone", ([, options, peerOptions]) =>
    Effect.gen(function* () {
      const { feed } = yield* opened(options, peerOptions)
      yield* pass(300)
      expect((yield* feed.state)._tag).toBe("Up")
    })
  )

  it.scoped("leave a socket alone while its reader is behind", () =>
    Effect.gen(function* () {
      const { feed, server } = yield* opened()
      for (let count = 0; count < 4; count++) yield* server.peer.send(frame(0x82, new Uint8Array(1 << 20)))
      yield* pass(300)
      expect((yield* feed.state)._tag).toBe("Up")
    })
  )

  it.scoped("give a server time for the messages that are ahead of them, though not for ever", () =>
    withLog(function* () {
      const { feed } = yield* opened()
      yield* feed.send(Array(300).fill("job"))
      yield* pass(300)
      expect((yield* feed.state)._tag).toBe("Up")
      yield* pass(40)
      expect((yield* Effect.flip(feed.receive)).reason).toBe("Keepalive")
    })
  )

  it.scoped("keep a limit that the user has set, whatever is ahead of them", () =>
    withLog(function* () {
      const { feed } = yield* opened({ keepalive: "10 seconds" })
      yield* feed.send(Array(300).fill("job"))
      yield* pass(20)
      expect((yield* Effect.flip(feed.receive)).reason).toBe("Keepalive")
    })
  )
})

it.scoped.each([
  ["a 401 with fixed headers", 401, URL, { headers: { authorization: "Bearer wrong" } }, "Closed"],
  ["a 404 under the user's Schedule", 404, URL, { retry: Schedule.spaced(250) }, "Closed"],
  ["a 429", 429, URL, {}, "Down"],
  ["a 503", 503, URL, {}, "Down"],
  ["a 401 with an Effect for the headers", 401, URL, { headers: Effect.succeed({}) }, "Down"],
  ["a 403 with an Effect for the URL", 403, Effect.succeed(URL), {}, "Down"]
])("%s", ([, status, url, options, state]) =>
  withLog(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(url, options))
    yield* answer(yield* net.accept, { status })
    yield* advance(0)
    yield* advance(1000)
    expect(yield* feed.state).toMatchObject({ _tag: state, error: { status } })
    expect(yield* net.attempts).toHaveLength(state === "Closed" ? 1 : 2)
  })
)
