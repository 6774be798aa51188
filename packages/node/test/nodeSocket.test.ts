import { createHash, randomBytes } from "node:crypto"
import * as http from "node:http"
import { join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Schedule, Stream } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca, issue } from "../../../test/support/certs.js"
import { bodyOf } from "../../../test/support/mock.js"
import { freePorts, tempFolder } from "../../../test/support/process.js"
import { toLoopback } from "../../../test/support/proxies.js"
import { httpServer, httpsServer, listen, tcpServer } from "../../../test/support/servers.js"

const open = (target, options?) => Effect.provide(Connection.open(target, options), NodeGun.layer)
const fetchText = (target, options?) =>
  Effect.flatMap(open(target, options), (connection) => bodyOf(connection.get("/")))
const failure = (target, options?) => Effect.flip(fetchText(target, { retry: false, ...options }))
const sayServername = (request, response) => response.end(String(request.socket.servername))

describe("TCP", () => {
  it.scopedLive("a Unix socket serves requests", () =>
    Effect.gen(function* () {
      const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), (made) => Effect.sync(made.remove))
      const path = join(folder.path, "http.sock")
      yield* listen(
        http.createServer((request, response) => response.end(request.headers.host)),
        { path }
      )
      expect(yield* fetchText(path)).toBe("localhost")
      expect((yield* failure({ path: `${path}.missing` })).reason).toBe("Refused")
    })
  )

  it.scopedLive("lookup, localAddress and keepalive are used", () =>
    Effect.gen(function* () {
      const { port } = yield* httpServer((request, response) =>
        response.end(`${request.headers.host} ${request.socket.remoteAddress}`)
      )
      const tcp = { lookup: toLoopback, localAddress: "127.0.0.2", keepalive: "30 seconds" }
      expect(yield* fetchText({ host: "app.test", port }, { tcp })).toBe(`app.test:${port} 127.0.0.2`)
    })
  )

  it.scopedLive("a closed port is Refused", () =>
    Effect.gen(function* () {
      const [port] = yield* Effect.promise(() => freePorts(1))
      expect(yield* failure({ host: "127.0.0.1", port })).toMatchObject({
        reason: "Refused",
        cause: { code: "ECONNREFUSED" }
      })
    })
  )

  it.scopedLive.each([
    ["fails", (_host, _options, callback) => callback(new Error("no such name"))],
    ["finds nothing", (_host, _options, callback) => callback(null, [])],
    ["throws", () => JSON.parse("")]
  ])("a lookup that %s is a Dns error", ([, lookup]) =>
    Effect.map(failure("http://app.test", { tcp: { lookup } }), (error) => expect(error.reason).toBe("Dns"))
  )

  it.scopedLive("connectTimeout covers a lookup and a TLS handshake that never answer", () =>
    Effect.gen(function* () {
      const { port } = yield* tcpServer(() => {})
      const timedOut = { _tag: "TimeoutError", message: expect.stringContaining("connectTimeout") }
      expect(yield* failure("http://app.test", { connectTimeout: 20, tcp: { lookup: () => {} } })).toMatchObject(
        timedOut
      )
      expect(yield* failure(`https://127.0.0.1:${port}`, { connectTimeout: 20 })).toMatchObject(timedOut)
    })
  )

  it.scopedLive("a reset ends a close-delimited body with an error", () =>
    Effect.gen(function* () {
      const { url, sockets } = yield* tcpServer((socket) =>
        socket.once("data", () => socket.write("HTTP/1.1 200 OK\r\n\r\npart"))
      )
      const response = yield* (yield* open(url)).get("/")
      for (const socket of sockets) socket.resetAndDestroy()
      expect(yield* Effect.flip(response.text)).toMatchObject({ _tag: "DownError", reason: "Lost" })
    })
  )
})

describe("TLS", () => {
  it.scopedLive("a name is sent as SNI, and an IP literal is verified without it", () =>
    Effect.gen(function* () {
      const { url, port } = yield* httpsServer(sayServername)
      expect(yield* fetchText(url, { tls: { ca } })).toBe("false")
      expect(yield* fetchText(`https://localhost:${port}`, { tls: { ca: [Buffer.from(ca)] } })).toBe("localhost")
    })
  )

  it.scopedLive("an unknown authority, a wrong name and a wrong address are refused, once", () =>
    Effect.gen(function* () {
      const { url, port, accepted } = yield* httpsServer(sayServername, yield* Effect.promise(() => issue("app.test")))
      const retry = Schedule.recurs(3)
      expect((yield* failure(url, { retry, tls: { servername: "app.test" } })).reason).toBe("Certificate")
      expect((yield* failure(url, { retry, tls: { ca } })).reason).toBe("Certificate")
      expect(
        (yield* failure(`https://other.test:${port}`, { retry, tls: { ca }, tcp: { lookup: toLoopback } })).reason
      ).toBe("Certificate")
      expect(accepted()).toBe(3)
      expect(yield* fetchText(url, { tls: { ca, servername: "app.test" } })).toBe("app.test")
      expect(yield* fetchText(url, { tls: { rejectUnauthorized: false } })).toBe("false")
    })
  )

  it.scopedLive.each(["TLSv1.2", "TLSv1.3"])("a client certificate is presented on %s", (maxVersion) =>
    Effect.gen(function* () {
      const client = yield* Effect.promise(() => issue("client.test"))
      const { url } = yield* httpsServer(
        (request, response) => response.end(request.socket.getPeerCertificate().subject.CN),
        {
          ca,
          requestCert: true,
          maxVersion
        }
      )
      expect(yield* fetchText(url, { tls: { ca, cert: client.cert, key: Redacted.make(client.key) } })).toBe(
        "client.test"
      )
    })
  )

  it.scopedLive("a server's demand for a client certificate is not retried", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* httpsServer(sayServername, { ca, requestCert: true })
      const connection = yield* open(url, { tls: { ca }, retry: Schedule.recurs(3) })
      yield* Stream.runDrain(connection.events)
      expect((yield* Effect.flip(connection.get("/"))).reason).toBe("Certificate")
      expect(accepted()).toBe(1)
    })
  )

  it.scopedLive("a server that does not speak TLS, and a key that is no key, are told apart", () =>
    Effect.gen(function* () {
      const { port } = yield* httpServer(sayServername)
      const target = `https://127.0.0.1:${port}`
      const plain = yield* failure(target)
      expect(plain.reason).toBe("Tls")
      expect(plain.message).not.toContain("\n")
      expect((yield* failure(target, { tls: { key: "no", cert: "no" } })).reason).toBe("InvalidOptions")
    })
  )
})

describe.each([
  ["TCP", httpServer],
  ["TLS", httpsServer]
])("over %s", (_, server) => {
  const sha = (bytes) => createHash("sha256").update(bytes).digest("hex")

  it.scopedLive("bytes handed to a user are theirs: each piece has its own memory, which later reads leave alone", () =>
    Effect.gen(function* () {
      const content = randomBytes(4 << 20)
      const { url } = yield* server((request, response) => response.end(request.url === "/small" ? "small" : content))
      const connection = yield* open(url, { tls: { ca } })
      const small = yield* (yield* connection.get("/small")).bytes
      const pieces = [...(yield* Stream.runCollect((yield* connection.get("/")).stream))]
      yield* (yield* connection.get("/")).bytes
      expect(Buffer.from(small).toString()).toBe("small")
      expect(sha(Buffer.concat(pieces))).toBe(sha(content))
      for (const piece of [small, ...pieces]) expect(piece.buffer.byteLength).toBe(piece.length)
    })
  )

  it.scopedLive("a 413 that cuts off a large upload is delivered, whatever the writes meet", () =>
    Effect.gen(function* () {
      const { url } = yield* server(({ socket }) => {
        socket.write("HTTP/1.1 413 Too Large\r\ncontent-length: 4\r\nconnection: close\r\n\r\nless", () =>
          socket.destroy()
        )
      })
      const connection = yield* open(url, { tls: { ca } })
      const large = new Uint8Array(32 << 20)
      for (let round = 0; round < 20; round++) {
        const body = round % 2 ? large : Stream.forever(Stream.succeed(large.subarray(0, 100_000)))
        const response = yield* connection.post("/", { body })
        expect([response.status, yield* response.text]).toEqual([413, "less"])
      }
    })
  )
})
