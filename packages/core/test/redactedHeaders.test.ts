import { sensitiveHeaders } from "node:http2"
import { Headers, HttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { Connection, GunHttpClient, Pool, Tunnel } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { h2cServer } from "../../../test/support/servers.js"

const HTTP2 = { protocols: ["http2"] }
const secret = Redacted.make("s3")
const headers = { "X-Odd": secret, "x-plain": "p" }
const jar = { getCookieStringSync: () => "a=1", setCookieSync: () => {} }

/** The names that Node's server got as never-indexed literals, for each header block. */
const neverIndexed = (use) =>
  Effect.gen(function* () {
    const blocks = []
    const { url, server } = yield* h2cServer(undefined, { settings: { enableConnectProtocol: true } })
    server.on("stream", (stream, head) => {
      const record = (block) => blocks.push(block[sensitiveHeaders])
      record(head)
      stream.on("error", () => {}).on("trailers", record)
      const answer = (reply) => stream.respond(reply, { endStream: true })
      if (head[":method"] === "CONNECT") answer({ ":status": 403 })
      else if (head[":path"] === "/refused" && blocks.length === 1) stream.close(7)
      else stream.resume().on("end", () => answer(head[":path"] === "/moved" ? { ":status": 307, location: "/" } : {}))
    })
    yield* use(url)
    return blocks
  }).pipe(Effect.provide(NodeGun.layer))

const onConnection = (use, options?) => (url) => Effect.flatMap(Connection.open(url, { ...HTTP2, ...options }), use)
const onPool = (path) => (url) =>
  Effect.flatMap(Pool.make({ ...HTTP2, maxRedirects: 1 }), (pool) => pool.get(url + path, { headers }))

it.scopedLive.each([
  [
    "when the table has it already",
    onConnection((api) =>
      Effect.forEach(["s3", secret, "s3"], (value) => api.get("/", { headers: { "x-odd": value } }))
    ),
    [[], ["x-odd"], []]
  ],
  [
    "when the static table has it",
    onConnection((api) => api.get("/", { headers: [["accept-encoding", Redacted.make("gzip, deflate")]] })),
    [["accept-encoding"]]
  ],
  ["as a trailer", onConnection((api) => api.post("/", { body: "a", trailers: headers })), [[], ["x-odd"]]],
  [
    "as the host",
    onConnection((api) => api.get("/", { headers: { ...headers, host: secret } })),
    [[":authority", "x-odd"]]
  ],
  ["beside a jar's cookies", onConnection((api) => api.get("/", { headers }), { cookies: jar }), [["cookie", "x-odd"]]],
  ["after a redirect", onPool("/moved"), [["x-odd"], ["x-odd"]]],
  ["after a replay", onPool("/refused"), [["x-odd"], ["x-odd"]]],
  [
    "in a WebSocket handshake",
    onConnection((api) => Effect.flip(WebSocket.upgrade(api, "/", { headers }))),
    [["x-odd"]]
  ],
  [
    "in a request for a tunnel",
    onConnection((api) => Effect.flip(Tunnel.connect(api, { host: "db.test", port: 1 }, { headers }))),
    [["x-odd"]]
  ],
  [
    "through a forwarding proxy",
    (url) =>
      Effect.flatMap(Pool.make({ proxy: { url, ...HTTP2, forward: true, headers: { "proxy-odd": secret } } }), (pool) =>
        pool.get("http://a.test", { headers })
      ),
    [["x-odd", "proxy-odd"]]
  ],
  [
    "through the HttpClient Layer, with the platform's redacted names",
    (url) =>
      HttpClient.get(url, { headers: { ...headers, "x-named": "a", "x-matched": "b" } }).pipe(
        Effect.locally(Headers.currentRedactedNames, ["X-Named", /match|odd/g]),
        Effect.provide(GunHttpClient.layer(HTTP2))
      ),
    [["x-odd", "x-named", "x-matched"]]
  ],
  [
    "in a proxy's CONNECT",
    (url) =>
      Effect.flatMap(Pool.make({ proxy: { url, ...HTTP2, headers } }), (pool) =>
        Effect.flip(pool.get("https://a.test"))
      ),
    [["x-odd"]]
  ]
])("a Redacted value is never indexed %s", ([, use, expected]) =>
  Effect.map(neverIndexed(use), (blocks) => expect(blocks).toEqual(expected))
)

it.scopedLive("a Redacted that has been wiped is an invalid request", () =>
  neverIndexed(
    onConnection((api) => {
      const wiped = Redacted.make("s3")
      Redacted.unsafeWipe(wiped)
      return Effect.map(Effect.flip(api.get("/", { headers: { "x-odd": wiped } })), (error) =>
        expect(error).toMatchObject({ reason: "InvalidRequest", message: expect.stringContaining("wiped") })
      )
    })
  )
)
