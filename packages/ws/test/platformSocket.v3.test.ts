import { Socket } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, TestClock } from "effect"
import { advance } from "../../../test/support/mock.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { settle } from "./rig.js"
import { bytes, hex } from "./wire.js"

const setUp = (options?: Parameters<typeof network>[0]) =>
  Effect.gen(function* () {
    const net = yield* network(options)
    const socket = yield* net.provide(WebSocket.toSocket(WebSocket.connect("ws://example.test")))
    return { net, socket, write: yield* socket.writer }
  })

it.scoped("each run opens a socket, a write waits for one, and a clean close ends the run", () =>
  Effect.gen(function* () {
    const { net, socket, write } = yield* setUp()
    for (const text of ["first", "second"]) {
      const seen: Array<unknown> = []
      yield* Effect.fork(write(text))
      const running = yield* Effect.fork(
        socket.run((data) => void seen.push(data), { onOpen: Effect.sync(() => seen.push("open")) })
      )
      const server = yield* net.acceptWebSocket()
      yield* server.send(yield* server.receive)
      yield* write(new Socket.CloseEvent(1000, "bye"))
      yield* Fiber.join(running)
      expect([seen, yield* server.closed]).toEqual([["open", bytes(text)], { code: 1000, reason: "bye" }])
    }
  })
)

it.scoped("failures are the platform's errors, with ours as the cause", () =>
  Effect.gen(function* () {
    const { net, socket } = yield* setUp({ onConnect: ({ number }) => (number === 1 ? "refuse" : "accept") })
    const run = Effect.flip(socket.runRaw(() => {}))
    expect(yield* run).toMatchObject({ _tag: "SocketError", reason: "Open", cause: { reason: "Refused" } })
    yield* Effect.fork(Effect.flatMap(net.acceptWebSocket(), (server) => server.close(4000, "no")))
    expect(yield* run).toMatchObject({ reason: "Close", code: 4000, closeReason: "no" })
    yield* Effect.fork(Effect.flatMap(net.acceptWebSocket(), (server) => server.peer.drop))
    expect(yield* run).toMatchObject({ reason: "Read", cause: { _tag: "DownError" } })
  })
)

it.scoped("a handler's failure fails the run, even after the last message", () =>
  Effect.gen(function* () {
    const { net, socket } = yield* setUp()
    for (const closes of [false, true]) {
      const running = yield* Effect.fork(
        Effect.flip(socket.runRaw((message) => Effect.zipRight(settle, Effect.fail(message))))
      )
      const server = yield* net.acceptWebSocket()
      yield* server.send("boom")
      if (closes) yield* server.close()
      expect(yield* Fiber.join(running)).toBe("boom")
      expect(yield* net.openSockets).toBe(0)
    }
  })
)

it.scoped("handlers run side by side up to a bound, and finish after the close", () =>
  Effect.gen(function* () {
    const { net, socket } = yield* setUp()
    const gate = yield* Deferred.make<void>()
    const full = yield* Deferred.make<void>()
    let [started, finished] = [0, 0]
    const handler = () =>
      Effect.gen(function* () {
        if (++started === 1024) yield* Deferred.succeed(full, undefined)
        yield* gate
        finished++
      })
    const running = yield* Effect.fork(socket.runRaw(handler))
    const server = yield* net.acceptWebSocket()
    yield* server.peer.send(hex("8100".repeat(3000)))
    yield* server.close()
    yield* Effect.zipRight(full, settle)
    expect(started).toBe(1024)
    yield* Deferred.succeed(gate, undefined)
    yield* Fiber.join(running)
    expect(finished).toBe(3000)
  })
)

it.scoped("a handler that never ends does not keep a closed socket's run alive", () =>
  Effect.gen(function* () {
    const { net, socket } = yield* setUp()
    const running = yield* Effect.fork(socket.runRaw(() => Effect.never))
    const server = yield* net.acceptWebSocket()
    yield* Effect.all([server.send("a"), server.close(), server.closed, settle])
    yield* TestClock.adjust("5 seconds")
    expect(yield* Fiber.join(running)).toBeUndefined()
  })
)

it.scoped("handlers that take turns all finish after a loss, however long the queue, and the error follows", () =>
  Effect.gen(function* () {
    const { net, socket } = yield* setUp()
    const turn = yield* Effect.makeSemaphore(1)
    const seen = []
    const slowly = (message) => Effect.map(Effect.sleep("3 seconds"), () => seen.push(message))
    const running = yield* Effect.fork(Effect.flip(socket.runRaw((message) => turn.withPermits(1)(slowly(message)))))
    const server = yield* net.acceptWebSocket()
    yield* Effect.all([Effect.forEach("abcd", server.send), settle, server.peer.drop])
    yield* Effect.replicateEffect(advance("3 seconds"), 4)
    expect(yield* Fiber.join(running)).toMatchObject({ reason: "Read" })
    expect(seen.sort()).toEqual([..."abcd"])
  })
)
