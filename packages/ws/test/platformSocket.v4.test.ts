import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope, Stream } from "effect4"
import { Socket } from "effect4/socket"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { settle } from "./rig.js"
import { hex } from "./wire.js"

const setUp = (options?, socketOptions?) =>
  Effect.gen(function* () {
    const net = yield* network(options)
    const socket = yield* net.provide(WebSocket.toSocket(WebSocket.connect("ws://example.test"), socketOptions))
    const open = Effect.all([socket.reader, net.acceptWebSocket()], { concurrency: 2 })
    return { net, socket, open, writer: yield* socket.writer }
  })

const reasonOf = (pull) => Effect.map(Effect.flip(pull), ({ reason }) => reason)

it.scoped("each reader opens a socket, a write waits for one, and a close fails the pull with its code", () =>
  Effect.gen(function* () {
    const { open, writer } = yield* setUp()
    const converse = Effect.gen(function* () {
      yield* Effect.forkChild(writer.writeAll(["one", "two"]))
      const [{ pull }, server] = yield* open
      yield* server.send(`${yield* server.receive} ${yield* server.receive}`)
      expect(yield* pull).toEqual(["one two"])
      yield* writer.write(new Socket.CloseEvent(1000, "bye"))
      expect(yield* reasonOf(pull)).toMatchObject({ _tag: "SocketCloseError", code: 1000 })
      expect(yield* server.closed).toEqual({ code: 1000, reason: "bye" })
    })
    yield* Effect.replicateEffect(Effect.scoped(converse), 2)
  })
)

it.scoped("failures are Effect's errors with ours as the cause, and come after the messages", () =>
  Effect.gen(function* () {
    const { socket, open } = yield* setUp({ onConnect: ({ number }) => (number === 1 ? "refuse" : "accept") })
    expect(yield* reasonOf(socket.reader)).toMatchObject({ _tag: "SocketOpenError", cause: { reason: "Refused" } })
    for (const [end, reason] of [
      [(server) => server.close(4000, "no"), { _tag: "SocketCloseError", code: 4000, closeReason: "no" }],
      [(server) => server.peer.drop, { _tag: "SocketReadError", cause: { _tag: "DownError" } }]
    ]) {
      const [{ pull }, server] = yield* open
      yield* Effect.all([server.send("last"), settle, end(server), settle])
      expect(yield* pull).toEqual(["last"])
      expect(yield* reasonOf(pull)).toMatchObject(reason)
    }
  })
)

it.scoped("a close that closeCodeIsError excuses is reported as a normal one", () =>
  Effect.gen(function* () {
    const [{ pull }, server] = yield* (yield* setUp(undefined, { closeCodeIsError: (code) => code !== 1001 })).open
    yield* server.close(1001)
    expect(yield* reasonOf(pull)).toMatchObject({ _tag: "SocketCloseError", code: 1000 })
  })
)

it.scoped("closing the reader's Scope closes the socket, and fails a pull that is waiting", () =>
  Effect.gen(function* () {
    const { net, open } = yield* setUp()
    const scope = yield* Scope.make()
    const [{ pull }] = yield* Scope.provide(open, scope)
    const waiting = yield* Effect.forkChild(reasonOf(pull), { startImmediately: true })
    yield* Scope.close(scope, Exit.void)
    expect(yield* Fiber.join(waiting)).toMatchObject({ _tag: "SocketCloseError", code: 1006 })
    yield* settle
    expect(yield* net.openSockets).toBe(0)
  })
)

it.scoped("a Stream of messages that stops early loses none, however long it ran", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const opening = [net.provide(WebSocket.connect("ws://example.test")), net.acceptWebSocket()]
    const [socket, server] = yield* Effect.all(opening, { concurrency: 2 })
    yield* Effect.all([server.peer.send(hex("8100".repeat(3000))), server.close(), settle])
    const counts = [Stream.take(socket.messages, 1), Stream.take(socket.messages, 1500), socket.messages]
    expect(yield* Effect.forEach(counts, Stream.runCount)).toEqual([1, 1500, 1499])
  })
)
