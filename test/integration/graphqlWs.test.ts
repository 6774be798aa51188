/** graphql-ws's own client on `WebSocket.standard`, against its own server. */
import * as https from "node:https"
import { createRequire } from "node:module"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { createClient } from "graphql-ws"
import { useServer } from "graphql-ws/use/ws"
import { WebSocketServer } from "ws"
import { ca, loopback } from "../support/certs.js"
import { PROXY_KINDS, startProxy } from "../support/proxies.js"
import { listen } from "../support/servers.js"

// An import would give Vite's copy of graphql, and graphql-ws takes only the schemas of Node's.
const { buildSchema } = createRequire(import.meta.url)("graphql")

const schema = buildSchema("type Query { tenant: String } type Subscription { count(to: Int!): Int }")

const roots = {
  query: { tenant: (_, request) => request.headers["x-tenant"] },
  subscription: {
    async *count({ to }) {
      for (let count = 1; count <= to; count++) yield { count }
    }
  }
}

const start = (options = {}) =>
  Effect.gen(function* () {
    const server = https.createServer(loopback)
    const webSockets = new WebSocketServer({ server, perMessageDeflate: true })
    useServer({ schema, roots, context: ({ extra }) => extra.request }, webSockets)
    const { port } = yield* listen(server)
    const webSocketImpl = yield* WebSocket.standard({ headers: { "x-tenant": "acme" }, compress: true, ...options })
    const client = (more) => createClient({ url: `wss://localhost:${port}/graphql`, webSocketImpl, ...more })
    return { webSockets, client }
  })

const results = (client, query) =>
  Effect.tryPromise({
    try: async () => {
      const all = []
      for await (const { data } of client.iterate({ query })) all.push(data)
      return all
    },
    catch: (error) => error
  })

it.scopedLive("a query and a subscription run over TLS with a private authority, through a proxy", () =>
  Effect.gen(function* () {
    const proxy = yield* startProxy(PROXY_KINDS[0])
    const client = (yield* start({ tls: { ca }, proxy: proxy.hop })).client()
    expect(yield* results(client, "{ tenant }")).toEqual([{ tenant: "acme" }])
    const counts = yield* results(client, "subscription { count(to: 500) }")
    expect(counts).toEqual(Array.from({ length: 500 }, (_, at) => ({ count: at + 1 })))
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("the client reconnects after the server hangs up", () =>
  Effect.gen(function* () {
    const { client, webSockets } = yield* start({ tls: Effect.succeed({ ca }) })
    webSockets.once("connection", (first) => first.terminate())
    const retrying = client({ retryWait: async () => {}, shouldRetry: () => true })
    expect(yield* results(retrying, "{ tenant }")).toEqual([{ tenant: "acme" }])
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive("a certificate that is not trusted reaches the caller as our error", () =>
  Effect.gen(function* () {
    const { client } = yield* start()
    const { error } = yield* Effect.flip(results(client({ retryAttempts: 0 }), "{ tenant }"))
    expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Certificate" })
  }).pipe(Effect.provide(NodeGun.layer))
)
