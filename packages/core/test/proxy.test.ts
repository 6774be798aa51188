import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Logger } from "effect"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, opening, readHead } from "../../../test/support/mock.js"

const dialled = (options, target = "http://app.test") =>
  Effect.gen(function* () {
    const opened = yield* opening({ retry: false, ...options }, undefined, target)
    return { ...opened, peer: yield* opened.network.accept }
  })

describe("CONNECT", () => {
  it.scoped("a plain origin is tunnelled, and the hop's headers go to the proxy alone, and into no log", () => {
    const lines = []
    return Effect.gen(function* () {
      const proxy = { url: "http://u:p@proxy.test:3128", headers: { "X-Team": "a" } }
      const { connection, peer } = yield* dialled({ proxy, trace: true }, "http://[::1]")
      const response = yield* begin(bodyOf(connection.get("/")))
      expect(peer.attempt.address).toEqual({ host: "proxy.test", port: 3128 })
      yield* peer.expect(
        "CONNECT [::1]:80 HTTP/1.1\r\nhost: [::1]:80\r\nx-team: a\r\nproxy-authorization: Basic dTpw\r\n\r\n"
      )
      yield* peer.send("HTTP/1.0 200 OK\r\ncontent-length: 5\r\n\r\n")
      yield* peer.expect("GET / HTTP/1.1\r\nhost: [::1]\r\n\r\n")
      yield* MockSocket.respond(peer, "ok")
      expect(yield* response).toBe("ok")
      expect(lines.join()).not.toMatch(/dTpw|u:p/)
    }).pipe(
      Effect.provide(
        Logger.replace(
          Logger.defaultLogger,
          Logger.make(({ message }) => lines.push(message))
        )
      )
    )
  })

  it.scoped("connectTimeout covers the whole chain", () =>
    Effect.gen(function* () {
      const { connection, peer, network } = yield* dialled({
        proxy: ["http://one.test", "socks5h://two.test"],
        connectTimeout: 1000
      })
      yield* advance(600)
      yield* peer.send("HTTP/1.1 200 OK\r\n\r\n")
      yield* advance(400)
      expect(yield* Effect.flip(connection.awaitUp)).toMatchObject({ _tag: "TimeoutError", reason: "Connect" })
      expect(yield* network.openSockets).toBe(0)
    })
  )

  it.scoped("a slow reader behind two hops pauses the socket", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* dialled({ proxy: ["http://one.test", "http://two.test"] })
      const response = yield* begin(connection.get("/"))
      yield* Effect.replicateEffect(Effect.zipRight(readHead(peer), peer.send("HTTP/1.1 200 OK\r\n\r\n")), 3)
      let sent = 0
      const sending = Effect.replicateEffect(
        Effect.map(peer.send(new Uint8Array(1 << 16)), () => sent++),
        100
      )
      yield* begin(Effect.zipRight(sending, peer.end))
      expect(sent).toBeLessThan(10)
      expect((yield* (yield* response).bytes).length).toBe(100 << 16)
    })
  )

  it.scoped("a proxy that is down, or hangs up, is named", () =>
    Effect.gen(function* () {
      const down = yield* opening({ proxy: "http://proxy.test", retry: false }, { onConnect: () => "refuse" })
      expect((yield* Effect.flip(down.connection.awaitUp)).message).toBe(
        "example.test:80: the proxy http://proxy.test:80 could not be used: the connection was refused"
      )
      const rude = yield* dialled({ proxy: "http://proxy.test" })
      yield* Effect.zipRight(readHead(rude.peer), rude.peer.end)
      expect(yield* Effect.flip(rude.connection.awaitUp)).toMatchObject({
        reason: "Proxy",
        cause: { reason: "PeerClosed" }
      })
    })
  )

  it.scoped.each([
    ["proxy.test:8080"],
    ["ftp://secret@proxy.test"],
    [5],
    [{ url: "socks5://proxy.test", headers: { a: "b" } }],
    [{ url: "http://proxy.test", protocols: ["http1", "http2"] }],
    [{ url: "socks5://proxy.test", password: "secret".repeat(50) }],
    [[{ url: "http://one.test", forward: true }, "http://two.test"]]
  ])("proxy: %j fails open", ([proxy]) =>
    Effect.gen(function* () {
      const { reason, message } = yield* Effect.flip(opening({ proxy }))
      expect([reason, /option proxy/.test(message), /secret/.test(message)]).toEqual(["InvalidOptions", true, false])
    })
  )
})

describe("forwarding", () => {
  const proxy = { url: "http://u:p@proxy.test", forward: true, headers: { "x-private": "1" } }

  it.scoped("requests go in absolute form, and a 407 is the proxy's failure", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* dialled({ proxy }, "http://app.test:81")
      const response = yield* begin(connection.get("/a?b"))
      yield* peer.expect(
        "GET http://app.test:81/a?b HTTP/1.1\r\nhost: app.test:81\r\nproxy-authorization: Basic dTpw\r\n\r\n"
      )
      yield* MockSocket.respond(peer, "ok")
      expect((yield* response).url).toBe("http://app.test:81/a?b")
      const refused = yield* begin(Effect.flip(connection.get("/")))
      yield* answer(peer, { status: 407, body: "who?" })
      expect(yield* refused).toMatchObject({ reason: "Proxy", status: 407 })
    })
  )

  it.scoped.each(["https://app.test", "ws://app.test"])("%s is tunnelled all the same", (target) =>
    Effect.gen(function* () {
      expect(yield* readHead((yield* dialled({ proxy }, target)).peer)).toMatch(/^CONNECT app.test:/)
    })
  )
})

describe("SOCKS5", () => {
  const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))

  it.scoped.each([
    ["socks5h", "http://app.test", bytes([3, 8], "app.test"), [1, 0, 0, 0, 0]],
    ["socks5", "http://app.test", bytes([1, 192, 0, 2, 1]), [3, 1, 97]],
    [
      "socks5h",
      "http://[::ffff:1.2.3.4]",
      bytes([4], Array(10).fill(0), [255, 255, 1, 2, 3, 4]),
      [4, ...Array(16).fill(0)]
    ]
  ])("%s asks for %s, and reads a reply that comes byte by byte", ([scheme, target, address, bound]) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* dialled({ proxy: `${scheme}://proxy.test` }, target)
      const response = yield* begin(bodyOf(connection.get("/")))
      expect(peer.attempt.address.port).toBe(1080)
      yield* peer.expect(bytes([5, 1, 0]))
      yield* peer.send(bytes([5, 0]), { split: 1 })
      yield* peer.expect(bytes([5, 1, 0], address, [0, 80]))
      yield* peer.send(bytes([5, 0, 0], bound, [0, 0]), { split: 1 })
      yield* answer(peer, "ok")
      expect(yield* response).toBe("ok")
    })
  )

  it.scoped.each([
    [bytes([5, 0, 5, 5, 0]), "SOCKS reply 5 (connection refused)", 5],
    [bytes([5, 255]), "requires authentication", undefined],
    [bytes([5, 2]), "not offered", undefined],
    [bytes("HTTP/1.1 400"), "did not answer in SOCKS5", undefined],
    [bytes([5, 0, 5, 0, 0, 1]), "closed the connection", undefined]
  ])("a failure (case %#) gives the answer", ([reply, message, code]) =>
    Effect.gen(function* () {
      const { connection, peer } = yield* dialled({ proxy: "socks5h://proxy.test" })
      yield* Effect.all([peer.readSome, peer.send(reply), peer.end])
      const error = yield* Effect.flip(connection.awaitUp)
      expect([error.reason, error.message, error.code]).toEqual(["Proxy", expect.stringContaining(message), code])
    })
  )
})

describe('proxy: "env"', () => {
  const firstStop = (variables, target, options = { proxy: "env" }) =>
    dialled(options, target).pipe(
      Effect.map(({ peer }) => `${peer.attempt.address.host}:${peer.attempt.address.port}`),
      Effect.withConfigProvider(ConfigProvider.fromMap(new Map(Object.entries(variables))))
    )

  it.scoped.each([
    [{ HTTP_PROXY: "http://p.test:1" }, "http://app.test", "p.test:1"],
    [{ HTTP_PROXY: "http://p.test:1", http_proxy: "u:p@p.test:2" }, "ws://app.test", "p.test:2"],
    [{ HTTP_PROXY: "http://p.test:1", REQUEST_METHOD: "GET" }, "http://app.test", "app.test:80"],
    [{ HTTP_PROXY: "http://p.test:1" }, "https://app.test", "app.test:443"],
    [{ https_proxy: "p.test", ALL_PROXY: "http://p.test:3" }, "wss://app.test", "p.test:1080"],
    [{ HTTPS_PROXY: "", all_proxy: "SOCKS5H://p.test:4/" }, "https://app.test", "p.test:4"],
    [{}, "http://app.test", "app.test:80"]
  ])("%j sends %s to %s", ([variables, target, expected]) =>
    Effect.map(firstStop(variables, target), (stop) => expect(stop).toBe(expected))
  )

  it.scoped.each([
    ["*", "app.test", true],
    ["other.test, APP.test", "app.test", true],
    ["other.test app.test.", "www.app.test", true],
    [".app.test", "app.test", true],
    ["*.app.test", "www.app.test.", true],
    ["app.test", "myapp.test", false],
    ["app.test:81", "app.test:81", true],
    ["app.test:81", "app.test", false],
    ["192.0.2.0/25", "192.0.2.127", true],
    ["192.0.2.0/25", "192.0.2.128", false],
    ["2.1", "192.0.2.1", false],
    ["0:0::1", "[::1]", true],
    ["[::1]:80", "[::1]", true],
    ["2001:db8::/32", "[2001:db8:1::1]", true],
    ["2001:db8::/32", "[2001:db9::1]", false]
  ])("NO_PROXY=%s exempts %s: %s", ([NO_PROXY, host, exempt]) =>
    Effect.map(firstStop({ ALL_PROXY: "p.test:1", NO_PROXY }, `http://${host}`), (stop) =>
      expect(stop !== "p.test:1").toBe(exempt)
    )
  )

  it.scoped("it is opt-in, and a bad value is named", () =>
    Effect.gen(function* () {
      expect(yield* firstStop({ ALL_PROXY: "p.test:1" }, "http://app.test", {})).toBe("app.test:80")
      expect((yield* Effect.flip(firstStop({ ALL_PROXY: "socks4://p.test" }, "http://app.test"))).message).toContain(
        "ALL_PROXY"
      )
    })
  )
})
