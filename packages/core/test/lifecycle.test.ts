import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Logger, Schedule, Scope, Stream } from "effect"
import { Connection } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { MockSocket } from "effect-gun/testing"
import {
  advance,
  answer,
  begin,
  bodyOf,
  connected,
  mockNetwork,
  opening,
  readHead,
  settle
} from "../../../test/support/mock.js"

const tags = (events) => events.map((event) => event._tag)
const attemptCount = (network) => Effect.map(network.attempts, (attempts) => attempts.length)

describe("targets and options", () => {
  const firstAttempt = (target, options?) =>
    Effect.map(connected(options, undefined, target), ({ peer }) => ({ ...peer.attempt, tls: !!peer.attempt.alpn }))

  it.scoped("the transport is TLS on port 443 and TCP elsewhere, unless a scheme or the option decides", () =>
    Effect.gen(function* () {
      expect((yield* firstAttempt({ host: "example.test", port: 443 })).tls).toBe(true)
      expect((yield* firstAttempt({ host: "example.test", port: 8443 })).tls).toBe(false)
      expect((yield* firstAttempt({ host: "example.test", port: 8443 }, { transport: "tls" })).tls).toBe(true)
      expect((yield* firstAttempt({ host: "example.test", port: 443 }, { transport: "tcp" })).tls).toBe(false)
      expect((yield* firstAttempt("http://example.test:443")).tls).toBe(false)
      expect(yield* firstAttempt(new URL("https://[::1]"))).toMatchObject({
        tls: true,
        address: { host: "::1", port: 443 }
      })
      expect((yield* firstAttempt("/run/app.sock")).address).toEqual({ path: "/run/app.sock" })
      expect((yield* firstAttempt({ host: "Bücher.test", port: 80 })).address.host).toBe("xn--bcher-kva.test")
    })
  )

  it.scoped("protocols is the ALPN list in order, and HTTP/1.1 is the fallback", () =>
    Effect.gen(function* () {
      const { peer, connection } = yield* connected({ protocols: ["http2"] }, undefined, "https://example.test")
      expect(peer.attempt.alpn).toEqual(["h2"])
      expect(yield* connection.awaitUp).toBe("http1")
      expect((yield* firstAttempt("https://example.test")).alpn).toEqual(["h2", "http/1.1"])
      expect((yield* firstAttempt("https://example.test", { protocols: ["http1", "http2"] })).alpn).toEqual([
        "http/1.1",
        "h2"
      ])
    })
  )

  it.scoped.each([
    ["protocols", { protocols: ["http1", "http2"] }],
    ["protocols", { protocols: [] }],
    ["protocols", { protocols: ["http3"] }],
    ["transport", { transport: "udp" }],
    ["transport", { transport: "tls" }],
    ["retry", { retry: 5 }],
    ["timeout", { timeout: -1 }],
    ["timeout", { timeout: Number.NaN }],
    ["connectTimeout", { connectTimeout: "soon" }],
    ["conectTimeout", { conectTimeout: 5 }],
    ["tcp.localAddress", { tcp: { localAddress: "here" } }],
    ["tls.ca", { tls: { ca: 1 } }],
    ["http1.version", { http1: { version: "HTTP/0.9" } }],
    ["http1.pipelining", { http1: { pipelining: 0 } }],
    ["http1", { http1: null }]
  ])("an invalid %s fails open, and is named", ([name, options]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(opening(options))
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "InvalidOptions" })
      expect(error.message).toContain(`option ${name} `)
    })
  )

  it.scoped.each([
    ["example.test"],
    ["localhost:80"],
    ["ftp://example.test"],
    ["http://user:secret@"],
    [{ host: "a b", port: 1 }],
    [{ host: "a", port: 0 }],
    [null]
  ])("the target %j fails open", ([target]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(opening(undefined, undefined, target))
      expect(error.reason).toBe("InvalidOptions")
      expect(error.message).not.toContain("secret")
    })
  )

  it.scoped("only the protocols whose Layers are provided are offered, and asking for another names its Layer", () =>
    Effect.gen(function* () {
      const network = yield* MockSocket.make()
      const open = (options) =>
        Connection.open("https://example.test", options).pipe(
          Effect.provide(Http1.layer),
          Effect.provide(network.layer)
        )
      yield* open({})
      expect((yield* network.accept).attempt.alpn).toEqual(["http/1.1"])
      expect((yield* Effect.flip(open({ protocols: ["http2"] }))).message).toContain("Http2.layer")
      expect((yield* Effect.flip(open({ decompress: true }))).message).toContain("NodeZlib.layer")
    })
  )
})

describe("reconnection", () => {
  it.scoped("by default it tries again 5 times, 5 s apart, and then fails everything with the real cause", () =>
    Effect.gen(function* () {
      const { connection, network, events } = yield* opening({ timeout: false }, { onConnect: () => "refuse" })
      const waiting = yield* begin(Effect.flip(connection.get("/")))
      yield* advance(4999)
      expect(yield* attemptCount(network)).toBe(1)
      for (let tries = 0; tries < 8; tries++) yield* advance(5000)
      expect(yield* attemptCount(network)).toBe(6)
      const refused = { _tag: "ConnectionError", reason: "Refused", unprocessed: true }
      expect(yield* waiting).toMatchObject(refused)
      expect(yield* Effect.flip(connection.get("/"))).toMatchObject(refused)
      expect(yield* Effect.flip(connection.awaitUp)).toMatchObject(refused)
      expect(tags(events)).toEqual(Array(6).fill("Error"))
      expect((yield* connection.info).state).toBe("closed")
    })
  )

  it.scoped("the Schedule starts afresh after a healthy connection, whose loss reconnects at once", () =>
    Effect.gen(function* () {
      const retry = Schedule.intersect(Schedule.recurs(1), Schedule.spaced(100))
      const { connection, network } = yield* opening(
        { retry },
        { onConnect: ({ number }) => (number % 2 ? "dns" : "accept") }
      )
      for (let round = 1; round <= 3; round++) {
        yield* advance(100)
        const peer = yield* network.accept
        const response = yield* begin(bodyOf(connection.get("/")))
        yield* answer(peer, "fine")
        expect(yield* response).toBe("fine")
        yield* peer.drop
        yield* settle
        expect(yield* attemptCount(network)).toBe(round * 2 + 1)
      }
    })
  )

  it.scoped("an idle connection that has lasted is healthy", () =>
    Effect.gen(function* () {
      const { network, peer } = yield* connected()
      yield* advance("1 minute")
      yield* peer.end
      yield* settle
      expect(yield* attemptCount(network)).toBe(2)
    })
  )

  it.scoped("a server that accepts and hangs up uses up the Schedule, with no hot loop", () =>
    Effect.gen(function* () {
      const { connection, network } = yield* opening()
      yield* Effect.forkScoped(Effect.forever(Effect.flatMap(network.accept, (peer) => peer.end)))
      yield* advance(1)
      expect(yield* attemptCount(network)).toBe(1)
      for (let tries = 0; tries < 8; tries++) yield* advance(5000)
      expect(yield* attemptCount(network)).toBe(6)
      const error = yield* Effect.flip(connection.get("/"))
      expect(error).toMatchObject({ reason: "Closed", unprocessed: true, cause: { reason: "PeerClosed" } })
    })
  )

  it.scoped("a certificate failure is not retried", () =>
    Effect.gen(function* () {
      const { connection, network } = yield* opening({}, { onConnect: () => "certificate" }, "https://example.test")
      expect((yield* Effect.flip(connection.get("/"))).reason).toBe("Certificate")
      yield* advance("1 minute")
      expect(yield* attemptCount(network)).toBe(1)
    })
  )

  it.scoped("with retry: false a loss is final, but a socket that ends by the rules is replaced", () =>
    Effect.gen(function* () {
      const { connection, network, peer } = yield* connected({ retry: false })
      const first = yield* begin(bodyOf(connection.get("/")))
      yield* answer(peer, { headers: { connection: "close" }, body: "one" })
      expect(yield* first).toBe("one")
      const next = yield* network.accept
      yield* advance("1 minute")
      yield* next.drop
      expect((yield* Effect.flip(connection.get("/"))).reason).toBe("Closed")
      expect(yield* attemptCount(network)).toBe(2)
    })
  )

  it.scoped("connectTimeout ends an attempt, and the Schedule is given the failure", () =>
    Effect.gen(function* () {
      const seen = []
      const retry = Schedule.tapInput(Schedule.recurs(1), (failure) => Effect.sync(() => seen.push(failure._tag)))
      const { connection } = yield* opening({ retry, connectTimeout: 300 }, { onConnect: () => "stall" })
      const up = yield* begin(Effect.flip(connection.awaitUp))
      yield* advance(300)
      yield* advance(300)
      expect(yield* up).toMatchObject({ _tag: "TimeoutError", reason: "Connect", unprocessed: true })
      expect(seen).toEqual(["TimeoutError", "TimeoutError"])
    })
  )

  it.scoped("a request that times out while the connection is down names the last failure", () =>
    Effect.gen(function* () {
      const { connection } = yield* opening({}, { onConnect: () => "unreachable" })
      const failure = yield* begin(Effect.flip(connection.get("/", { timeout: 1000 })))
      yield* advance(1000)
      const error = yield* failure
      expect(error).toMatchObject({ reason: "Connect", unprocessed: true, cause: { reason: "Unreachable" } })
      expect(error.message).toBe(
        "example.test:80: no connection within timeout (1000 ms) (the last attempt: the address could not be reached)"
      )
    })
  )

  it.scoped("requests made while it is down wait in order, and a cancelled one is never sent", () =>
    Effect.gen(function* () {
      const onConnect = ({ number }) => (number === 1 ? "refuse" : "accept")
      const { connection, network } = yield* opening({ retry: Schedule.spaced(100) }, { onConnect })
      const [, second] = yield* Effect.forEach(["/1", "/2", "/3"], (path) => connection.start({ method: "GET", path }))
      const fourth = yield* Effect.fork(connection.get("/4"))
      yield* settle
      yield* connection.start({ method: "GET", path: "/5" })
      yield* second.cancel
      yield* Fiber.interrupt(fourth)
      expect(yield* Effect.flip(second.next)).toMatchObject({ reason: "Cancelled", unprocessed: true })
      expect((yield* connection.info).queued).toBe(3)
      yield* advance(100)
      const peer = yield* network.accept
      const requests = yield* Effect.replicateEffect(answer(peer, ""), 3)
      expect(requests.map((request) => request.path)).toEqual(["/1", "/3", "/5"])
    })
  )

  it.scoped("a written request is killed by a loss and never sent again, while a queued one goes on", () =>
    Effect.gen(function* () {
      const { connection, network, peer, events } = yield* connected({ retry: Schedule.forever })
      const written = yield* connection.start({ method: "GET", path: "/written?token=secret" })
      const queued = yield* begin(bodyOf(connection.get("/queued")))
      yield* readHead(peer)
      yield* peer.drop
      expect(yield* Effect.flip(written.next)).toMatchObject({ _tag: "DownError", reason: "Lost", unprocessed: false })
      expect((yield* answer(yield* network.accept, "ok")).path).toBe("/queued")
      expect(yield* queued).toBe("ok")
      expect(tags(events)).toEqual(["Up", "Down", "Up"])
      expect(events[1]).toMatchObject({
        protocol: "http1",
        reason: { reason: "Lost" },
        unprocessed: [],
        replaced: false
      })
      expect(events[1].killed[0]).toBe(written)
      expect(JSON.stringify(events[1])).not.toContain("secret")
    })
  )
})

describe("events", () => {
  const open = (networkOptions?, options?) =>
    Effect.flatMap(mockNetwork(networkOptions), (network) =>
      Effect.map(network.provide(Connection.open("http://example.test", options)), (connection) => ({
        network,
        connection
      }))
    )
  const take = (connection, count) =>
    Effect.map(Stream.runCollect(Stream.take(connection.events, count)), (all) => tags([...all]))

  it.scoped("subscribers that start after the connection is up miss nothing", () =>
    Effect.gen(function* () {
      const { connection } = yield* open()
      yield* connection.awaitUp
      const both = yield* begin(Effect.all([take(connection, 9), take(connection, 9)], { concurrency: 2 }))
      yield* connection.close
      expect(yield* both).toEqual([
        ["Up", "Down"],
        ["Up", "Down"]
      ])
    })
  )

  it.scoped("a subscriber takes up where the last one stopped", () =>
    Effect.gen(function* () {
      const { connection } = yield* open()
      yield* connection.awaitUp
      yield* connection.close
      expect(yield* take(connection, 1)).toEqual(["Up"])
      expect(yield* take(connection, 9)).toEqual(["Down"])
    })
  )

  it.scoped("with no subscriber only the latest are kept, and flush drops those", () =>
    Effect.gen(function* () {
      for (const flush of [false, true]) {
        const { connection } = yield* open({ onConnect: () => "refuse" }, { retry: Schedule.recurs(200) })
        yield* Effect.flip(connection.awaitUp)
        if (flush) yield* connection.flush
        expect(yield* take(connection, 1000)).toHaveLength(flush ? 0 : 32)
      }
    })
  )
})

describe("closing", () => {
  it.scoped("close kills what is written, refuses what waits, and is final", () =>
    Effect.gen(function* () {
      const { connection, network } = yield* connected()
      const written = yield* begin(Effect.flip(connection.get("/1")))
      const queued = yield* begin(Effect.flip(connection.get("/2")))
      yield* connection.close
      expect(yield* written).toMatchObject({ _tag: "DownError", reason: "Closed", unprocessed: false })
      expect(yield* queued).toMatchObject({ _tag: "ConnectionError", reason: "Closed", unprocessed: true })
      expect((yield* Effect.flip(connection.start({ method: "GET", path: "/" }))).reason).toBe("Closed")
      yield* advance("1 minute")
      expect([yield* network.openSockets, yield* attemptCount(network)]).toEqual([0, 1])
    })
  )

  it.scoped("shutdown lets started exchanges finish, and refuses new ones", () =>
    Effect.gen(function* () {
      const { connection, peer, network } = yield* connected()
      const bodies = yield* begin(
        Effect.all([bodyOf(connection.get("/1")), bodyOf(connection.get("/2"))], { concurrency: 2 })
      )
      const shutdown = yield* begin(connection.shutdown)
      expect((yield* connection.info).state).toBe("closing")
      expect(yield* Effect.flip(connection.get("/3"))).toMatchObject({ reason: "Closed", unprocessed: true })
      yield* answer(peer, "one")
      yield* answer(peer, "two")
      yield* shutdown
      expect(yield* bodies).toEqual(["one", "two"])
      expect([yield* network.openSockets, yield* attemptCount(network)]).toEqual([0, 1])
    })
  )

  it.scoped("shutdown closes when its deadline passes", () =>
    Effect.gen(function* () {
      const { connection } = yield* connected({ shutdownTimeout: 700 })
      const failure = yield* begin(Effect.flip(connection.get("/")))
      const shutdown = yield* begin(connection.shutdown)
      yield* advance(700)
      yield* shutdown
      expect((yield* failure).message).toBe("example.test:80: shutdownTimeout (700 ms) passed")
    })
  )

  it.scoped.each(["accept", "stall", "refuse"])("leaving the scope after %s leaves no socket or fiber", (outcome) =>
    Effect.gen(function* () {
      const before = new Set(Fiber.unsafeRoots(undefined))
      const network = yield* mockNetwork({ onConnect: () => outcome })
      const scope = yield* Scope.make()
      const connection = yield* network.provide(
        Scope.extend(Connection.open("http://example.test", { connectTimeout: 9000 }), scope)
      )
      const upload = yield* begin(Effect.flip(connection.post("/", { body: Stream.never })))
      expect(Fiber.unsafeRoots(undefined).some((fiber) => !before.has(fiber))).toBe(true)
      yield* Scope.close(scope, Exit.void)
      expect(Fiber.unsafeRoots(undefined).filter((fiber) => !before.has(fiber))).toEqual([])
      expect((yield* upload).reason).toBe("Closed")
      expect(yield* network.openSockets).toBe(0)
    })
  )
})

it.scoped("trace logs the life of a connection, and no credential", () => {
  const lines = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ message }) => lines.push(String(message)))
  )
  return Effect.gen(function* () {
    const { connection, peer } = yield* connected({ trace: true }, undefined, "http://user:secret@example.test")
    const response = yield* begin(
      connection.get("/a?key=secret", { headers: { "x-odd": "secret", accept: "text/plain" } })
    )
    const request = yield* answer(peer, { headers: { "set-cookie": "id=secret" } })
    yield* response
    yield* connection.close
    expect(request.headers.get("authorization")).toBe(`Basic ${btoa("user:secret")}`)
    expect(lines.map((line) => line.replace("example.test:80: ", ""))).toEqual([
      "connecting",
      "up (http1)",
      "#1 > GET /a [x-odd: <redacted>] [accept: text/plain] [authorization: <redacted>]",
      "#1 < 200 [set-cookie: <redacted>] [content-length: 0]",
      "down (the connection was closed on this side)",
      "closed"
    ])
  }).pipe(Effect.provide(logger))
})

it.scoped("HTTP/1.1 has no ping", () =>
  Effect.gen(function* () {
    const { connection } = yield* connected()
    expect(yield* Effect.flip(connection.ping)).toMatchObject({ _tag: "StreamError", reason: "Unsupported" })
  })
)
