/** No message is lost or changed: not before a failure, by a timeout around a read, or by reuse of a sent buffer. */
import { createHash } from "node:crypto"
import { describe, expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { NodeGun } from "@effect-gun/node"
import { Effect, Option, Schedule } from "effect"
import { MockSocket } from "effect-gun/testing"
import { WebSocketServer } from "ws"
import { readSocket } from "#effect/socket"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { WebSocket } from "../src/index.js"
import { both, network } from "./network.js"
import { readAll, settle } from "./rig.js"
import { bytes, frame, hex, join } from "./wire.js"

const URL = "ws://example.test"
const numbered = (count, size) => Array.from({ length: count }, (_, at) => String(at).padEnd(size))
const wireOf = (texts) => join(...texts.map((text) => frame(0x81, text)))

/** Accepts a handshake, with `behind` in the same read as the answer. */
const accept = (net, behind) =>
  Effect.gen(function* () {
    const peer = yield* net.accept
    const key = (yield* MockSocket.readRequest(peer)).headers.get("sec-websocket-key")
    const proof = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64")
    const head = `HTTP/1.1 101 OK\r\nupgrade: websocket\r\nconnection: upgrade\r\nsec-websocket-accept: ${proof}\r\n\r\n`
    yield* peer.send(join(bytes(head), behind))
    return peer
  })

const late = (open) => Effect.flatMap(Effect.zipLeft(open, settle), ({ messages }) => readAll(messages))

const readers = {
  connect: late(WebSocket.connect(URL)),
  upgrade: late(Effect.flatMap(Connection.open(URL), (connection) => WebSocket.upgrade(connection, "/"))),
  reconnecting: late(WebSocket.reconnecting(URL, { retry: Schedule.stop })),
  toSocket: Effect.gen(function* () {
    const items = []
    const socket = yield* WebSocket.toSocket(WebSocket.connect(URL))
    const reader = { onOpen: Effect.void, onData: (message) => items.push(message), room: Effect.void }
    const { cause, reason } = yield* Effect.flip(readSocket(socket, reader))
    return { items, error: reason.cause ?? cause }
  })
}

describe.each(Object.keys(readers))("%s", (reader) => {
  it.scoped.each([
    ["a reset", "Lost", 3, (peer) => peer.drop],
    ["a hang-up", "PeerClosed", 3, (peer) => peer.end],
    ["a bad frame", "Protocol", 3, (peer) => peer.send(hex("8300"))],
    ["a reset behind more than the inbox holds", "Lost", 60, (peer) => peer.drop]
  ])("%s right after the handshake", ([, reason, count, fail]) =>
    Effect.gen(function* () {
      const net = yield* network()
      const texts = numbered(count, 60_000)
      const [{ items, error }] = yield* both(net.provide(readers[reader]), Effect.tap(accept(net, wireOf(texts)), fail))
      expect([items.map(Number), error.reason]).toEqual([texts.map(Number), reason])
    })
  )
})

it.scoped("a reconnecting WebSocket that is left keeps all that a lost socket had brought", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const texts = numbered(90, 60_000)
    const feed = yield* Effect.gen(function* () {
      const feed = yield* net.provide(WebSocket.reconnecting(URL))
      yield* (yield* accept(net, wireOf(texts))).drop
      return yield* Effect.as(settle, feed)
    }).pipe(Effect.scoped)
    const { items, error } = yield* readAll(feed.messages)
    expect([items.map(Number), error]).toEqual([texts.map(Number), undefined])
  })
)

it.scopedLive.each([
  ["a reset stream", (stream) => stream.close(2)],
  ["a GOAWAY with an error", (stream) => stream.session.destroy(2)]
])("on HTTP/2, %s", ([, fail]) =>
  Effect.gen(function* () {
    const { url, server } = yield* h2cServer(undefined, { settings: { enableConnectProtocol: true } })
    server.on("stream", (stream) => {
      stream.on("error", () => {}).respond({ ":status": 200 })
      stream.write(wireOf([..."abc"]), () => fail(stream))
    })
    const socket = yield* WebSocket.upgrade(yield* Connection.open(url, { protocols: ["http2"] }), "/")
    const failure = yield* Effect.flip(socket.closed)
    expect(yield* readAll(socket.messages)).toEqual({ items: [..."abc"], error: failure })
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("a receive that keeps losing to a timeout misses no message, in a busy program", () =>
  Effect.gen(function* () {
    const { url, server } = yield* httpServer(undefined)
    const texts = numbered(40, 1)
    new WebSocketServer({ server }).on("connection", (client) => {
      const sendFrom = (at) =>
        client.send(texts[at], () => at + 1 < texts.length && setTimeout(sendFrom, at % 4, at + 1))
      sendFrom(0)
    })
    const socket = yield* WebSocket.connect(url)
    yield* Effect.forkScoped(Effect.forever(Effect.yieldNow()))
    const seen = []
    while (seen.at(-1) !== texts.at(-1)) seen.push(...Option.toArray(yield* Effect.timeoutOption(socket.receive, 1)))
    expect(seen).toEqual(texts)
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive.each([
  [1000, false],
  [100_000, false],
  [1_500_000, false],
  [100_000, true]
])("a buffer of %i bytes can be filled again after each send (compress: %s)", ([size, compress]) =>
  Effect.gen(function* () {
    const { url, server } = yield* httpServer(undefined)
    const whole = []
    new WebSocketServer({ server, perMessageDeflate: true }).on("connection", (client) =>
      client.on("message", (data) => whole.push(data.equals(Buffer.alloc(size, whole.length))))
    )
    const socket = yield* WebSocket.connect(url, { compress })
    const buffer = new Uint8Array(size)
    for (let fill = 0; fill < 12; fill++) yield* socket.send(buffer.fill(fill))
    buffer.fill(0xff)
    yield* socket.close()
    expect(whole).toEqual(Array(12).fill(true))
  }).pipe(Effect.provide(NodeGun.layer))
)
