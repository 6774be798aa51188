/** Each kind of hop, and each pair of them, to each kind of origin. */
import { randomBytes } from "node:crypto"
import { inspect } from "node:util"
import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { WebSocketServer } from "ws"
import { ca, issue } from "../support/certs.js"
import { bodyOf } from "../support/mock.js"
import { PASSWORD, PROXY_KINDS, startProxy, toLoopback, USER } from "../support/proxies.js"
import { h2cServer, h2Server, httpServer, httpsServer } from "../support/servers.js"

const PAYLOAD = randomBytes(150_000).toString("hex")
const live = Effect.provide(NodeGun.layer)
const base = { tls: { ca }, tcp: { lookup: toLoopback } }

/** A target on plain TCP refuses `tls`. */
const forUrl = (url, { tls, ...options }) => (url.startsWith("https") ? { tls, ...options } : options)

const mirror = (request, response) => {
  response.writeHead(200, { version: request.httpVersion, names: Object.keys(request.headers).join() })
  request.pipe(response)
}

const overHttp = (serve, version, protocols?) => (options) =>
  Effect.gen(function* () {
    const { url, port } = yield* serve(mirror)
    const connection = yield* Connection.open(
      url.replace("127.0.0.1", "localhost"),
      forUrl(url, { ...options, protocols })
    )
    const response = yield* connection.post("/", { body: PAYLOAD })
    expect(response.headers.get("version")).toBe(version)
    return { port, echoed: yield* response.text, names: response.headers.get("names") }
  })

const overWebSocket = (serve) => (options) =>
  Effect.gen(function* () {
    const { url, port, server } = yield* serve(undefined)
    let names = ""
    new WebSocketServer({ server }).on("connection", (socket, request) => {
      names = Object.keys(request.headers).join()
      socket.on("message", (message) => socket.send(String(message)))
    })
    const socket = yield* WebSocket.connect(
      url.replace("http", "ws").replace("127.0.0.1", "localhost"),
      forUrl(url, options)
    )
    yield* socket.send(PAYLOAD)
    const echoed = yield* socket.receive
    yield* socket.close()
    expect((yield* socket.closed).code).toBe(1000)
    return { port, echoed, names }
  })

const ORIGINS = Object.entries({
  "HTTP/1.1": overHttp(httpServer, "1.1"),
  "HTTP/1.1 and TLS": overHttp(httpsServer, "1.1"),
  "HTTP/2": overHttp(h2cServer, "2.0", ["http2"]),
  "HTTP/2 and TLS": overHttp(h2Server, "2.0"),
  WebSocket: overWebSocket(httpServer),
  "WebSocket and TLS": overWebSocket(httpsServer)
})

const CHAINS = PROXY_KINDS.flatMap((first) => [[first], ...PROXY_KINDS.map((second) => [first, second])])

describe.each(CHAINS.map((chain) => [chain.join(", then "), chain]))("%s", (_, chain) => {
  it.scopedLive.each(ORIGINS)("to %s", ([, visit]) =>
    Effect.gen(function* () {
      const proxies = yield* Effect.forEach(chain, startProxy)
      const { port, echoed, names } = yield* visit({ ...base, proxy: proxies.map(({ hop }) => hop) })
      expect(echoed === PAYLOAD).toBe(true)
      expect(names).not.toContain("authorization")
      const origin = `${chain.at(-1).includes("local DNS") ? "127.0.0.1" : "localhost"}:${port}`
      expect(proxies.map(({ asked }) => asked)).toEqual([
        ...proxies.slice(1).map((next) => [`127.0.0.1:${next.port}`]),
        [origin]
      ])
    }).pipe(live)
  )
})

describe.each(PROXY_KINDS)("behind %s", (kind) => {
  const get = (url, options) =>
    Effect.flatMap(Connection.open(url, forUrl(url, { ...base, retry: false, ...options })), (connection) =>
      bodyOf(connection.get("/"))
    )

  it.scopedLive("a refusal names the hop and its answer, and no credential", () =>
    Effect.gen(function* () {
      const [first, second] = yield* Effect.forEach([PROXY_KINDS[0], kind], startProxy)
      const error = yield* Effect.flip(
        get("http://app.test", { proxy: [first.hop, { ...second.hop, password: "hunter2" }] })
      )
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Proxy", unprocessed: true })
      expect(error.message).toContain(`127.0.0.1:${second.port} (hop 2 of 2)`)
      expect(error.message).toContain(kind.includes("SOCKS") ? "refused the username and password" : "status 407")
      expect(inspect(error, { depth: 9 })).not.toMatch(/hunter2|us:er|us%3Aer|Basic/)
    }).pipe(live)
  )

  it.scopedLive("the origin's certificate is checked, and Redacted credentials replace the URL's", () =>
    Effect.gen(function* () {
      const proxy = yield* startProxy(kind)
      const { port } = yield* httpsServer(
        (_, response) => response.end("ok"),
        yield* Effect.promise(() => issue("app.test"))
      )
      const url = Redacted.make(proxy.hop.url.replace(/\/\/.*@/, "//wrong:wrong@"))
      const hop = { ...proxy.hop, url, username: USER, password: Redacted.make(PASSWORD) }
      expect(yield* get(`https://app.test:${port}`, { proxy: hop })).toBe("ok")
      expect((yield* Effect.flip(get(`https://other.test:${port}`, { proxy: hop }))).reason).toBe("Certificate")
    }).pipe(live)
  )

  it.scopedLive("a reconnect rebuilds the chain", () =>
    Effect.gen(function* () {
      const proxy = yield* startProxy(kind)
      const { url } = yield* httpsServer((_, response) => response.end("ok"))
      const connection = yield* Connection.open(url, { ...base, proxy: proxy.hop })
      yield* bodyOf(connection.get("/"))
      for (const socket of proxy.sockets) socket.destroy()
      yield* Stream.runHead(Stream.filter(connection.events, (event) => event._tag === "Down"))
      expect([yield* bodyOf(connection.get("/")), proxy.asked.length]).toEqual(["ok", 2])
    }).pipe(live)
  )

  it.scopedLive("a large body that the origin follows with a close arrives whole, for a slow reader", () =>
    Effect.gen(function* () {
      const proxy = yield* startProxy(kind)
      const { url } = yield* httpsServer((_, response) =>
        response.writeHead(200, { connection: "close" }).end(Buffer.alloc(3 << 20))
      )
      const response = yield* (yield* Connection.open(url, { ...base, proxy: proxy.hop })).get("/")
      const turn = Effect.async((resume) => void setImmediate(() => resume(Effect.void)))
      expect(
        yield* Stream.runFold(
          Stream.tap(response.stream, () => turn),
          0,
          (size, piece) => size + piece.length
        )
      ).toBe(3 << 20)
    }).pipe(live)
  )
})

it.scopedLive("the pool and the HttpClient Layer take the option", () =>
  Effect.gen(function* () {
    const proxy = yield* startProxy(PROXY_KINDS[0])
    const { url } = yield* h2Server((_, response) => response.end("ok"))
    const options = { ...base, proxy: proxy.hop.url }
    expect(yield* bodyOf((yield* Pool.make(options)).get(url))).toBe("ok")
    expect(yield* Effect.provide(bodyOf(HttpClient.get(url)), NodeGun.layerHttpClient(options))).toBe("ok")
    expect(proxy.asked).toHaveLength(2)
  }).pipe(live)
)

it.scopedLive("a proxy's own certificate is checked with its own options", () =>
  Effect.gen(function* () {
    const proxy = yield* startProxy(PROXY_KINDS[1])
    const connection = yield* Connection.open("https://app.test", { ...base, proxy: proxy.hop.url })
    const error = yield* Effect.flip(connection.awaitUp)
    expect([error.reason, error.message]).toEqual([
      "Certificate",
      expect.stringContaining("the proxy https://127.0.0.1")
    ])
  }).pipe(live)
)
