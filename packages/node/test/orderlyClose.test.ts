/** What was accepted for sending reaches a peer that is busy when the Scope closes. */
import * as http2 from "node:http2"
import * as net from "node:net"
import { Duplex } from "node:stream"
import * as tls from "node:tls"
import { Socket as Platform } from "@effect/platform"
import { NodeSocket as PlatformNode } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Connection, PlatformSocket, Pool, Tunnel } from "@effect-gun/core"
import { Cause, Effect, Fiber, Layer, Stream } from "effect"
import { afterEach, vi } from "vitest"
import { readSocket, writerOf } from "#effect/socket"
import { ca, loopback } from "../../../test/support/certs.js"
import { PROXY_KINDS, startProxy } from "../../../test/support/proxies.js"
import { listen, tcpServer } from "../../../test/support/servers.js"
import { withLog } from "../../ws/test/warnings.js"
import { NodeGun, NodeSocket } from "../src/index.js"
import { NodeStream } from "../src/internal/nodeStream.js"

const SWITCHING = "HTTP/1.1 101 \r\nupgrade: raw\r\nconnection: upgrade\r\n\r\n"
const SIZE = 600_000
const PIECE = new Uint8Array(20_000)

/** A peer that accepts with `answer`, is busy for a while, and then counts what it reads until the stream is over. */
const busyPeer = (kind, { answer = SWITCHING, chatter = 0 } = {}) =>
  Effect.gen(function* () {
    const over = yield* Effect.makeLatch()
    const seen = { size: 0, ended: false }
    const count = (stream) => {
      if (chatter > 0) stream.write(new Uint8Array(chatter))
      stream.on("data", (bytes) => {
        seen.size += bytes.length
      })
      stream.on("end", () => {
        seen.ended = true
        stream.end()
        over.unsafeOpen()
      })
      stream.on("error", () => {}).on("close", () => over.unsafeOpen())
      stream.pause()
      setTimeout(() => stream.resume(), 60)
    }
    const onSocket = (socket) =>
      socket.once("data", (first) => {
        seen.size = first.length - first.indexOf("\r\n\r\n") - 4
        socket.write(answer)
        count(socket)
      })
    const onStream = (stream) => {
      stream.respond({ ":status": 200 }, { endStream: answer !== SWITCHING })
      count(stream)
    }
    const server = {
      tcp: () => net.createServer({ allowHalfOpen: true }, onSocket),
      tls: () => tls.createServer({ ...loopback, allowHalfOpen: true }, onSocket),
      h2: () =>
        http2.createSecureServer({ ...loopback, settings: { enableConnectProtocol: true } }).on("stream", onStream)
    }[kind]()
    const { port } = yield* listen(server)
    return { url: `${kind === "tcp" ? "http" : "https"}://127.0.0.1:${port}`, seen: Effect.as(over.await, seen) }
  })

const upgrade = (url, options?) =>
  Effect.flatMap(
    Connection.open(url, { retry: false, ...(url.startsWith("https") && { tls: { ca } }), ...options }),
    (connection) => Tunnel.upgrade(connection, "/", "raw")
  )
const fill = (write) => Effect.replicateEffect(write(PIECE), SIZE / PIECE.length)
const use = (effect, layer = NodeGun.layer) => Effect.provide(Effect.scoped(effect), layer)
const WHOLE = { size: SIZE, ended: true }

afterEach(() => void vi.useRealTimers())

describe.each(["tcp", "tls", "h2"])("over %s", (kind) => {
  it.scopedLive.each(["no proxy", ...(kind === "h2" ? PROXY_KINDS.slice(3, 4) : PROXY_KINDS.slice(1, 5))])(
    "leaving a tunnel's Scope with input unread delivers every write, with %s",
    (through) =>
      Effect.gen(function* () {
        const peer = yield* busyPeer(kind, { chatter: 1 << 20 })
        const proxy = through === "no proxy" ? undefined : (yield* startProxy(through)).hop
        yield* use(Effect.flatMap(upgrade(peer.url, { proxy }), (tunnel) => fill(tunnel.write)))
        expect(yield* peer.seen).toEqual(WHOLE)
      })
  )

  it.scopedLive("a CloseEvent follows every write", () =>
    Effect.gen(function* () {
      const peer = yield* busyPeer(kind)
      yield* use(
        Effect.gen(function* () {
          const socket = yield* Tunnel.toSocket(upgrade(peer.url))
          const running = yield* Effect.fork(
            readSocket(socket, { onOpen: Effect.void, onData: () => {}, room: Effect.void })
          )
          const write = yield* writerOf(socket)
          yield* Effect.all([fill(write), write(new Platform.CloseEvent()), Fiber.join(running)])
        })
      )
      expect(yield* peer.seen).toEqual(WHOLE)
    })
  )

  it.scopedLive("a tunnel over a platform Socket is flushed too", () =>
    Effect.gen(function* () {
      const peer = yield* busyPeer(kind)
      const sockets = Layer.provide(PlatformSocket.layer(PlatformNode.makeNet), NodeSocket.layer)
      const writing = Effect.flatMap(upgrade(peer.url), (tunnel) => fill(tunnel.write))
      yield* use(writing, Layer.provide(NodeGun.layerWithoutSocket, sockets))
      expect(yield* peer.seen).toEqual(WHOLE)
    })
  )

  it.scopedLive.each(["leaving a pool", "shutdown"])("an upload that was accepted early is finished by %s", (how) =>
    Effect.gen(function* () {
      const peer = yield* busyPeer(kind, { answer: "HTTP/1.1 202 \r\ncontent-length: 0\r\n\r\n" })
      const body = new Uint8Array(16 << 20)
      const options = kind === "tcp" ? {} : { tls: { ca } }
      yield* use(
        how === "shutdown"
          ? Effect.flatMap(Connection.open(peer.url, options), (api) =>
              Effect.all([api.put("/", { body }), api.shutdown])
            )
          : Effect.flatMap(Pool.make(options), (pool) => pool.put(peer.url, { body }))
      )
      expect(yield* peer.seen).toEqual({ size: body.length, ended: true })
    })
  )
})

it.scopedLive.each(["http/1.1", "h2"])("an idle %s connection closes with close_notify", (alpn) =>
  Effect.gen(function* () {
    const over = yield* Effect.makeLatch()
    let last = Buffer.alloc(0)
    const server = http2.createSecureServer({ ...loopback, allowHTTP1: true, maxVersion: "TLSv1.2" }, (_, out) =>
      out.end()
    )
    const origin = yield* listen(server)
    const relay = yield* tcpServer((client) => {
      client.pipe(net.connect(origin.port, "127.0.0.1").on("error", () => {})).pipe(client)
      client.on("close", () => over.unsafeOpen())
      client.on("data", (bytes) => {
        last = Buffer.concat([last, bytes])
      })
    })
    const protocols = [alpn === "h2" ? "http2" : "http1"]
    yield* use(
      Effect.flatMap(Pool.make({ tls: { ca }, protocols }), (pool) => pool.get(`https://127.0.0.1:${relay.port}`))
    )
    yield* over.await
    // TLS 1.2 shows the type of each record, and 21 is an alert.
    while (last.length > 5 + last.readUInt16BE(3)) last = last.subarray(5 + last.readUInt16BE(3))
    expect(last[0]).toBe(21)
  })
)

describe("leaving a tunnel whose peer is behind", () => {
  /** Writes and leaves. The peer reads nothing, and calls `behave` once the client waits for it. */
  const leaving = (behave) =>
    Effect.gen(function* () {
      let peer: net.Socket
      const { url } = yield* tcpServer(
        (socket) => {
          peer = socket.setNoDelay().once("data", () => socket.pause().write(SWITCHING))
        },
        { allowHalfOpen: true }
      )
      const writing = Effect.flatMap(upgrade(url), (tunnel) => tunnel.write(new Uint8Array(60_000)))
      const written = yield* Effect.makeLatch()
      const left = yield* Effect.fork(Effect.exit(use(Effect.zipRight(writing, written.open))))
      yield* written.await
      yield* Effect.promise(() => behave(peer))
      return yield* Fiber.join(left)
    })
  const turn = () => new Promise((resolve) => setImmediate(resolve))

  it.scopedLive("waits beyond 5 s while the peer shows progress", () =>
    Effect.gen(function* () {
      vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] })
      let size = 0
      const exit = yield* leaving(async (peer) => {
        for (let second = 0; second < 10; second++) {
          await new Promise((resolve) => peer.write("ack", resolve))
          for (let count = 0; count < 5; count++) await turn()
          vi.advanceTimersByTime(1000)
        }
        for await (const bytes of peer) size += bytes.length
      })
      expect([exit._tag, size]).toEqual(["Success", 60_000])
    })
  )

  it.scopedLive("is no success if the peer resets", () =>
    Effect.gen(function* () {
      const exit = yield* leaving(async (peer) => peer.resetAndDestroy())
      expect(Cause.squash(exit.cause).message).toContain("before the peer had read all")
    })
  )
})

describe("a peer that neither reads nor hangs up", () => {
  const deafPeer = tcpServer((socket) => socket.once("data", () => socket.pause().write(SWITCHING)), {
    allowHalfOpen: true
  })
  const stopTimers = () => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] })

  it.scopedLive.each(["", "a few bytes"])("is not waited for when %j has left", (text) =>
    Effect.gen(function* () {
      const { url } = yield* deafPeer
      stopTimers()
      const tunnel = yield* use(Effect.tap(upgrade(url), (opened) => opened.write(text)))
      expect((yield* Effect.flip(Stream.runDrain(tunnel.stream))).reason).toBe("Closed")
    })
  )

  it.scopedLive("is not waited for by a writer that fails while it is held up", () =>
    Effect.gen(function* () {
      const { url } = yield* deafPeer
      stopTimers()
      const givingUp = Effect.flatMap(upgrade(url), (tunnel) =>
        Effect.all([Effect.fork(tunnel.write(new Uint8Array(32 << 20))), Effect.yieldNow(), Effect.fail("gave up")])
      )
      expect(yield* Effect.flip(use(givingUp))).toBe("gave up")
    })
  )

  it("gets 2 s to end first, from a stream that is to end last", () => {
    stopTimers()
    const stream = new NodeStream(new Duplex({ read() {}, write() {} }))
    stream.endLast()
    stream.close("peer", () => {})
    vi.advanceTimersByTime(1999)
    expect(stream.duplex.writableEnded).toBe(false)
    vi.advanceTimersByTime(1)
    expect(stream.duplex.writableEnded).toBe(true)
  })

  it.scopedLive("has its stalled upload logged by a Scope that fails, however long shutdownTimeout is", () =>
    withLog(function* (lines) {
      const accepted = "HTTP/1.1 202 \r\ncontent-length: 0\r\n\r\n"
      const { url } = yield* tcpServer((socket) => socket.once("data", () => socket.pause().write(accepted)))
      vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] })
      const answered = yield* Effect.makeLatch()
      const left = yield* Pool.make({ shutdownTimeout: false }).pipe(
        Effect.flatMap((pool) => pool.put(url, { body: new Uint8Array(32 << 20) })),
        Effect.zipRight(answered.open),
        Effect.zipRight(Effect.fail("own")),
        Effect.scoped,
        Effect.provide(NodeGun.layer),
        Effect.flip,
        Effect.fork
      )
      yield* answered.await
      const ticking = setInterval(() => vi.advanceTimersByTime(1000), 1)
      const error = yield* Effect.ensuring(
        Fiber.join(left),
        Effect.sync(() => clearInterval(ticking))
      )
      expect([error, lines]).toEqual(["own", [expect.stringContaining("it made no progress for 30000 ms")]])
    })
  )

  it.each([
    ["none", 250],
    ["queue", 5000],
    ["peer", 5000]
  ])("holds up a close with the linger %s for %i ms", (linger, millis) => {
    stopTimers()
    const stream = new NodeStream(new Duplex({ read() {}, write() {} }))
    const done = vi.fn()
    stream.write(PIECE)
    stream.close(linger, done)
    vi.advanceTimersByTime(millis - 1)
    expect(done).not.toHaveBeenCalled()
    vi.advanceTimersByTime(2)
    expect([done.mock.calls.length, stream.duplex.destroyed]).toEqual([1, true])
  })
})
