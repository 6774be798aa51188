import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { Http1 } from "@effect-gun/http1"
import { NodeGun } from "@effect-gun/node"
import { Chunk, Effect, Exit, Fiber, Layer, Scope, Stream, TestClock } from "effect"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "../src/index.js"
import { both, network } from "./network.js"
import { readAll, settle } from "./rig.js"
import { frame, noise } from "./wire.js"

const answerWith = (peer: MockSocket.Peer, response: MockSocket.Response) =>
  Effect.zipRight(MockSocket.readRequest(peer), MockSocket.respond(peer, response))

describe("connect", () => {
  it.effect("MockSocket plays an echo server in one line", () => {
    const server = MockSocket.layer((peer) => Effect.flatMap(MockSocket.acceptWebSocket(peer), (socket) => socket.echo))
    return Effect.gen(function* () {
      const socket = yield* WebSocket.connect("ws://example.test")
      const messages = ["héllo", noise(200), noise(70_000)]
      yield* socket.send(messages)
      expect(yield* Effect.replicateEffect(socket.receive, 3)).toEqual(messages)
    }).pipe(Effect.scoped, Effect.provide(Layer.provide(NodeGun.layerWithoutSocket, server)))
  })

  it.scoped("sends the path, query, credentials, headers and subprotocols, and exposes the response", () =>
    Effect.gen(function* () {
      const net = yield* network({ alpn: "h2" })
      const options = { headers: { "X-Token": "t" }, protocols: ["v2", "v1"], compress: true }
      const [socket, { request }] = yield* both(
        net.provide(WebSocket.connect("wss://ann:p%40ss@example.test/feed?a=b c#part", options)),
        net.acceptWebSocket({ protocol: "v1", headers: { "x-server": "s" } })
      )
      expect([request.method, request.path]).toEqual(["GET", "/feed?a=b%20c"])
      expect(Object.fromEntries(request.headers)).toMatchObject({
        host: "example.test",
        upgrade: "websocket",
        authorization: `Basic ${btoa("ann:p@ss")}`,
        "x-token": "t",
        "sec-websocket-protocol": "v2, v1"
      })
      expect(socket).toMatchObject({ status: 101, protocol: "v1", compressed: false })
      expect(socket.headers.get("x-server")).toBe("s")
      expect(yield* net.attempts).toMatchObject([{ alpn: ["http/1.1"] }])
    })
  )

  it.scoped("leaving the Scope performs the closing handshake, and opens nothing more", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const [, server] = yield* both(
        Effect.scoped(net.provide(WebSocket.connect("ws://example.test"))),
        net.acceptWebSocket()
      )
      expect(yield* server.closed).toEqual({ code: 1000, reason: "" })
      expect([yield* net.openSockets, (yield* net.attempts).length]).toEqual([0, 1])
    })
  )

  it.scoped("a close by the server frees the connection before the Scope ends", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const [socket, server] = yield* both(net.provide(WebSocket.connect("ws://example.test")), net.acceptWebSocket())
      yield* server.send("last")
      yield* server.close(1001, "restart")
      expect(yield* readAll(socket.messages)).toEqual({ items: ["last"], error: undefined })
      expect(yield* server.closed).toMatchObject({ code: 1001 })
      yield* TestClock.adjust("1 minute")
      expect([yield* net.openSockets, (yield* net.attempts).length]).toEqual([0, 1])
    })
  )

  it.scoped("keepalive finds a half-open socket", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const opening = net.provide(WebSocket.connect("ws://example.test", { keepalive: "10 seconds" }))
      const [live] = yield* both(opening, net.acceptWebSocket())
      const [dead] = yield* both(opening, net.acceptWebSocket({ silent: true }))
      yield* TestClock.adjust("20 seconds")
      expect(yield* Effect.flip(dead.closed)).toMatchObject({ reason: "Keepalive" })
      yield* live.send("still here")
    })
  )

  for (const [outcome, reason] of [
    ["refuse", "Refused"],
    ["certificate", "Certificate"]
  ] as const) {
    it.scoped(`${reason} is reported at once, after one attempt`, () =>
      Effect.gen(function* () {
        const net = yield* network({ onConnect: () => outcome })
        const error = yield* Effect.flip(net.provide(WebSocket.connect("wss://ann:secret@example.test/?token=secret")))
        expect(error).toMatchObject({ _tag: "ConnectionError", reason, unprocessed: true })
        expect(inspect(error)).not.toContain("secret")
        expect(yield* net.attempts).toHaveLength(1)
      })
    )
  }

  it.scoped("a wrong accept key fails the handshake, and closes the socket", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const headers = { upgrade: "websocket", connection: "upgrade", "sec-websocket-accept": "wrong" }
      const [error] = yield* both(
        Effect.flip(net.provide(WebSocket.connect("wss://example.test"))),
        Effect.flatMap(net.accept, (peer) => answerWith(peer, { status: 101, headers }))
      )
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Protocol" })
      expect(error.message).toMatch(/^example.test:443: sec-websocket-accept/)
      expect([yield* net.openSockets, (yield* net.attempts).length]).toEqual([0, 1])
    })
  )

  it.scoped("a handshake that times out or is interrupted leaves no socket", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const opening = Effect.flip(net.provide(WebSocket.connect("ws://example.test", { timeout: "1 second" })))
      const [late, interrupted] = [yield* Effect.fork(opening), yield* Effect.fork(opening)]
      yield* Effect.replicateEffect(Effect.flatMap(net.accept, MockSocket.readRequest), 2)
      yield* Fiber.interrupt(interrupted)
      yield* TestClock.adjust("1 second")
      expect(yield* Fiber.join(late)).toMatchObject({ _tag: "TimeoutError", reason: "Response" })
      expect(yield* net.openSockets).toBe(0)
    })
  )

  const invalid: Array<[string, object, string]> = [
    ["secret", {}, "URL"],
    ["ftp://ann:secret@example.test", {}, "ws://"],
    ["ws://example.test", { maxMessageSize: 0 }, "maxMessageSize"],
    ["ws://example.test", { compres: true }, "compres is not known"],
    ["ws://example.test", { retry: false }, "retry is not known"],
    ["ws://example.test", { decompress: true }, "decompress is not known"],
    ["ws://example.test", { maxBodySize: 1 }, "maxBodySize is not known"],
    ["ws://example.test", { streamTimeout: 1 }, "streamTimeout is not known"],
    ["ws://example.test", { shutdownTimeout: 1 }, "shutdownTimeout is not known"],
    ["ws://example.test", { transport: "tcp" }, "transport is not known"],
    ["ws://example.test", { tls: { ca: 1 } }, "tls.ca"]
  ]
  for (const [url, options, text] of invalid) {
    it.scoped(`${url} with ${JSON.stringify(options)} is invalid`, () =>
      Effect.gen(function* () {
        const net = yield* network()
        const error = yield* Effect.flip(net.provide(WebSocket.connect(url, options)))
        expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining(text) })
        expect(inspect(error)).not.toContain("secret")
      })
    )
  }

  it.scoped("compress without the Zlib service says what to provide", () =>
    Effect.gen(function* () {
      const layer = Layer.provide(Http1.layer, (yield* MockSocket.make()).layer)
      const error = yield* Effect.flip(
        Effect.provide(WebSocket.connect("ws://example.test", { compress: true }), layer)
      )
      expect(error.message).toContain("NodeZlib.layer")
    })
  )
})

describe("upgrade", () => {
  it.scoped("a refusal carries its status and headers, and the connection stays usable", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const connection = yield* net.provide(Connection.open("http://example.test"))
      const peer = yield* net.accept
      const [error] = yield* both(
        Effect.flip(WebSocket.upgrade(connection, "/feed")),
        answerWith(peer, { status: 403, headers: { "x-why": "no" }, body: "denied" })
      )
      expect(error).toMatchObject({ _tag: "StreamError", reason: "Rejected", status: 403 })
      expect(error._tag === "StreamError" && error.headers?.get("x-why")).toBe("no")
      const [response] = yield* both(connection.get("/"), answerWith(peer, "fine"))
      expect(yield* response.text).toBe("fine")
    })
  )

  it.scoped("HTTP is refused while the WebSocket is open, Down names it, and the reconnect is HTTP", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const connection = yield* net.provide(Connection.open("http://example.test"))
      const [socket, server] = yield* both(WebSocket.upgrade(connection, "/feed"), net.acceptWebSocket())
      expect(yield* Effect.flip(connection.get("/"))).toMatchObject({ reason: "Upgraded", unprocessed: true })
      yield* server.peer.drop
      expect(yield* Effect.flip(socket.closed)).toMatchObject({ _tag: "DownError", reason: "Lost" })
      yield* TestClock.adjust("5 seconds")
      expect(Chunk.toArray(yield* Stream.runCollect(Stream.take(connection.events, 3)))).toMatchObject([
        { _tag: "Up" },
        { _tag: "Down", protocol: "ws" },
        { _tag: "Up", protocol: "http1" }
      ])
    })
  )

  it.scoped("options default to the connection's ws options, which the upgrade checks", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const connection = yield* net.provide(
        Connection.open("http://example.test", { ws: { compress: true, protocols: ["a"] } })
      )
      const [, { request }] = yield* both(
        WebSocket.upgrade(connection, "/", { protocols: ["b"] }),
        net.acceptWebSocket()
      )
      expect(request.headers.get("sec-websocket-protocol")).toBe("b")
      expect(request.headers.get("sec-websocket-extensions")).toContain("permessage-deflate")
      const faulty = yield* net.provide(Connection.open("http://example.test", { ws: { maxFragments: 0 } }))
      expect(yield* Effect.flip(WebSocket.upgrade(faulty, "/"))).toMatchObject({
        reason: "InvalidOptions",
        message: expect.stringContaining("ws.maxFragments")
      })
    })
  )

  it.scoped("closing the connection ends a WebSocket whose reader is paused, and its Scope closes at once", () =>
    Effect.gen(function* () {
      const net = yield* network()
      const connection = yield* net.provide(Connection.open("http://example.test"))
      const scope = yield* Scope.make()
      const [socket, server] = yield* both(
        Scope.extend(WebSocket.upgrade(connection, "/"), scope),
        net.acceptWebSocket()
      )
      yield* Effect.fork(Effect.replicateEffect(server.peer.send(frame(0x82, new Uint8Array(600_000))), 10))
      yield* settle
      yield* connection.close
      expect(yield* Effect.flip(socket.send("a"))).toMatchObject({ _tag: "DownError", reason: "Closed" })
      yield* Scope.close(scope, Exit.void)
      const { items, error } = yield* readAll(socket.messages)
      expect([items.length >= 2, error?.reason]).toEqual([true, "Closed"])
    })
  )
})
