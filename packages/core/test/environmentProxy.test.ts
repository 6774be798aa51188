/** `proxy: "env"` against proxies of each policy, and the values that curl 7.88 takes. */
import { text } from "node:stream/consumers"
import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Layer, Stream } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { afterEach, vi } from "vitest"
import { answer, begin, bodyOf, mockNetwork, opening, readHead, settle } from "../../../test/support/mock.js"
import { startProxy } from "../../../test/support/proxies.js"
import { httpServer } from "../../../test/support/servers.js"

const within = (variables) => Effect.withConfigProvider(ConfigProvider.fromMap(new Map(Object.entries(variables))))

const livePool = (http_proxy) => Pool.make({ proxy: "env" }).pipe(Effect.provide(NodeGun.layer), within({ http_proxy }))

const dialled = (variables, target = "http://app.test", network?) =>
  Effect.gen(function* () {
    const opened = yield* within(variables)(opening({ retry: false, proxy: "env" }, network, target))
    return { ...opened, peer: yield* opened.network.accept }
  })

const refusal = (status) => `HTTP/1.1 ${status} No\r\ncontent-length: 4\r\n\r\ndeny`

describe("an http:// origin", () => {
  it.scopedLive.each([403, 405, 400, 501, "a hang-up"])("is forwarded to, once, when CONNECT gets %s", (status) =>
    Effect.gen(function* () {
      const seen = []
      // It answers in the origin's place.
      const proxy = yield* httpServer(async (request, response) => {
        seen.push([request.url, request.headers["proxy-authorization"], await text(request)])
        response.writeHead(403).end("the origin's own")
      })
      if (typeof status === "number") proxy.server.on("connect", (_, socket) => socket.write(refusal(status)))
      const pool = yield* livePool(`u:p@127.0.0.1:${proxy.port}`)
      for (const body of [Stream.make("a", "b"), "ab"]) {
        const response = yield* pool.post("http://app.test/pay", { body })
        expect([response.status, yield* response.text]).toEqual([403, "the origin's own"])
      }
      expect(seen).toEqual(Array(2).fill(["http://app.test/pay", "Basic dTpw", "ab"]))
      expect(proxy.accepted()).toBe(2)
    })
  )

  it.scopedLive("is reached through a proxy that only tunnels, and its own 403 is a response", () =>
    Effect.gen(function* () {
      let runs = 0
      const origin = yield* httpServer((_, response) => response.writeHead(403).end(`run ${++runs}`))
      const proxy = yield* startProxy("CONNECT over HTTP/1.1")
      const pool = yield* livePool(proxy.hop.url)
      expect([yield* bodyOf(pool.post(origin.url)), proxy.accepted()]).toEqual(["run 1", 1])
    })
  )

  it.scoped("leaves no socket behind for the refused tunnel", () =>
    Effect.gen(function* () {
      const { peer, network, connection } = yield* dialled({ all_proxy: "p.test:1" })
      yield* Effect.all([readHead(peer), peer.send(refusal(403)), connection.awaitUp, settle])
      expect(yield* network.openSockets).toBe(1)
    })
  )
})

it.scoped.each([
  ["http://app.test", 407],
  ["http://app.test", 429],
  ["http://app.test", 502],
  ["https://app.test", 403],
  ["ws://app.test", 403]
])("%s fails with the proxy's %d", ([target, status]) =>
  Effect.gen(function* () {
    const { peer, connection } = yield* dialled({ all_proxy: "p.test:1" }, target)
    yield* Effect.all([readHead(peer), peer.send(refusal(status))])
    expect(yield* Effect.flip(connection.awaitUp)).toMatchObject({ reason: "Proxy", status, unprocessed: true })
  })
)

describe("the variables", () => {
  it.scoped.each([
    [{ http_proxy: "", all_proxy: "p.test:1" }, "http://app.test", "p.test:1"],
    [{ https_proxy: "", HTTPS_PROXY: "p.test:1", all_proxy: "p.test:2" }, "https://app.test", "p.test:1"],
    [{ http_proxy: "p.test:1", no_proxy: "", NO_PROXY: "app.test" }, "http://app.test", "app.test:80"],
    [{ http_proxy: "p.test:1", no_proxy: "192.0.2.1/" }, "http://192.0.2.1", "192.0.2.1:80"],
    [{ http_proxy: "p.test:1", no_proxy: ".,x;app.test" }, "http://app.test", "p.test:1"],
    [{ http_proxy: "p.test:1/path" }, "http://app.test", "p.test:1"],
    [{ http_proxy: "p.test/path" }, "http://app.test", "p.test:1080"],
    [{ http_proxy: "u:1@[::1]" }, "http://app.test", "::1:1080"],
    [{ http_proxy: "http:/p.test:1" }, "http://app.test", "p.test:1"],
    [{ http_proxy: "http://p.test" }, "http://app.test", "p.test:80"],
    [{ http_proxy: "https://p.test" }, "http://app.test", "p.test:443"],
    [{ all_proxy: "socks://p.test/" }, "http://app.test", "p.test:1080"],
    [{ ws_proxy: "p.test:1", http_proxy: "p.test:2" }, "ws://app.test", "p.test:1"],
    [{ ws_proxy: "p.test:1", http_proxy: "p.test:2" }, "http://app.test", "p.test:2"],
    [{ WSS_PROXY: "p.test:1", https_proxy: "p.test:2" }, "wss://app.test", "p.test:1"],
    [{ http_proxy: "p.test:1", https_proxy: "ftp://[bad" }, "http://app.test", "p.test:1"],
    [{ https_proxy: "p.test:1", all_proxy: "socks4://p.test" }, "https://app.test", "p.test:1"],
    [{ http_proxy: "ftp://[bad", no_proxy: "app.test" }, "http://app.test", "app.test:80"]
  ])("%j send %s to %s", ([variables, target, expected]) =>
    Effect.map(dialled(variables, target), ({ peer: { attempt } }) =>
      expect(`${attempt.address.host}:${attempt.address.port}`).toBe(expected)
    )
  )

  it.scoped("an http:// proxy without a port is on 1080 if it is not on 80, but a port that is given holds", () =>
    Effect.gen(function* () {
      const network = { onConnect: ({ address }) => (address.port === 80 ? "refuse" : "accept") }
      const { peer } = yield* dialled({ http_proxy: "http://p.test/" }, undefined, network)
      expect(peer.attempt.address.port).toBe(1080)
      const given = yield* within({ http_proxy: "http://p.test:80" })(opening({ proxy: "env", retry: false }, network))
      expect((yield* Effect.flip(given.connection.awaitUp)).reason).toBe("Proxy")
    })
  )

  it.scoped("a user may have a Windows domain", () =>
    Effect.gen(function* () {
      const { peer } = yield* dialled({ http_proxy: "http://d\\u:p@p.test:1" })
      expect(yield* readHead(peer)).toContain(`Basic ${btoa("d\\u:p")}`)
    })
  )

  it.scoped.each(["ftp://secret@p.test", "u:secret/x@p.test:1", "http://u:1#secret@p.test", "http://", "//p.test"])(
    "%s fails only the requests that need it, and is not quoted",
    (https_proxy) =>
      Effect.gen(function* () {
        const network = yield* mockNetwork()
        const pool = yield* Pool.make({ proxy: "env" }).pipe(network.provide, within({ https_proxy }))
        const { message, unprocessed } = yield* Effect.flip(pool.get("https://app.test/"))
        expect([/https_proxy/.test(message), /secret/.test(message), unprocessed]).toEqual([true, false, true])
        const response = yield* begin(bodyOf(pool.get("http://app.test/")))
        yield* answer(yield* network.accept, "ok")
        expect(yield* response).toBe("ok")
      })
  )
})

describe("where Node's own fetch would use the proxy variables", () => {
  afterEach(() => void vi.unstubAllEnvs())

  const answerWith = (options, env = { NODE_USE_ENV_PROXY: "1" }, layer = NodeGun.layer) =>
    Effect.gen(function* () {
      const { url } = yield* httpServer((_, response) => response.end("direct"))
      const proxy = yield* httpServer((_, response) => response.end("proxied"))
      for (const [name, value] of Object.entries({ NODE_USE_ENV_PROXY: "", ...env })) vi.stubEnv(name, value)
      const variables = ConfigProvider.fromMap(new Map([["HTTP_PROXY", proxy.url]]))
      const get = Effect.flatMap(Pool.make(options), (pool) => bodyOf(pool.get(url)))
      const outcome = Effect.catchAll(get, (error) => Effect.succeed(error.message))
      return yield* Effect.provide(Effect.withConfigProvider(outcome, variables), layer)
    })

  it.scopedLive.each([
    ["a pool does too", {}, undefined, /^proxied$/],
    ["by the flag as well", {}, { NODE_OPTIONS: "--use-env-proxy" }, /^proxied$/],
    ["but not otherwise", {}, {}, /^direct$/],
    ["nor with proxy: false", { proxy: false }, undefined, /^direct$/],
    [
      "allowAddress is refused, and does not go round it",
      { allowAddress: () => true },
      undefined,
      /allowAddress.*NO_PROXY/
    ],
    ["so is balance", { balance: true }, undefined, /balance.*NO_PROXY/]
  ])("%s", ([, options, env, expected]) => Effect.map(answerWith(options, env), (got) => expect(got).toMatch(expected)))

  it.scopedLive("a mock network does not", () =>
    Effect.map(
      answerWith({}, undefined, Layer.provide(NodeGun.layerWithoutSocket, MockSocket.layerRoutes({ "/": "the mock" }))),
      (got) => expect(got).toBe("the mock")
    )
  )
})
