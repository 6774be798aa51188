import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Effect } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { ca } from "../support/certs.js"
import { microsocks, tinyproxy } from "../support/debianProxies.js"
import { bodyOf } from "../support/mock.js"
import { nginx } from "../support/nginx.js"
import { freePorts } from "../support/process.js"
import { httpServer } from "../support/servers.js"
import { wsServer } from "../support/webSocketServers.js"

const LOGIN = { username: "user", password: "pass" }
const PAGE = "0123456789".repeat(100_000)
const live = Effect.provide(NodeGun.layer)

const open = (url, options) =>
  Connection.open(url, { tls: url.startsWith("https") ? { ca } : undefined, retry: false, ...options })
const get = (url, options) => Effect.flatMap(open(url, options), (connection) => bodyOf(connection.get("/page")))

describe.each([
  ["tinyproxy", [tinyproxy]],
  ["microsocks", [microsocks]],
  ["tinyproxy, then microsocks", [tinyproxy, microsocks]],
  ["microsocks, then tinyproxy", [microsocks, tinyproxy]]
])("through %s", (_, chain) => {
  it.scopedLive.each([
    ["without", undefined],
    ["with", LOGIN]
  ])("every protocol works %s credentials", ([, login]) =>
    Effect.gen(function* () {
      const proxy = (yield* Effect.forEach(chain, (start) => start(login))).map((url) => ({ url, ...login }))
      const site = yield* nginx({ files: { page: PAGE } })
      for (const [url, protocol] of [
        [site.http, "http1"],
        [site.https, "http1"],
        [site.h2c, "http2"],
        [site.https, "http2"]
      ]) {
        expect((yield* get(url, { proxy, protocols: [protocol] })) === PAGE).toBe(true)
      }
      const socket = yield* WebSocket.connect((yield* wsServer()).url, { proxy, compress: true })
      yield* socket.send(PAGE)
      expect((yield* socket.receive) === PAGE).toBe(true)
    }).pipe(live)
  )
})

it.scopedLive("refusals carry each proxy's answer", () =>
  Effect.gen(function* () {
    const [closed] = yield* Effect.promise(() => freePorts(1))
    const failure = (proxy) => Effect.flip(get(`http://127.0.0.1:${closed}`, { proxy }))
    expect(yield* failure(yield* tinyproxy(LOGIN))).toMatchObject({ reason: "Proxy", status: 407 })
    expect(yield* failure(yield* microsocks())).toMatchObject({ reason: "Proxy", code: 5 })
    expect((yield* failure({ url: yield* microsocks(LOGIN), ...LOGIN, password: "no" })).message).toContain(
      "refused the username"
    )
  }).pipe(live)
)

it.scopedLive("tinyproxy forwards in absolute form, and its credentials stop there", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => response.end(JSON.stringify(request.headers)))
    const connection = yield* open(url, { proxy: { url: yield* tinyproxy(LOGIN), ...LOGIN, forward: true } })
    const headers = yield* (yield* connection.get("/")).json
    expect(headers.via).toContain("tinyproxy")
    expect(Object.keys(headers).join()).not.toContain("authorization")
  }).pipe(live)
)

it.scopedLive('proxy: "env" reaches an http:// origin through a tinyproxy that allows CONNECT only to 443', () =>
  Effect.gen(function* () {
    const variables = new Map([["http_proxy", yield* tinyproxy(undefined, "ConnectPort 443\n")]])
    const { url } = yield* httpServer((request, response) => response.end(request.headers.via))
    const via = Effect.withConfigProvider(get(url, { proxy: "env" }), ConfigProvider.fromMap(variables))
    expect(yield* via).toContain("tinyproxy")
  }).pipe(live)
)
