import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { noise, same } from "../../packages/ws/test/wire.js"
import { ca } from "../support/certs.js"
import { h2Server } from "../support/servers.js"
import { dialogue } from "../support/webSocketDialogue.js"
import { attachEcho, attachHttp2Echo } from "../support/webSocketServers.js"

const provide = Effect.provide(NodeGun.layer)
const tls = { ca }

const extendedConnect = Effect.tap(h2Server(undefined, { settings: { enableConnectProtocol: true } }), ({ server }) =>
  attachHttp2Echo(server)
)

it.scopedLive("several WebSockets, compressed or not, share one connection with requests", () =>
  Effect.gen(function* () {
    const { url, accepted } = yield* extendedConnect
    const connection = yield* Connection.open(url, { tls, ws: { protocols: ["echo"] } })
    const sockets = yield* Effect.forEach([false, true, true], (compress) =>
      WebSocket.upgrade(connection, "/", { compress })
    )
    expect(sockets).toMatchObject(
      [false, true, true].map((compressed) => ({ status: 200, protocol: "echo", compressed }))
    )
    expect(yield* Effect.flip(WebSocket.upgrade(connection, "/refused"))).toMatchObject({
      reason: "Rejected",
      status: 403
    })
    yield* Effect.forEach(sockets, dialogue, { concurrency: "unbounded" })
    expect(yield* (yield* connection.get("/")).text).toBe("plain")
    expect(accepted()).toBe(1)
  }).pipe(provide)
)

it.scopedLive("a WebSocket that nobody reads does not hold up its neighbour", () =>
  Effect.gen(function* () {
    const connection = yield* Connection.open((yield* extendedConnect).url, { tls })
    const [unread, busy] = yield* Effect.replicateEffect(WebSocket.upgrade(connection, "/"), 2)
    const message = noise(500_000)
    yield* Effect.replicateEffect(unread.send(message), 40)
    yield* dialogue(busy)
    const echoes = yield* Effect.replicateEffect(unread.receive, 40)
    expect(echoes.every((each) => same(each, message))).toBe(true)
    yield* unread.close()
    expect(yield* unread.closed).toMatchObject({ code: 1000 })
  }).pipe(provide)
)

it.scopedLive("losing the connection is a DownError for each of its WebSockets", () =>
  Effect.gen(function* () {
    const { url, sockets } = yield* extendedConnect
    const connection = yield* Connection.open(url, { tls })
    const opened = yield* Effect.replicateEffect(WebSocket.upgrade(connection, "/"), 2)
    for (const socket of sockets) socket.destroy()
    for (const socket of opened)
      expect(yield* Effect.flip(socket.closed)).toMatchObject({ _tag: "DownError", code: 1006 })
  }).pipe(provide)
)

it.scopedLive("connect works against a server that speaks only HTTP/2", () =>
  Effect.gen(function* () {
    const socket = yield* WebSocket.connect((yield* extendedConnect).url.replace("https", "wss"), {
      tls,
      compress: true
    })
    expect(socket.status).toBe(200)
    yield* dialogue(socket)
  }).pipe(provide)
)

it.scopedLive("without extended CONNECT, upgrade names the cause and connect uses HTTP/1.1", () =>
  Effect.gen(function* () {
    const { url, server, accepted } = yield* h2Server(undefined, { allowHTTP1: true })
    attachEcho(server)
    expect((yield* WebSocket.connect(url, { tls })).status).toBe(101)
    expect(accepted()).toBe(1)
    const error = yield* Effect.flip(WebSocket.upgrade(yield* Connection.open(url, { tls }), "/"))
    expect(error).toMatchObject({ _tag: "StreamError", reason: "Unsupported", unprocessed: true })
    expect(error.message).toContain("CONNECT")
  }).pipe(provide)
)

it.scopedLive("connect names the cause when a server speaks only HTTP/2, without extended CONNECT", () =>
  Effect.gen(function* () {
    const { url } = yield* h2Server(undefined)
    expect(yield* Effect.flip(WebSocket.connect(url, { tls }))).toMatchObject({ reason: "Unsupported" })
  }).pipe(provide)
)
