/** A close waits while the server works through what it was sent, and never passes for a success if some is lost. */
import { describe, expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { NodeGun } from "@effect-gun/node"
import { Cause, Context, Effect, Exit, Fiber, Layer, Scope, Stream } from "effect"
import { Keys, readSocket, writerOf } from "#effect/socket"
import { advance, begin } from "../../../test/support/mock.js"
import { h2cServer } from "../../../test/support/servers.js"
import { attachHttp2Echo, wsServer } from "../../../test/support/webSocketServers.js"
import { WebSocket } from "../src/index.js"
import { leave } from "../src/internal/session/binding.js"
import { both, network } from "./network.js"
import { readAll, rig, settle } from "./rig.js"
import { withLog } from "./warnings.js"
import { close, frame } from "./wire.js"

const URL = "ws://example.test"
const BURST = Array(20).fill("x".repeat(16_000))
const LOST = { _tag: "DownError", unprocessed: false, message: expect.stringContaining("may not have reached") }

const defectOf = (effect) => Effect.map(Effect.exit(effect), (exit) => Exit.isFailure(exit) && Cause.squash(exit.cause))

describe("leaving", () => {
  it.scoped("waits for as long as the server acknowledges messages", () =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig({ closingTimeout: "1 second" })
      yield* socket.send(BURST)
      const left = yield* begin(leave)
      for (const _ of BURST) {
        yield* advance(900)
        stream.feed(frame(0x81, "ack"))
      }
      expect(stream.destroyed).toBe(false)
      stream.feed(close(1000))
      stream.receiveEnd()
      yield* left
    })
  )

  it.scoped("waits for as long as the server takes bytes", () =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig({ closingTimeout: "1 second" })
      stream.room = 0
      yield* socket.send(Array(20).fill("small"))
      const left = yield* begin(defectOf(leave))
      for (let round = 0; round < 10; round++) {
        yield* advance(900)
        stream.drain(0)
      }
      expect(stream.destroyed).toBe(false)
      yield* advance(1000)
      expect(yield* left).toMatchObject(LOST)
    })
  )

  it.scoped("gives a silent server that is far behind 30 s, and then dies", () =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig()
      yield* socket.send(BURST)
      const left = yield* begin(defectOf(leave))
      yield* advance(29_999)
      expect(stream.destroyed).toBe(false)
      yield* advance(1)
      expect(yield* left).toMatchObject(LOST)
    })
  )

  it.scoped("is not held for ever by a server that talks and never closes", () =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig()
      yield* socket.send("subscribe")
      const left = yield* begin(leave)
      for (let second = 0; second < 7; second++) {
        stream.feed(frame(0x81, "tick"))
        yield* advance(1000)
      }
      expect(stream.destroyed).toBe(true)
      yield* left
    })
  )

  it.scoped("takes closingTimeout at most for a user who was interrupted", () =>
    Effect.gen(function* () {
      const { socket, stream, session } = yield* rig()
      yield* socket.send(BURST)
      const left = yield* begin(leave(session, yield* Effect.exit(Effect.interrupt)))
      for (let second = 0; second < 5; second++) {
        stream.feed(frame(0x81, "ack"))
        yield* advance(1000)
      }
      expect(stream.destroyed).toBe(true)
      yield* left
    })
  )

  it.scoped.each([
    ["a reset", (stream) => stream.receiveClose(new Error("reset"))],
    ["a hang-up", (stream) => stream.receiveEnd()],
    ["the close code 1009", (stream) => [stream.feed(close(1009)), stream.receiveEnd()]]
  ])("dies after %s, unless a reader has been told of it", ([, end]) =>
    Effect.gen(function* () {
      for (const reads of [false, true]) {
        const { socket, stream, leave } = yield* rig()
        yield* socket.send("a")
        end(stream)
        if (reads) yield* readAll(socket.messages)
        expect(yield* defectOf(leave)).toEqual(reads ? false : expect.objectContaining(LOST))
      }
    })
  )

  it.scoped.each([
    ["an answer", ["a"], frame(0x81, "done")],
    ["a pong", [...BURST, { _tag: "Ping" }], frame(0x8a)]
  ])("succeeds after a hang-up, if %s has shown that the messages arrived", ([, frames, sign]) =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig()
      yield* socket.send(frames)
      stream.feed(sign)
      stream.receiveEnd()
      expect(yield* defectOf(leave)).toBe(false)
    })
  )

  it.scoped("dies if the server closed cleanly while messages were still queued", () =>
    Effect.gen(function* () {
      const { socket, stream, leave } = yield* rig()
      Object.assign(stream, { room: 0, close: () => {} })
      yield* socket.send(["written", "held"])
      stream.feed(close(1000))
      stream.receiveEnd()
      expect((yield* readAll(socket.messages)).error).toBeUndefined()
      expect(yield* defectOf(leave)).toMatchObject(LOST)
    })
  )
})

it.scoped("close fails with the typed error, and leaving then succeeds", () =>
  Effect.gen(function* () {
    const { socket, stream, leave } = yield* rig()
    yield* socket.send(["a", "b"])
    const closed = yield* begin(Effect.flip(socket.close()))
    stream.receiveEnd()
    expect(yield* closed).toMatchObject({ ...LOST, message: expect.stringContaining("the last 2 messages") })
    yield* leave
  })
)

/** Each opens a socket in the Scope, and sends it the burst. */
const senders = {
  connect: Effect.flatMap(WebSocket.connect(URL), (socket) => socket.send(BURST)),
  reconnecting: Effect.flatMap(WebSocket.reconnecting(URL), (feed) => feed.send(BURST)),
  standard: Effect.gen(function* () {
    const socket = new (yield* WebSocket.standard())(URL)
    yield* Effect.promise(() => new Promise((resolve) => socket.addEventListener("open", resolve)))
    for (const message of BURST) socket.send(message)
  }),
  "a connection that closes under its socket": Effect.gen(function* () {
    const connection = yield* Connection.open(URL)
    yield* (yield* Scope.extend(WebSocket.upgrade(connection, "/"), yield* Scope.make())).send(BURST)
  })
}

/** Has the server read and acknowledge the burst slowly, while the client's Scope closes, and then end in some way. */
const slowly = (sender, end) =>
  Effect.gen(function* () {
    const net = yield* network()
    const scope = yield* Scope.make()
    const [, server] = yield* both(Scope.extend(net.provide(sender), scope), net.acceptWebSocket({ silent: true }))
    const left = yield* Effect.fork(defectOf(Scope.close(scope, Exit.void)))
    for (const _ of BURST) {
      yield* advance("2 seconds")
      yield* server.send("ack")
    }
    expect((yield* Fiber.poll(left))._tag).toBe("None")
    yield* end(server)
    yield* advance("5 seconds")
    return yield* Fiber.join(left)
  })

const answer = (server) => Effect.zipRight(server.peer.send(close(1000)), server.peer.end)

describe.each(Object.keys(senders))("%s", (name) => {
  it.scoped("waits for a slow server", () =>
    Effect.map(slowly(senders[name], answer), (defect) => expect(defect).toBe(false))
  )

  it.scoped("dies if that server is lost", () =>
    Effect.map(
      slowly(senders[name], (server) => server.peer.drop),
      (defect) => expect(defect).toMatchObject(LOST)
    )
  )
})

const layerSocket = Effect.map(Layer.build(WebSocket.layerSocket(URL)), (context) => Context.get(context, Keys.Socket))

/** Sends the burst on a Socket, and gives the fiber that reads it. */
const useSocket = (socket) =>
  Effect.gen(function* () {
    const reader = { onOpen: Effect.void, onData: () => {}, room: Effect.void }
    const reading = yield* Effect.forkScoped(readSocket(socket, reader))
    yield* Effect.forEach(BURST, yield* writerOf(socket))
    return reading
  })

it.scoped.each([
  ["toSocket", Effect.flatMap(WebSocket.toSocket(WebSocket.connect(URL)), useSocket)],
  ["layerSocket", Effect.flatMap(layerSocket, useSocket)],
  ["a layerSocket that has closed", Effect.flatMap(Effect.scoped(layerSocket), useSocket)]
])("the Scope of an interrupted reader of %s waits for a slow server, and logs a loss", ([, sender]) =>
  withLog(function* (lines) {
    yield* slowly(sender, answer)
    expect(lines).toEqual([])
    yield* slowly(sender, (server) => server.peer.drop)
    expect(lines).toEqual([expect.stringContaining("may not have reached")])
  })
)

it.scoped("a reader of layerSocket that gives up on a silent server ends at once, and the next can connect", () =>
  withLog(function* (lines) {
    const net = yield* network()
    const socket = yield* net.provide(layerSocket)
    const [reading] = yield* both(useSocket(socket), net.acceptWebSocket({ silent: true }))
    const leaving = yield* Effect.fork(Fiber.interrupt(reading))
    yield* settle
    expect((yield* Fiber.poll(leaving))._tag).toBe("Some")
    const [, next] = yield* both(useSocket(socket), net.acceptWebSocket())
    expect([yield* next.receive, yield* net.openSockets]).toEqual([BURST[0], 2])
    yield* advance("30 seconds")
    expect([lines, yield* net.openSockets]).toEqual([[expect.stringContaining("may not have reached")], 1])
  })
)

describe("a reconnecting socket that is lost with a message in flight", () => {
  const lost = Effect.gen(function* () {
    const net = yield* network()
    const feed = yield* net.provide(WebSocket.reconnecting(URL))
    const server = yield* net.acceptWebSocket()
    yield* feed.subscribe("prices", "is sent again")
    yield* feed.send("order")
    yield* Effect.zipRight(server.peer.drop, settle)
    return feed
  })

  it.scoped("logs that, and dies if it is left before there is another", () =>
    withLog(function* (lines) {
      expect(yield* defectOf(Effect.scoped(lost))).toMatchObject(LOST)
      expect(lines[0]).toContain("the last message sent may not have reached")
    })
  )

  it.scoped("fails close", () =>
    withLog(function* () {
      expect(yield* Effect.flip((yield* lost).close())).toMatchObject(LOST)
    })
  )

  it.scoped("is left in peace by an app that reads its Down", () =>
    withLog(function* () {
      const read = Effect.flatMap(lost, (feed) => Stream.runDrain(Stream.take(feed.events, 2)))
      expect(yield* defectOf(Effect.scoped(read))).toBe(false)
    })
  )
})

describe("a reconnecting socket that is lost with a backlog, and replaced", () => {
  const replaced = (messages) =>
    Effect.gen(function* () {
      const net = yield* network()
      const feed = yield* net.provide(WebSocket.reconnecting(URL))
      const server = yield* net.acceptWebSocket({ silent: true })
      yield* feed.send(messages)
      yield* server.peer.drop.pipe(Effect.andThen(settle), Effect.andThen(advance("1 second")))
      yield* Effect.andThen(net.acceptWebSocket(), feed.awaitUp)
      return feed
    })

  it.scoped("dies when it is left", () =>
    withLog(function* () {
      expect(yield* defectOf(Effect.scoped(replaced(BURST)))).toMatchObject(LOST)
    })
  )

  it.scoped("fails close, and then leaves its Scope in peace", () =>
    withLog(function* () {
      const closing = Effect.flatMap(replaced(BURST), (feed) => Effect.flip(feed.close()))
      expect(yield* Effect.scoped(closing)).toMatchObject(LOST)
    })
  )

  it.scoped("fails close once if the next socket loses a backlog too", () =>
    withLog(function* () {
      const closing = Effect.gen(function* () {
        const net = yield* network()
        const feed = yield* net.provide(WebSocket.reconnecting(URL))
        for (const wait of ["1 second", 0]) {
          const server = yield* net.acceptWebSocket({ silent: true })
          yield* feed.send(BURST)
          yield* server.peer.drop.pipe(Effect.andThen(settle), Effect.andThen(advance(wait)))
        }
        return yield* Effect.flip(feed.close())
      })
      expect(yield* Effect.scoped(closing)).toMatchObject(LOST)
    })
  )

  it.scoped("is left in peace by an app that reads its Down", () =>
    withLog(function* () {
      const read = Effect.flatMap(replaced(BURST), (feed) => Stream.runDrain(Stream.take(feed.events, 2)))
      expect(yield* defectOf(Effect.scoped(read))).toBe(false)
    })
  )
})

it.scopedLive("a message that the ws server refuses as too big is no success", () =>
  Effect.gen(function* () {
    const { url, webSockets } = yield* wsServer({ maxPayload: 10 })
    webSockets.on("error", () => {})
    const sending = Effect.flatMap(WebSocket.connect(url), (socket) => socket.send(BURST[0]))
    expect(yield* defectOf(Effect.scoped(sending))).toMatchObject(LOST)
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("over HTTP/2, a connection's Scope delivers what its WebSocket was sent", () =>
  Effect.gen(function* () {
    const { url, server } = yield* h2cServer(undefined, { settings: { enableConnectProtocol: true } })
    attachHttp2Echo(server)
    const outer = yield* Effect.scope
    const socket = yield* Effect.gen(function* () {
      const connection = yield* Connection.open(url, { protocols: ["http2"] })
      return yield* Effect.tap(Scope.extend(WebSocket.upgrade(connection, "/"), outer), (it) => it.send(BURST))
    }).pipe(Effect.scoped)
    expect(yield* readAll(socket.messages)).toEqual({ items: BURST, error: undefined })
  }).pipe(Effect.provide(NodeGun.layer))
)
