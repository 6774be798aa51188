import { once } from "node:events"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { noise, same } from "../../packages/ws/test/wire.js"
import { ca } from "../support/certs.js"
import { nginx } from "../support/nginx.js"
import { dialogue } from "../support/webSocketDialogue.js"
import { pythonServer, wsServer } from "../support/webSocketServers.js"

const provide = Effect.provide(NodeGun.layer)

const offers: Array<WebSocket.ConnectOptions["compress"]> = [
  false,
  true,
  { clientNoContextTakeover: true, serverNoContextTakeover: true, threshold: 0 },
  { clientMaxWindowBits: 9, serverMaxWindowBits: 9, threshold: 0 },
  { clientMaxWindowBits: 12, serverNoContextTakeover: true, level: 1 }
]

const servers = {
  ws: wsServer(),
  "ws, demanding small windows": wsServer({ perMessageDeflate: { serverMaxWindowBits: 9, clientMaxWindowBits: 9 } }),
  "python3-websockets": pythonServer("websockets"),
  "python3-websockets, demanding a window of 8 bits": pythonServer("websockets", { client_max_window_bits: 8 }),
  "python3-autobahn": pythonServer("autobahn"),
  "python3-autobahn, demanding no context takeover": pythonServer("autobahn", { request_no_context_takeover: true })
}

for (const [name, server] of Object.entries(servers)) {
  describe(name, () => {
    for (const compress of name.includes("demanding") ? [true] : offers) {
      it.scopedLive(`talks with compress: ${JSON.stringify(compress)}`, () =>
        Effect.gen(function* () {
          const { url } = yield* server
          const socket = yield* WebSocket.connect(url, { compress, protocols: ["other", "echo"] })
          expect(socket).toMatchObject({ protocol: "echo", compressed: compress !== false })
          yield* dialogue(socket)
        }).pipe(provide)
      )
    }

    it.scopedLive("answers our ping and our close", () =>
      Effect.gen(function* () {
        const socket = yield* WebSocket.connect((yield* server).url, { controlFrames: true })
        yield* socket.send({ _tag: "Ping", data: noise(9) })
        expect(yield* socket.receive).toEqual({ _tag: "Pong", data: noise(9) })
        yield* socket.close(1000, "done")
        expect(yield* socket.closed).toMatchObject({ code: 1000 })
      }).pipe(provide)
    )
  })
}

for (const compress of [false, true]) {
  it.scopedLive(`nginx, which prefers h2, proxies a WebSocket over TLS with compress: ${compress}`, () =>
    Effect.gen(function* () {
      const { port } = yield* wsServer()
      const { https } = yield* nginx({
        server: `location / {
          proxy_pass http://127.0.0.1:${port}; proxy_http_version 1.1;
          proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
        }`
      })
      const socket = yield* WebSocket.connect(https.replace("https", "wss"), { tls: { ca }, compress })
      expect(socket).toMatchObject({ status: 101, compressed: compress })
      yield* dialogue(socket)
    }).pipe(provide)
  )

  it.scopedLive(`16 MiB goes there and back with compress: ${compress}`, () =>
    Effect.gen(function* () {
      const socket = yield* WebSocket.connect((yield* wsServer()).url, { compress })
      const message = noise(16 * 1024 * 1024)
      yield* socket.send(message)
      expect(same(yield* socket.receive, message)).toBe(true)
    }).pipe(provide)
  )
}

it.scopedLive("distinct long messages on several sockets at once arrive unchanged", () =>
  Effect.gen(function* () {
    const { url } = yield* wsServer()
    const source = noise(200_000)
    const exchange = (lane: number) =>
      Effect.gen(function* () {
        const socket = yield* WebSocket.connect(url)
        const messages = Array.from({ length: 200 }, (_, at) => source.subarray(lane * 200 + at, 20_000 + at * 900))
        yield* Effect.fork(Effect.forEach(messages, (message) => socket.send(message)))
        for (const message of messages) expect(same(yield* socket.receive, message)).toBe(true)
      })
    yield* Effect.forEach([0, 1, 2], exchange, { concurrency: "unbounded" })
  }).pipe(provide)
)

it.scopedLive("a message sent just before the Scope closes arrives whole, and then close code 1000", () =>
  Effect.gen(function* () {
    const { url, webSockets } = yield* wsServer()
    const seen = new Promise((resolve) =>
      webSockets.on("connection", (client) => resolve(Promise.all([once(client, "message"), once(client, "close")])))
    )
    yield* Effect.scoped(Effect.flatMap(WebSocket.connect(url), (socket) => socket.send(new Uint8Array(20_000_000))))
    const [[message], [code]] = (yield* Effect.promise(() => seen)) as [[Buffer], [number]]
    expect([message.length, code]).toEqual([20_000_000, 1000])
  }).pipe(provide)
)

it.scopedLive("a sender that is blocked beside a paused reader fails when the server dies", () =>
  Effect.gen(function* () {
    const { url, webSockets } = yield* wsServer()
    webSockets.on("connection", (client) => {
      let count = 0
      client.on("message", () => ++count === 200 && client.terminate())
    })
    const socket = yield* WebSocket.connect(url)
    const sending = yield* Effect.fork(Effect.flip(Effect.repeatN(socket.send(new Uint8Array(100_000)), 5000)))
    expect(yield* Fiber.join(sending)).toMatchObject({ _tag: "DownError" })
    expect(yield* Effect.flip(Stream.runDrain(socket.messages))).toMatchObject({ _tag: "DownError", code: 1006 })
  }).pipe(provide)
)

it.scopedLive("a server sees close code 1009 for a message over the limit", () =>
  Effect.gen(function* () {
    const { url, webSockets } = yield* wsServer()
    const closed = new Promise((resolve) => webSockets.on("connection", (client) => client.on("close", resolve)))
    const socket = yield* WebSocket.connect(url, { maxMessageSize: 1000 })
    yield* socket.send(new Uint8Array(2_000_000))
    expect(yield* Effect.flip(socket.receive)).toMatchObject({ reason: "Limit" })
    expect(yield* Effect.promise(() => closed)).toBe(1009)
  }).pipe(provide)
)

it.scopedLive("a connection serves HTTP, then a WebSocket, then HTTP again", () =>
  Effect.gen(function* () {
    const connection = yield* Connection.open((yield* wsServer()).url)
    const get = Effect.flatMap(connection.get("/"), (response) => response.text)
    expect(yield* get).toBe("plain")
    yield* Effect.scoped(Effect.flatMap(WebSocket.upgrade(connection, "/"), dialogue))
    expect(yield* get).toBe("plain")
  }).pipe(provide)
)
