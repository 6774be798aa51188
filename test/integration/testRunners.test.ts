/** What the tools of an app's tests do to the process: fake timers, another realm's classes, and replaced sockets. */
import dns from "node:dns"
import * as net from "node:net"
import { runInNewContext } from "node:vm"
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Stream } from "effect"
import { HttpCache, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { vi } from "vitest"
import { ca } from "../support/certs.js"
import { bodyOf } from "../support/mock.js"
import { h2Server, httpServer, httpsServer } from "../support/servers.js"
import { attachEcho } from "../support/webSocketServers.js"

const LONG = "a".repeat(1 << 20)

const echo = async (request, response) => {
  const body = Buffer.concat(await request.toArray())
  response.writeHead(200, { "content-encoding": "gzip", "cache-control": "max-age=60" })
  response.end(gzipSync(body))
}

const poolOn = (layer, options = {}) =>
  Effect.flatMap(Layer.build(layer), (context) => Effect.provide(Pool.make({ decompress: true, ...options }), context))

const during = (start, stop) => (effect) =>
  Effect.acquireUseRelease(
    Effect.sync(start),
    () => Effect.scoped(effect),
    () => Effect.sync(stop)
  )

const FAKED = ["setTimeout", "clearTimeout", "setImmediate", "clearImmediate", "queueMicrotask", "performance", "Date"]
const withFakeTimers = during(() => vi.useFakeTimers({ toFake: FAKED }), vi.useRealTimers)

const inAnotherRealm = during(() => vi.stubGlobal("Uint8Array", runInNewContext("Uint8Array")), vi.unstubAllGlobals)

describe.each([
  ["under fake timers", withFakeTimers],
  ["with the Uint8Array of another realm", inAnotherRealm]
])("%s", (_, within) => {
  it.scopedLive.each([
    ["HTTP/1.1", httpServer],
    ["TLS", httpsServer],
    ["HTTP/2", h2Server]
  ])("bodies go out and come back over %s", ([, serve]) =>
    Effect.flatMap(serve(echo), ({ url }) =>
      within(
        Effect.gen(function* () {
          const tls = url.startsWith("https") ? { ca: Buffer.from(ca) } : undefined
          const pool = yield* poolOn(NodeGun.layer, { tls, cache: yield* HttpCache.make() })
          expect(yield* bodyOf(pool.post(url, { json: { a: 1 } }))).toBe('{"a":1}')
          expect(yield* bodyOf(pool.post(url, { body: Stream.make(Buffer.from("b")) }))).toBe("b")
          expect((yield* bodyOf(pool.post(url, { body: Buffer.from(LONG) }))).length).toBe(LONG.length)
          expect(yield* bodyOf(pool.get(url, { headers: { authorization: "a" } }))).toBe("")
        })
      )
    )
  )

  it.scopedLive("a WebSocket sends and receives", () =>
    Effect.gen(function* () {
      const { url, server } = yield* httpServer(echo)
      attachEcho(server, { perMessageDeflate: true })
      const talk = Effect.gen(function* () {
        const socket = yield* WebSocket.connect(url.replace("http", "ws"), { compress: true })
        yield* socket.send(Buffer.from(LONG))
        return (yield* socket.receive).length
      })
      expect(yield* within(Effect.provide(talk, NodeGun.layer))).toBe(LONG.length)
    })
  )

  it.scopedLive.each(["http1", "http2"])("MockSocket answers over %s", (protocol) =>
    within(
      Effect.gen(function* () {
        const routes = { "POST /": ({ body }) => ({ body: Buffer.from(body) }) }
        for (const network of [MockSocket.layerRoutes(routes), (yield* MockSocket.makeServer(routes)).layer]) {
          const pool = yield* poolOn(Layer.provide(NodeGun.layerWithoutSocket, network), { protocols: [protocol] })
          expect(yield* bodyOf(pool.post("https://api.test/", { json: 1 }))).toBe("1")
        }
      })
    )
  )
})

it.scopedLive("a pool that was used under fake timers still has timeouts once they are gone", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => request.url === "/silent" || response.end())
    const pool = yield* poolOn(NodeGun.layer, { timeout: 200 })
    yield* withFakeTimers(bodyOf(pool.get(url)))
    expect((yield* Effect.flip(pool.get(`${url}/silent`)))._tag).toBe("TimeoutError")
  })
)

it.scopedLive("a Blob that only a FileReader can read, as jsdom's is, is sent", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(echo)
    const body = { [Symbol.toStringTag]: "Blob", size: 2, type: "", bytes: Uint8Array.of(104, 105) }
    class Reader {
      readAsArrayBuffer(blob) {
        this.result = blob.bytes.buffer
        this.onload()
      }
    }
    const withReader = during(() => vi.stubGlobal("FileReader", Reader), vi.unstubAllGlobals)
    expect(yield* withReader(bodyOf((yield* poolOn(NodeGun.layer)).post(url, { body })))).toBe("hi")
  })
)

it.scopedLive("a Blob with no stream, as that of a newer jsdom, is sent with no FileReader and so no timer", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(echo)
    const arrayBuffer = async () => Uint8Array.of(104, 105).buffer
    const body = { [Symbol.toStringTag]: "Blob", size: 2, type: "", arrayBuffer }
    expect(yield* bodyOf((yield* poolOn(NodeGun.layer)).post(url, { body }))).toBe("hi")
  })
)

describe("with a patched net.Socket", () => {
  const patched = (connect) =>
    during(() => vi.spyOn(net.Socket.prototype, "connect").mockImplementation(connect), vi.restoreAllMocks)

  it.scopedLive("a stand-in gets the host's name, with no lookup, and is used as a stream", () => {
    const asked = []
    let readsFirst = false
    function standIn(...given) {
      asked.push(given.flat()[0])
      this._read = () => {}
      this._write = (_chunk, _encoding, done) => {
        this.push("HTTP/1.1 200 OK\r\n\r\ncanned")
        this.push(null)
        done()
      }
      setImmediate(() => {
        // nock would hand a client that reads first to the real server.
        readsFirst ||= this.listenerCount("data") > 0
        this.emit("connect")
      })
      return this
    }
    return patched(standIn)(
      Effect.gen(function* () {
        const lookup = vi.spyOn(dns, "lookup").mockImplementation((_host, _options, done) => done(new Error("no DNS")))
        expect(yield* bodyOf((yield* poolOn(NodeGun.layer)).get("http://api.test/"))).toBe("canned")
        expect([asked.at(-1).host, asked.at(-1).onread, lookup.mock.calls]).toEqual(["api.test", undefined, []])
        expect(readsFirst).toBe(false)
      })
    )
  })

  it.scopedLive("a tracer that only wraps connect leaves sockets as they are", () =>
    Effect.gen(function* () {
      const { port } = yield* httpServer(echo)
      const { connect } = net.Socket.prototype
      const asked = []
      function traced(...given) {
        asked.push(given.flat()[0])
        return connect.apply(this, given)
      }
      yield* patched(traced)(bodyOf((yield* poolOn(NodeGun.layer)).get(`http://localhost:${port}`)))
      expect([net.isIP(asked.at(-1).host) > 0, asked.at(-1).onread]).toEqual([true, expect.any(Object)])
    })
  )
})
