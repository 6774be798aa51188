import { Socket as Platform } from "@effect/platform"
import { NodeSocket as PlatformNode } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Stream } from "effect"
import { Connection, PlatformSocket, Tunnel } from "effect-gun"
import { NodeGun, NodeSocket } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { trusting } from "../../../test/support/certs.js"
import { answer, begin, bodyOf, connected, readHead, settle } from "../../../test/support/mock.js"
import { freePorts } from "../../../test/support/process.js"
import { PASSWORD, PROXY_KINDS, startProxy, USER } from "../../../test/support/proxies.js"
import { h2Server, httpServer, tcpServer } from "../../../test/support/servers.js"

const SWITCHING = "HTTP/1.1 101 Upgraded\r\nconnection: Upgrade\r\nupgrade: tcp\r\n\r\n"
const textOf = (stream) => Stream.mkString(Stream.decodeText(stream))

describe("an upgrade", () => {
  const upgraded = (following = "") =>
    Effect.gen(function* () {
      const opened = yield* connected()
      const tunnel = yield* begin(Tunnel.upgrade(opened.connection, "/attach", "tcp", { method: "POST", body: "{}" }))
      yield* opened.peer.expect(
        "POST /attach HTTP/1.1\r\nhost: example.test\r\nconnection: Upgrade\r\nupgrade: tcp\r\ncontent-length: 2\r\n\r\n{}"
      )
      yield* opened.peer.send(SWITCHING + following)
      return { ...opened, tunnel: yield* tunnel }
    })

  it.scoped("it gives the bytes that followed the head, half-closes, and then the connection comes back as HTTP", () =>
    Effect.gen(function* () {
      const { connection, peer, tunnel, network, events } = yield* upgraded("early ")
      expect((yield* Effect.flip(connection.get("/"))).reason).toBe("Upgraded")
      yield* tunnel.write("stdin")
      yield* tunnel.end
      yield* Effect.all([peer.expect("stdin"), peer.closed, peer.send("late"), peer.end])
      expect(yield* textOf(tunnel.stream)).toBe("early late")
      expect((yield* Effect.flip(tunnel.write("more")))._tag).toBe("DownError")
      const response = yield* begin(bodyOf(connection.get("/")))
      yield* answer(yield* network.accept, "http")
      expect([yield* response, events[1].protocol]).toEqual(["http", "tunnel"])
    })
  )

  it.scoped("it has back-pressure both ways, and a loss fails both after what had arrived", () =>
    Effect.gen(function* () {
      const { peer, tunnel } = yield* upgraded()
      let sent = 0
      let written = 0
      const piece = new Uint8Array(1 << 16)
      yield* begin(
        Effect.replicateEffect(
          Effect.map(peer.send(piece), () => sent++),
          50
        )
      )
      const writing = yield* begin(Effect.flip(Effect.forever(Effect.map(tunnel.write(piece), () => written++))))
      const arrived = sent
      expect([arrived < 10, written]).toEqual([true, 0])
      yield* peer.drop
      expect((yield* writing).reason).toBe("Lost")
      let size = 0
      const error = yield* Effect.flip(
        Stream.runForEach(tunnel.stream, (bytes) =>
          Effect.sync(() => {
            size += bytes.length
          })
        )
      )
      expect([error.reason, size]).toEqual(["Lost", arrived << 16])
    })
  )

  it.scoped(
    "a refusal carries the status and leaves the connection usable, and a 101 to something else is an error",
    () =>
      Effect.gen(function* () {
        const { connection, peer } = yield* connected()
        const refused = yield* begin(Effect.flip(Tunnel.upgrade(connection, "/", "tcp")))
        yield* answer(peer, { status: 404, body: "no such container" })
        expect(yield* refused).toMatchObject({ reason: "Rejected", status: 404 })
        const wrong = yield* begin(Effect.flip(Tunnel.upgrade(connection, "/", "other")))
        yield* Effect.zipRight(readHead(peer), peer.send(SWITCHING))
        expect((yield* wrong).reason).toBe("Protocol")
        expect((yield* Effect.flip(Tunnel.upgrade(connection, "/", "a\r\nb"))).reason).toBe("InvalidRequest")
      })
  )

  it.scoped("leaving the scope closes it", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const used = yield* begin(Effect.scoped(Tunnel.connect(connection, { host: "db.test", port: 5432 })))
      expect((yield* MockSocket.readRequest(peer)).path).toBe("db.test:5432")
      yield* peer.send("HTTP/1.1 200 OK\r\n\r\n")
      const tunnel = yield* used
      yield* settle
      yield* peer.closed
      expect((yield* Effect.flip(textOf(tunnel.stream))).reason).toBe("Closed")
    })
  )
})

it.scopedLive.each(PROXY_KINDS.slice(0, 4))("%s gives a tunnel, which works as a platform Socket", (kind) =>
  Effect.gen(function* () {
    const { url, hop } = yield* startProxy(kind)
    const { port } = yield* tcpServer((socket) => socket.pipe(socket), { allowHalfOpen: true })
    const connection = yield* Connection.open(url, { tls: hop.tls, protocols: hop.protocols })
    const headers = { "proxy-authorization": `Basic ${Buffer.from(`${USER}:${PASSWORD}`).toString("base64")}` }
    const socket = yield* Tunnel.toSocket(Tunnel.connect(connection, { host: "127.0.0.1", port }, { headers }))
    const large = "x".repeat(1 << 20)
    const piped = Stream.pipeThroughChannel(Stream.make("a", large, "z"), Platform.toChannel(socket))
    // Effect 4 reports even a normal close as a failure.
    const echoed = yield* textOf(
      Stream.catchAll(piped, (error) => (error.reason.code === 1000 ? Stream.empty : Stream.fail(error)))
    )
    expect(echoed === `a${large}z`).toBe(true)
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("connections run over platform Sockets, with TLS and ALPN on top", () =>
  Effect.gen(function* () {
    const mirror = (request, response) => request.pipe(response.writeHead(200, { version: request.httpVersion }))
    const body = "x".repeat(1 << 20)
    for (const [serve, version] of [
      [httpServer, "1.1"],
      [h2Server, "2.0"]
    ]) {
      const { url } = yield* serve(mirror)
      const connection = yield* Connection.open(url, trusting(url))
      const response = yield* connection.post("/", { body })
      expect([response.headers.get("version"), (yield* response.text) === body]).toEqual([version, true])
    }
    const [port] = yield* Effect.promise(() => freePorts(1))
    const closed = yield* Connection.open({ host: "127.0.0.1", port }, { retry: false })
    expect((yield* Effect.flip(closed.awaitUp)).reason).toBe("Unreachable")
  }).pipe(
    Effect.provide(
      NodeGun.layerWithoutSocket.pipe(
        Layer.provide(PlatformSocket.layer(PlatformNode.makeNet)),
        Layer.provide(NodeSocket.layer)
      )
    )
  )
)
