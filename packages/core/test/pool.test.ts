import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Redacted, Scope, Stream } from "effect"
import { Connection, CookieJar, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { ca } from "../../../test/support/certs.js"
import { advance, answer, begin, bodyOf, mockNetwork, readHead, settle } from "../../../test/support/mock.js"
import { h2cServer, h2Server } from "../../../test/support/servers.js"

const URL_A = "http://a.test/"

const mockPool = (options?, networkOptions?) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork(networkOptions)
    return { network, pool: yield* network.provide(Pool.make(options)) }
  })

/** A pool with one connection that has served a request. */
const warmPool = (options?, response = "warm") =>
  Effect.gen(function* () {
    const { network, pool } = yield* mockPool(options)
    const first = yield* begin(bodyOf(pool.get(URL_A)))
    const peer = yield* network.accept
    yield* answer(peer, response)
    yield* first
    return { network, pool, peer }
  })

const livePool = (options?) => Effect.provide(Pool.make({ tls: { ca }, ...options }), NodeGun.layer)

describe("connections", () => {
  it.scoped("they open on demand up to the limit, and waiters are served in order, interruptibly", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({ maxConnections: 2 })
      const fibers = yield* Effect.forEach([0, 1, 2, 3, 4], (n) => Effect.fork(bodyOf(pool.get(`${URL_A}${n}`))))
      const [one] = yield* Effect.replicateEffect(network.accept, 2)
      yield* settle
      expect(yield* pool.stats).toEqual({
        origins: 1,
        connections: 2,
        idle: 0,
        connecting: 0,
        active: 2,
        queued: 3,
        replays: 0
      })
      yield* Fiber.interrupt(fibers[3])
      const served = yield* Effect.replicateEffect(answer(one, ""), 3)
      expect(served.map((request) => request.path)).toEqual(["/0", "/2", "/4"])
      expect((yield* network.attempts).length).toBe(2)
    })
  )

  it.scoped("spellings of one origin share its connection, and other origins do not", () =>
    Effect.gen(function* () {
      const { network, pool, peer } = yield* warmPool()
      for (const url of ["HTTP://A.test:80/x y#z", new URL("http://a.test/x y"), "http://u:p@a.test/x%20y"]) {
        const response = yield* begin(pool.get(url))
        const request = yield* answer(peer, "")
        expect([request.path, request.headers.get("host"), (yield* response).url]).toEqual([
          "/x%20y",
          "a.test",
          "http://a.test/x%20y"
        ])
      }
      for (const url of ["https://a.test", "http://a.test:81?q", "http://a.test.b.test/", "http://a.test@b.test/"])
        yield* begin(pool.get(url))
      expect((yield* network.attempts).slice(1).map(({ address }) => `${address.host}:${address.port}`)).toEqual([
        "a.test:443",
        "a.test:81",
        "a.test.b.test:80",
        "b.test:80"
      ])
    })
  )

  it.scoped.each([
    ["/path"],
    ["ftp://a.test/"],
    ["http://"],
    ["http://a.te\nst/"],
    ["http://a.test\\@b.test/"],
    [undefined]
  ])("%j is an invalid request", ([url]) =>
    Effect.gen(function* () {
      const { pool } = yield* mockPool()
      expect(yield* Effect.flip(pool.get(url))).toMatchObject({ reason: "InvalidRequest", unprocessed: true })
      expect((yield* pool.stats).origins).toBe(0)
    })
  )

  it.scoped.each([
    [{}, "", 4000],
    [{ idleTimeout: "1 minute" }, "timeout=5, max=100", 4000],
    [{ idleTimeout: 700 }, "timeout=5", 700],
    [{}, "timeout=1", 500]
  ])(
    "with %j and the hint %j, an idle one expires after %d ms and its origin is forgotten",
    ([options, hint, millis]) =>
      Effect.gen(function* () {
        const { network, pool } = yield* warmPool(options, { headers: { "keep-alive": hint } })
        yield* advance(millis - 1)
        expect(yield* pool.stats).toMatchObject({ origins: 1, idle: 1 })
        yield* advance(1)
        expect([(yield* pool.stats).origins, yield* network.openSockets]).toEqual([0, 0])
      })
  )

  it.scoped("an ALPN list does not stop it from serving http:// URLs, on HTTP/1.1", () =>
    Effect.map(warmPool({ protocols: ["http2", "http1"] }), ({ peer }) => expect(peer.attempt.alpn).toBe(undefined))
  )

  it.scoped("a dead origin fails at once with the real cause, and is tried afresh next time", () =>
    Effect.gen(function* () {
      let outcome = "dns"
      const { network, pool } = yield* mockPool({ maxConnections: 3 }, { onConnect: () => outcome })
      const errors = yield* Effect.all(Array(20).fill(Effect.flip(pool.get(URL_A))), { concurrency: "unbounded" })
      expect(new Set(errors.map((error) => `${error.reason} ${error.unprocessed}`))).toEqual(new Set(["Dns true"]))
      expect((yield* pool.stats).origins).toBe(0)
      outcome = "accept"
      const response = yield* begin(bodyOf(pool.get(URL_A)))
      yield* answer(yield* network.accept, "back")
      expect(yield* response).toBe("back")
    })
  )

  it.scoped("attempts that overlap and all stall do not keep each other's requests waiting", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({ timeout: "1 hour" }, { onConnect: () => "stall" })
      const first = yield* begin(Effect.flip(pool.get(URL_A)))
      yield* advance("3 seconds")
      const second = yield* begin(Effect.flip(pool.get(URL_A)))
      yield* Effect.replicateEffect(advance("1 second"), 10)
      expect([(yield* pool.stats).queued, (yield* network.attempts).length]).toEqual([0, 2])
      for (const error of [yield* first, yield* second]) expect(error.message).toContain("connectTimeout")
    })
  )

  it.scoped("a failed extra connection does not fail requests that the others can serve", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({}, { onConnect: ({ number }) => (number === 1 ? "accept" : "refuse") })
      const bodies = yield* begin(Effect.all(Array(3).fill(bodyOf(pool.get(URL_A))), { concurrency: 3 }))
      yield* Effect.replicateEffect(answer(yield* network.accept, "ok"), 3)
      expect(yield* bodies).toEqual(["ok", "ok", "ok"])
      expect((yield* network.attempts).length).toBe(3)
    })
  )

  it.scoped("closing the scope fails what is left, and later requests", () =>
    Effect.gen(function* () {
      const scope = yield* Scope.make()
      const { network, pool } = yield* Scope.extend(mockPool({ maxConnections: 1 }), scope)
      const errors = yield* begin(Effect.all(Array(2).fill(Effect.flip(pool.get(URL_A))), { concurrency: 2 }))
      yield* Scope.close(scope, Exit.void)
      expect((yield* errors).map((error) => error.unprocessed)).toEqual([false, true])
      expect((yield* Effect.flip(pool.get(URL_A))).reason).toBe("Closed")
      expect(yield* network.openSockets).toBe(0)
    })
  )

  it.scopedLive("a cold burst to an HTTP/2 origin opens one connection", () =>
    Effect.gen(function* () {
      const { url, accepted } = yield* h2Server((_, response) => response.end("ok"))
      const pool = yield* livePool()
      const bodies = yield* Effect.all(Array(200).fill(bodyOf(pool.get(url))), { concurrency: "unbounded" })
      expect([new Set(bodies), accepted()]).toEqual([new Set(["ok"]), 1])
    })
  )

  it.scopedLive("HTTP/2 opens another connection only when the stream limit is reached", () =>
    Effect.gen(function* () {
      const held = []
      const hold = (_, response) => held.push(response) === 25 && held.forEach((each) => void each.end("ok"))
      const { url, accepted } = yield* h2cServer(hold, { settings: { maxConcurrentStreams: 10 } })
      const pool = yield* livePool({ protocols: ["http2"] })
      yield* Effect.all(Array(25).fill(bodyOf(pool.get(url))), { concurrency: "unbounded" })
      expect(accepted()).toBe(3)
    })
  )
})

describe("replay", () => {
  it.scoped.each([
    ["GET", {}, "", true],
    ["PUT", { body: "whole" }, "", true],
    ["PUT", { body: new Uint8Array(200_000) }, "", true],
    ["POST", { body: "whole" }, "", false],
    ["PATCH", {}, "", false],
    ["PUT", { body: Stream.make("streamed") }, "", false],
    ["GET", {}, "H", false]
  ])(
    "%s on a reused connection that closes (case %#) is sent again only if that is safe",
    ([method, options, begun, replayed]) =>
      Effect.gen(function* () {
        const { network, pool, peer } = yield* warmPool()
        const result = yield* begin(Effect.either(bodyOf(pool.request({ method, url: URL_A, ...options }))))
        const first = yield* MockSocket.readRequest(peer)
        yield* peer.send(begun)
        yield* peer.end
        if (replayed) {
          expect((yield* answer(yield* network.accept, "again")).body).toEqual(first.body)
          expect((yield* result).right).toBe("again")
        } else expect((yield* result).left).toMatchObject({ _tag: "DownError", unprocessed: false })
        expect((yield* pool.stats).replays).toBe(replayed ? 1 : 0)
      })
  )

  it.scoped("a request that a fresh connection loses is not sent again", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool()
      const error = yield* begin(Effect.flip(pool.get(URL_A)))
      yield* Effect.tap(Effect.tap(network.accept, readHead), (peer) => peer.drop)
      expect((yield* error).reason).toBe("Lost")
      expect((yield* network.attempts).length).toBe(1)
    })
  )

  it.scoped("a request that may have run is not called unprocessed when its replay cannot connect", () =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool({}, { onConnect: ({ number }) => (number === 1 ? "accept" : "refuse") })
      const error = yield* begin(Effect.flip(Effect.zipRight(pool.get(URL_A), pool.delete(URL_A))))
      const peer = yield* network.accept
      yield* answer(peer, "")
      yield* readHead(peer)
      yield* peer.drop
      expect(yield* error).toMatchObject({ reason: "Refused", unprocessed: false })
    })
  )

  it.scopedLive("an unprocessed POST is sent again, up to maxReplays times", () =>
    Effect.gen(function* () {
      const { url, server } = yield* h2cServer(undefined)
      let refusals = 0
      server.on("stream", (stream) => {
        stream.on("error", () => {})
        if (refusals-- > 0) stream.close(7)
        else stream.respond({ ":status": 201 }, { endStream: true })
      })
      const pool = yield* livePool({ protocols: ["http2"], maxReplays: 2 })
      refusals = 2
      expect((yield* pool.post(url, { body: "once" })).status).toBe(201)
      refusals = 3
      expect(yield* Effect.flip(pool.post(url, { body: "once" }))).toMatchObject({
        reason: "Refused",
        unprocessed: true
      })
      expect((yield* pool.stats).replays).toBe(4)
    })
  )
})

const onRoutes = (routes) => Effect.provide(Layer.provide(NodeGun.layerWithoutSocket, MockSocket.layerRoutes(routes)))

describe("redirects", () => {
  /** `/307?to=URL` redirects, and every other path echoes the request. */
  const routes = (request) => {
    const [, status, to] = /^\/(\d+)\?to=(.*)/.exec(request.path) ?? []
    if (status) return { status: Number(status), headers: { location: to || request.path }, body: "moved" }
    return {
      json: { method: request.method, path: request.path, body: request.text, ...Object.fromEntries(request.headers) }
    }
  }
  const follow = (request, options?) =>
    Effect.flatMap(Pool.make({ maxRedirects: 3, ...options }), (pool) => pool.request({ method: "GET", ...request }))
  const echoOf = (request) => Effect.flatMap(follow(request), (response) => response.json)

  it.scoped("they are off by default", () =>
    follow({ url: `${URL_A}302?to=/x` }, { maxRedirects: undefined }).pipe(
      Effect.map((response) => expect(response.status).toBe(302)),
      onRoutes(routes)
    )
  )

  it.scoped.each([
    [301, "POST", "GET"],
    [302, "POST", "GET"],
    [302, "PUT", "PUT"],
    [303, "PUT", "GET"],
    [307, "POST", "POST"],
    [308, "POST", "POST"]
  ])("%d turns %s into %s", ([status, method, expected]) =>
    Effect.gen(function* () {
      const echo = yield* echoOf({
        method,
        url: `${URL_A}${status}?to=../x`,
        body: "b",
        headers: { "Content-Type": "a/b" }
      })
      const kept = expected !== "GET"
      expect([echo.method, echo.path, echo.body, echo["content-type"]]).toEqual([
        expected,
        "/x",
        kept ? "b" : "",
        kept ? "a/b" : undefined
      ])
    }).pipe(onRoutes(routes))
  )

  it.scoped("credentials stay with their origin, and do not come back", () =>
    Effect.gen(function* () {
      const headers = {
        Authorization: "s3",
        Cookie: "s3",
        "X-Api-Key": "s3",
        "x-odd": Redacted.make("s3"),
        accept: "a/b"
      }
      const secrets = (echo) => Object.values(echo).filter((value) => value === "s3").length
      expect(secrets(yield* echoOf({ url: `${URL_A}302?to=/x`, headers }))).toBe(4)
      for (const to of ["http://b.test/x", "https://a.test/x", "//a.test:81/x", `http://b.test/302?to=${URL_A}x`]) {
        const echo = yield* echoOf({ url: `http://u:p@a.test/302?to=${to}`, headers })
        expect([secrets(echo), echo.authorization, echo.accept]).toEqual([0, undefined, "a/b"])
      }
    }).pipe(onRoutes(routes))
  )

  it.scoped.each([
    [{ url: `${URL_A}302?to=` }, "maxRedirects (3)"],
    [{ url: `${URL_A}302?to=file:///etc/hosts` }, "not an HTTP URL"],
    [{ url: `${URL_A}307?to=/x`, method: "POST", body: Stream.make("a") }, "streamed body"]
  ])("%j cannot be followed", ([request, message]) =>
    Effect.flip(follow(request)).pipe(
      Effect.map((error) =>
        expect(error).toMatchObject({ reason: "Redirect", message: expect.stringContaining(message) })
      ),
      onRoutes(routes)
    )
  )

  it.scoped("a URL that no location could be resolved against is refused before it is sent", () =>
    Effect.gen(function* () {
      const { pool, peer } = yield* warmPool({ maxRedirects: 1 })
      const error = yield* begin(Effect.flip(pool.get("http://a.test /page")))
      expect(yield* peer.unread).toBe(0)
      expect((yield* error).reason).toBe("InvalidRequest")
    })
  )

  it.scoped("a failure after a redirect is never unprocessed", () =>
    Effect.flip(follow({ method: "POST", url: `${URL_A}303?to=http://b.test/` })).pipe(
      Effect.map((error) => expect(error).toMatchObject({ reason: "Refused", unprocessed: false })),
      Effect.provide(
        Layer.provide(
          NodeGun.layerWithoutSocket,
          MockSocket.layer((peer) => MockSocket.serve(peer, routes), {
            onConnect: ({ number }) => (number === 1 ? "accept" : "refuse")
          })
        )
      )
    )
  )
})

describe("cookies", () => {
  const routes = {
    "/login": {
      status: 302,
      headers: { location: "/me", "set-cookie": ["id=1", "narrow=2; Path=/other", "far=3; Domain=b.test"] }
    },
    "/me": (request) => request.headers.get("cookie") ?? "none"
  }

  it.scoped("one jar serves a pool, its redirects and a connection, by the jar's rules", () =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      const pool = yield* Pool.make({ cookies, maxRedirects: 1 })
      expect(yield* bodyOf(pool.get(`${URL_A}login`))).toBe("id=1")
      expect(yield* bodyOf(pool.get("http://b.test/me"))).toBe("none")
      const connection = yield* Connection.open(URL_A, { cookies })
      expect(yield* bodyOf(connection.get("/me", { headers: { cookie: "own=0" } }))).toBe("own=0; id=1")
    }).pipe(onRoutes(routes))
  )

  it.scoped("a WebSocket handshake sends and stores them", () =>
    Effect.gen(function* () {
      const cookies = yield* CookieJar.make
      cookies.setCookieSync("id=1; Secure", "https://a.test/")
      const network = yield* mockNetwork()
      const socket = yield* begin(network.provide(WebSocket.connect("wss://a.test/feed", { cookies })))
      const peer = yield* MockSocket.acceptWebSocket(yield* network.accept, { headers: { "set-cookie": "more=2" } })
      yield* (yield* socket).close()
      expect([peer.request.headers.get("cookie"), cookies.getCookieStringSync("https://a.test/")]).toEqual([
        "id=1",
        "id=1; more=2"
      ])
    })
  )
})
