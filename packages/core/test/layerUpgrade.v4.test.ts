/** `HttpClientRequest.upgrade` on the Layer, which only Effect 4 has. */
import { once } from "node:events"
import { describe, expect, it } from "@effect/vitest"
import { CookieJar, GunHttpClient, HttpCache, Middleware } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { Effect, Exit, Fiber, Scope } from "effect4"
import { HttpClient, HttpClientRequest } from "effect4/http"
import { HttpApi, HttpApiClient, HttpApiEndpoint, HttpApiGroup, HttpApiSchema } from "effect4/http-api"
import { advance, answer, begin, bodyOf, readHead, settle, text } from "../../../test/support/mock.js"
import { PROXY_KINDS, startProxy } from "../../../test/support/proxies.js"
import { h2Server, httpServer } from "../../../test/support/servers.js"
import { livePool, mockPool } from "./pools.js"

const SWITCHING = "HTTP/1.1 101 UPGRADED\r\nconnection: Upgrade\r\nupgrade: tcp\r\n\r\n"

const attach = (url = "/attach", protocol = "tcp") => HttpClientRequest.upgrade(HttpClientRequest.get(url), protocol)
const clientOf = (pool) => Effect.provide(HttpClient.HttpClient, GunHttpClient.layerFromPool(pool))
const readerOf = (response) => Effect.flatMap(response.upgrade, (socket) => socket.reader)
const nextText = ({ pull }) => Effect.map(pull, (pieces) => pieces.map(text).join(""))

const opened = (options?) =>
  Effect.gen(function* () {
    const { network, pool } = yield* mockPool({ baseUrl: "http://a.test", ...options })
    return { network, pool, client: yield* clientOf(pool) }
  })

const accept = (network, following = "") =>
  Effect.gen(function* () {
    const peer = yield* network.accept
    const request = yield* MockSocket.readRequest(peer)
    yield* peer.send(SWITCHING + following)
    return { peer, request }
  })

const openSockets = (network) => Effect.andThen(settle, network.openSockets)

it.scoped("the Socket has the bytes behind the head, half-closes with its writer, and closes with its reader", () =>
  Effect.gen(function* () {
    const { network, client } = yield* opened({ failOnStatus: true })
    const asked = HttpClientRequest.bodyText(HttpClientRequest.setMethod(attach("/", "other, tcp"), "POST"), "{}")
    const pending = yield* begin(client.execute(asked))
    const { peer, request } = yield* accept(network, "early")
    expect([request.method, request.headers.get("upgrade"), text(request.body)]).toEqual(["POST", "other, tcp", "{}"])
    const socket = yield* (yield* pending).upgrade
    yield* Effect.gen(function* () {
      const reader = yield* socket.reader
      expect(yield* nextText(reader)).toBe("early")
      yield* Effect.scoped(Effect.flatMap(socket.writer, (writer) => writer.write("stdin")))
      yield* Effect.all([peer.expect("stdin"), peer.closed, advance("1 hour"), peer.send("late")])
      expect(yield* nextText(reader)).toBe("late")
    }).pipe(Effect.scoped)
    expect(yield* openSockets(network)).toBe(0)
    expect((yield* Effect.flip(socket.reader)).reason._tag).toBe("SocketOpenError")
  })
)

it.scoped("it has the pool's headers, cookies and token, through a 401 and a redirect", () =>
  Effect.gen(function* () {
    let tokens = 0
    const { network, client } = yield* opened({
      headers: { "x-app": "mine" },
      cookies: yield* CookieJar.make,
      middleware: [Middleware.bearer(Effect.sync(() => `t${++tokens}`))]
    })
    const pending = yield* begin(client.execute(attach()))
    const peer = yield* network.accept
    yield* answer(peer, { status: 401, headers: { "set-cookie": "a=1" } })
    yield* answer(peer, { status: 307, headers: { location: "/there" } })
    const { path, headers } = yield* MockSocket.readRequest(peer)
    yield* peer.send(`${SWITCHING}in`)
    const sent = ["x-app", "cookie", "authorization", "connection", "upgrade"].map((name) => headers.get(name))
    expect([path, ...sent]).toEqual(["/there", "mine", "a=1", "Bearer t2", "Upgrade", "tcp"])
    expect(yield* nextText(yield* readerOf(yield* pending))).toBe("in")
  })
)

it.scoped("a refusal is an ordinary response, and its connection is used again", () =>
  Effect.gen(function* () {
    const { network, client } = yield* opened()
    const pending = yield* begin(client.execute(attach()))
    const peer = yield* network.accept
    yield* answer(peer, { status: 404, body: "no such container" })
    const response = yield* pending
    expect((yield* Effect.flip(response.upgrade)).reason._tag).toBe("StatusCodeError")
    expect(yield* response.text).toBe("no such container")
    const next = yield* begin(bodyOf(client.get("/")))
    yield* answer(peer, "next")
    expect(yield* next).toBe("next")
  })
)

it.scoped("it is neither answered by the cache nor hedged", () =>
  Effect.gen(function* () {
    const { network, client } = yield* opened({ cache: yield* HttpCache.make(), hedge: { after: 10 } })
    const stored = yield* begin(bodyOf(client.get("/attach")))
    const peer = yield* network.accept
    yield* answer(peer, { headers: { "cache-control": "public, max-age=600" }, body: "page" })
    yield* stored
    const pending = yield* begin(client.execute(attach()))
    yield* Effect.all([readHead(peer), advance(1000), peer.send(SWITCHING)])
    expect([(yield* pending).status, (yield* network.attempts).length]).toEqual([101, 1])
  })
)

it.scoped("open Sockets do not starve other requests", () =>
  Effect.gen(function* () {
    const { network, client } = yield* opened()
    for (let count = 0; count < 130; count++) {
      const pending = yield* begin(client.execute(attach()))
      yield* advance(100)
      yield* accept(network)
      yield* readerOf(yield* pending)
    }
    expect(yield* network.openSockets).toBe(130)
  })
)

it.scoped.each([
  ["a protocol that is no token", {}, "a b", "is not an HTTP token"],
  ["a pool without HTTP/1.1", { protocols: ["http2"] }, "tcp", "an upgrade needs HTTP/1.1"]
])("%s is refused unsent", ([, options, protocol, message]) =>
  Effect.gen(function* () {
    const { network, client } = yield* opened(options)
    const { reason } = yield* Effect.flip(client.execute(attach("/", protocol)))
    expect([reason.cause.message, yield* network.attempts]).toEqual([expect.stringContaining(message), []])
  })
)

describe("the connection is closed", () => {
  it.scoped("when the caller leaves before the 101", () =>
    Effect.gen(function* () {
      const { network, client } = yield* opened()
      const fiber = yield* Effect.forkChild(client.execute(attach()))
      const peer = yield* network.accept
      yield* Effect.all([readHead(peer), Fiber.interrupt(fiber), Effect.ignore(peer.send(SWITCHING))])
      expect(yield* openSockets(network)).toBe(0)
    })
  )

  it.scoped.each([
    ["holds the 101 until the caller leaves", () => Effect.never],
    ["fails after the 101", (response) => Effect.andThen(response.text, Effect.fail("no"))],
    ["answers in its place", (response) => Effect.as(response.text, Middleware.respond({ status: 200 }))]
  ])("when a middleware %s", ([, after]) =>
    Effect.gen(function* () {
      const middleware = [Middleware.make((request, next) => Effect.flatMap(next(request), after))]
      const { network, client } = yield* opened({ middleware })
      const fiber = yield* Effect.forkChild(client.execute(attach()))
      yield* Effect.all([accept(network), settle, Fiber.interrupt(fiber)])
      expect(yield* openSockets(network)).toBe(0)
    })
  )

  it.scoped.each(["before", "while"])("with the request's Scope, %s it is read", (when) =>
    Effect.gen(function* () {
      const { network, client } = yield* opened()
      const scope = yield* Scope.make()
      const pending = yield* begin(Scope.provide(HttpClient.withScope(client).execute(attach()), scope))
      yield* accept(network)
      const failure = Effect.flip(Effect.flatMap(readerOf(yield* pending), nextText))
      const failed = when === "while" ? yield* begin(failure) : failure
      yield* Scope.close(scope, Exit.void)
      expect([(yield* failed)._tag, yield* openSockets(network)]).toEqual(["SocketError", 0])
    })
  )
})

it.scoped("a lost connection fails the reader, after what had arrived", () =>
  Effect.gen(function* () {
    const { network, client } = yield* opened()
    const pending = yield* begin(client.execute(attach()))
    const { peer } = yield* accept(network, "last")
    const response = yield* pending
    yield* peer.drop
    const reader = yield* readerOf(response)
    expect([yield* nextText(reader), (yield* Effect.flip(reader.pull)).reason._tag]).toEqual([
      "last",
      "SocketReadError"
    ])
  })
)

describe("with real servers", () => {
  const greeting = (running) => {
    running.server.on("upgrade", (_, socket) =>
      socket
        .on("error", () => {})
        .on("end", () => socket.end())
        .resume()
        .write(`${SWITCHING}hello`)
    )
    return running
  }
  const greeted = (client, url) => Effect.flatMap(Effect.flatMap(client.execute(attach(url)), readerOf), nextText)
  const version = (request, response) => response.end(request.httpVersion)

  it.scopedLive("it goes over HTTP/1.1 beside requests over HTTP/2", () =>
    Effect.gen(function* () {
      const { url } = greeting(yield* h2Server(version, { allowHTTP1: true }))
      const client = yield* clientOf(yield* livePool())
      const plain = bodyOf(client.get(url))
      expect(yield* Effect.all([plain, greeted(client, url), plain])).toEqual(["2.0", "hello", "2.0"])
    })
  )

  it.scopedLive.each(PROXY_KINDS)("it goes through a proxy: %s", (kind) =>
    Effect.gen(function* () {
      const { url } = greeting(yield* httpServer(version))
      const { hop, asked } = yield* startProxy(kind)
      const client = yield* clientOf(yield* livePool({ proxy: hop }))
      expect([yield* greeted(client, url), asked.length]).toEqual(["hello", 1])
    })
  )

  it.scopedLive("an HttpApi endpoint gives its Socket, and the server sees it close", () =>
    Effect.gen(function* () {
      const { url, server } = greeting(yield* httpServer(version))
      const closed = once(server, "upgrade").then(([, socket]) => once(socket, "close"))
      const endpoint = HttpApiEndpoint.post("attach", "/attach", {
        success: HttpApiSchema.Upgrade({ protocol: "tcp" })
      })
      const api = HttpApi.make("api").add(HttpApiGroup.make("containers").add(endpoint))
      const layer = GunHttpClient.layerFromPool(yield* livePool())
      const client = yield* Effect.provide(HttpApiClient.make(api, { baseUrl: url }), layer)
      const { socket } = yield* client.containers.attach()
      expect(yield* Effect.scoped(Effect.flatMap(socket.reader, nextText))).toBe("hello")
      yield* Effect.promise(() => closed)
    })
  )
})
