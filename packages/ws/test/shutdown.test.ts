/** What `shutdown` on a connection does to the WebSockets on it. */
import { Server } from "node:net"
import { expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { NodeGun } from "@effect-gun/node"
import { Effect } from "effect"
import { WebSocketServer } from "ws"
import { advance, begin } from "../../../test/support/mock.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { readAll } from "./rig.js"
import { close, closePayload, frame, join, parse, sent } from "./wire.js"

const forEver = { shutdownTimeout: "1 hour", ws: { closingTimeout: "1 hour" } }

it.scopedLive("on HTTP/1.1 the server gets what was sent and then 1001, and its last messages are delivered", () =>
  Effect.gen(function* () {
    const { url, server } = yield* httpServer(undefined)
    const closed = new Promise((resolve) =>
      new WebSocketServer({ server }).on("connection", (client) =>
        client.on("close", resolve).on("message", (data) => client.send(`got ${data}`))
      )
    )
    const connection = yield* Connection.open(url, forEver)
    const socket = yield* WebSocket.upgrade(connection, "/")
    yield* socket.send("a")
    yield* connection.shutdown
    expect(yield* Effect.promise(() => closed)).toBe(1001)
    expect(yield* readAll(socket.messages)).toEqual({ items: ["got a"], error: undefined })
    expect(yield* Effect.flip(socket.send("b"))).toMatchObject({ reason: "Closed", unprocessed: true })
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("on HTTP/2 every WebSocket sends 1001", () =>
  Effect.gen(function* () {
    const { url, server } = yield* h2cServer(undefined, { settings: { enableConnectProtocol: true } })
    const frames = []
    server.on("stream", (stream) => {
      stream.on("error", () => {}).respond({ ":status": 200 })
      stream.on("data", (data) => {
        frames.push(...parse(data))
        stream.end(join(frame(0x81, "last"), close(1001)))
      })
    })
    const connection = yield* Connection.open(url, { ...forEver, protocols: ["http2"] })
    const sockets = yield* Effect.replicateEffect(WebSocket.upgrade(connection, "/"), 2)
    yield* connection.shutdown
    expect(frames).toEqual(Array(2).fill(sent(0x88, closePayload(1001, ""))))
    for (const { messages } of sockets) expect(yield* readAll(messages)).toEqual({ items: ["last"], error: undefined })
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scoped("a handshake that ends during a shutdown is closed at once", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const connection = yield* net.provide(Connection.open("http://example.test"))
    const opened = yield* begin(WebSocket.upgrade(connection, "/"))
    const shut = yield* begin(connection.shutdown)
    const server = yield* net.acceptWebSocket()
    yield* shut
    expect([yield* server.closed, yield* (yield* opened).closed]).toEqual(Array(2).fill({ code: 1001, reason: "" }))
  })
)

it.scoped("a server that does not answer holds a shutdown for closingTimeout only", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const connection = yield* net.provide(Connection.open("http://example.test"))
    const opened = yield* begin(WebSocket.upgrade(connection, "/", { closingTimeout: 100 }))
    yield* net.acceptWebSocket({ silent: true })
    const socket = yield* opened
    const shut = yield* begin(connection.shutdown)
    yield* advance(100)
    yield* shut
    expect((yield* Effect.flip(socket.closed)).message).toContain("ws.closingTimeout")
  })
)

it.scopedLive("a WebSocket that outlives a GOAWAY stays open though its connection cannot reconnect", () =>
  Effect.gen(function* () {
    const { url, server } = yield* h2cServer(undefined, { settings: { enableConnectProtocol: true } })
    server.on("stream", (stream) => {
      stream.on("error", () => {}).respond({ ":status": 200 })
      stream.once("data", (data) => stream.end(join(frame(0x81, `opcode ${data[0] & 15}`), close(1000))))
      Server.prototype.close.call(server)
      stream.session.goaway(0, stream.id)
    })
    const connection = yield* Connection.open(url, { protocols: ["http2"], retry: false })
    const socket = yield* WebSocket.upgrade(connection, "/")
    yield* Effect.flip(Effect.forever(Effect.zipRight(connection.awaitUp, Effect.sleep(1))))
    yield* socket.send("a")
    expect(yield* socket.receive).toBe("opcode 1")
  }).pipe(Effect.provide(NodeGun.layer))
)
