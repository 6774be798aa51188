/** HTTP_1_1_REQUIRED (RFC 9113 §7), as a reset and as a GOAWAY. */
import * as http2 from "node:http2"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Connection, Pool } from "effect-gun"
import { Http2 } from "effect-gun/http2"
import { NodeGun, NodeSocket } from "effect-gun/node"
import { ca } from "../../../test/support/certs.js"
import { advance, answer, begin, bodyOf, mockNetwork, readHead } from "../../../test/support/mock.js"
import { h2Server } from "../../../test/support/servers.js"
import { Code } from "../src/internal/frames.js"
import { greet } from "./peer.js"
import { goAway, head, reset } from "./wire.js"

const REQUIRED = http2.constants.NGHTTP2_HTTP_1_1_REQUIRED
const URL = "https://example.test/"

const demands = {
  reset: (stream) => stream.close(REQUIRED),
  GOAWAY: (stream) => stream.session?.goaway(REQUIRED)
}

describe.each(Object.entries(demands))("node:http2 sends a %s", (_, demand) => {
  const server = h2Server(
    (request, response) => {
      if (request.httpVersion === "1.1") response.end(request.url === "/" ? "ok" : request.url)
      else demand(request.stream.on("error", () => {}))
    },
    { allowHTTP1: true }
  )

  it.scopedLive("a pool sends every request again on HTTP/1.1", () =>
    Effect.gen(function* () {
      const { url } = yield* server
      const pool = yield* Pool.make({ tls: { ca } })
      const bodies = yield* Effect.replicateEffect(bodyOf(pool.get(`${url}/`)), 5, { concurrency: "unbounded" })
      expect(bodies).toEqual(Array(5).fill("ok"))
    }).pipe(Effect.provide(NodeGun.layer))
  )

  it.scopedLive("a connection reconnects on HTTP/1.1, even with retry: false", () =>
    Effect.gen(function* () {
      const connection = yield* Connection.open((yield* server).url, { tls: { ca }, retry: false })
      expect((yield* Effect.flip(connection.get("/"))).code).toBe(REQUIRED)
      expect([yield* bodyOf(connection.get("/")), yield* connection.awaitUp]).toEqual(["ok", "http1"])
    }).pipe(Effect.provide(NodeGun.layer))
  )

  const forwarding = Effect.map(server, ({ url }) => ({ url, tls: { ca }, forward: true }))

  it.scopedLive("as a forwarding proxy, it is sent a pool's request again on HTTP/1.1, in absolute form", () =>
    Effect.gen(function* () {
      const pool = yield* Pool.make({ proxy: yield* forwarding })
      expect(yield* bodyOf(pool.get("http://app.test/a"))).toBe("http://app.test/a")
      expect(yield* bodyOf(pool.get("http://app.test/b"))).toBe("http://app.test/b")
      expect((yield* pool.stats).replays).toBe(1)
    }).pipe(Effect.provide(NodeGun.layer))
  )

  it.scopedLive("as a forwarding proxy, it is reconnected to on HTTP/1.1", () =>
    Effect.gen(function* () {
      const connection = yield* Connection.open("http://app.test", { proxy: yield* forwarding, retry: false })
      expect((yield* Effect.flip(connection.get("/a"))).code).toBe(REQUIRED)
      expect([yield* bodyOf(connection.get("/b")), yield* connection.awaitUp]).toEqual(["http://app.test/b", "http1"])
    }).pipe(Effect.provide(NodeGun.layer))
  )

  it.scopedLive.each([
    { options: { protocols: ["http2"] }, layer: NodeGun.layer, why: 'the option protocols does not allow "http1"' },
    { options: {}, layer: Layer.provide(Http2.layer, NodeSocket.layer), why: "Http1.layer is not provided" }
  ])("the error says that $why", ({ options, layer, why }) =>
    Effect.gen(function* () {
      const { url } = yield* server
      const pool = yield* Pool.make({ tls: { ca }, ...options })
      expect((yield* Effect.flip(pool.get(`${url}/`))).message).toContain(`(HTTP_1_1_REQUIRED), but ${why}`)
      expect((yield* pool.stats).replays).toBe(0)
    }).pipe(Effect.provide(layer))
  )
})

const posting = (options?) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork({ alpn: "h2" })
    const pool = yield* network.provide(Pool.make(options))
    const result = yield* begin(Effect.either(bodyOf(pool.post(URL, { body: "x" }))))
    const server = yield* greet(yield* network.accept)
    yield* server.until("HEADERS")
    return { network, pool, result, server }
  })

it.scoped.each([reset(1, Code.HTTP_1_1_REQUIRED), goAway(0, Code.HTTP_1_1_REQUIRED)])(
  "a pool resends a POST that was turned away, and remembers the origin after its last connection (%#)",
  (demand) =>
    Effect.gen(function* () {
      const { network, pool, result, server } = yield* posting()
      yield* server.send(demand)
      expect((yield* answer(yield* network.accept, { body: "ok" })).method).toBe("POST")
      expect((yield* result).right).toBe("ok")
      yield* advance("1 minute")
      expect((yield* pool.stats).origins).toBe(0)
      yield* begin(pool.get(URL))
      expect((yield* network.attempts).map(({ alpn }) => alpn.join())).toEqual(["h2,http/1.1", "http/1.1", "http/1.1"])
    })
)

it.scoped.each(
  [[goAway(1, Code.HTTP_1_1_REQUIRED)], [head(1, 103), reset(1, Code.HTTP_1_1_REQUIRED)]].map((frames) => ({ frames }))
)("a pool does not resend a POST that may have run (%#)", ({ frames }) =>
  Effect.gen(function* () {
    const { pool, result, server } = yield* posting()
    yield* server.send(...frames)
    yield* server.end
    expect((yield* result).left).toMatchObject({ code: REQUIRED, unprocessed: false })
    expect((yield* pool.stats).replays).toBe(0)
  })
)

it.scoped("a proxy that demands it is asked for the tunnel on HTTP/1.1", () =>
  Effect.gen(function* () {
    const { network, server } = yield* posting({ proxy: "https://proxy.test" })
    yield* server.send(reset(1, Code.HTTP_1_1_REQUIRED))
    expect(yield* readHead(yield* network.accept)).toMatch(/^CONNECT example.test:443 HTTP\/1.1/)
  })
)
