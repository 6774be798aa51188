import { sensitiveHeaders } from "node:http2"
import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Effect, Redacted, Stream } from "effect"
import { ca } from "../../../test/support/certs.js"
import { h2Server } from "../../../test/support/servers.js"
import { WebSocket } from "../src/index.js"
import { network } from "./network.js"
import { close } from "./wire.js"

const headers = { "x-tenant": Redacted.make("acme"), "x-plain": "open" }

it.scopedLive.each([
  ["connect", (url) => WebSocket.connect(url, { tls: { ca }, headers })],
  [
    "reconnecting",
    (url) =>
      Effect.flatMap(WebSocket.reconnecting(url, { tls: { ca }, headers: Effect.succeed(headers) }), ({ events }) =>
        Stream.runHead(events)
      )
  ]
])("%s sends a Redacted header over HTTP/2 as never indexed", ([, open]) =>
  Effect.gen(function* () {
    const options = { ALPNProtocols: ["h2"], settings: { enableConnectProtocol: true } }
    const { url, server } = yield* h2Server(undefined, options)
    const requests = []
    server.on("stream", (stream, request) => {
      requests.push(request)
      stream.on("error", () => {}).respond({ ":status": 200 })
      stream.end(close(1000))
    })
    yield* open(url)
    expect(requests[0]["x-tenant"]).toBe("acme")
    expect(requests[0][sensitiveHeaders].filter((name) => name.startsWith("x-"))).toEqual(["x-tenant"])
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scoped("a reconnecting socket that is logged shows neither its URL's query nor its headers", () =>
  Effect.gen(function* () {
    const net = yield* network()
    const options = { headers: { authorization: "Bearer s3cret" } }
    const feed = yield* net.provide(WebSocket.reconnecting("ws://example.test/feed?token=s3cret", options))
    yield* Effect.zipRight(net.acceptWebSocket(), feed.awaitUp)
    expect(inspect(feed, { depth: 8 })).not.toContain("s3cret")
  })
)
