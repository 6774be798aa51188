/** Each recipe, with the server and the files that it needs. */
import { writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { HttpServer } from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { Console, Context, Effect, Layer, Redacted, type Scope } from "effect"
import { type Connector, Pool } from "effect-gun"
import * as chat from "../chat.js"
import * as companyProxy from "../companyProxy.js"
import * as concurrencyLimit from "../concurrencyLimit.js"
import * as connect from "../connect.js"
import * as diskCache from "../diskCache.js"
import * as docker from "../docker.js"
import * as download from "../download.js"
import * as eventFeed from "../eventFeed.js"
import * as gateway from "../gateway.js"
import * as grpc from "../grpc.js"
import * as jsonRpc from "../jsonRpc.js"
import * as layerSwap from "../layerSwap.js"
import * as logging from "../logging.js"
import * as modelGateway from "../modelGateway.js"
import * as mutualTls from "../mutualTls.js"
import * as ndjson from "../ndjson.js"
import * as oauth from "../oauth.js"
import * as outage from "../outage.js"
import * as payment from "../payment.js"
import * as recording from "../recording.js"
import * as restClient from "../restClient.js"
import * as saasClient from "../saasClient.js"
import * as sdk from "../sdk.js"
import * as signing from "../signing.js"
import * as typedFeed from "../typedFeed.js"
import * as untrustedUrl from "../untrustedUrl.js"
import * as upload from "../upload.js"
import {
  broker,
  collector,
  exchange,
  greeter,
  httpServer,
  proxy,
  tempFolder,
  tlsServer,
  unixServer
} from "./servers.js"
import * as sites from "./sites.js"

type Run = Effect.Effect<unknown, unknown, Connector | Scope.Scope>

const PROTO = fileURLToPath(new URL("../greeter.proto", import.meta.url))

export const RECIPES: Record<string, readonly [caption: string, run: () => Run]> = {
  restClient: [
    "A typed REST client. The search meets a 503, and is retried",
    () => Effect.flatMap(httpServer(sites.users("key")), (url) => restClient.main(`${url}/v1`, Redacted.make("key")))
  ],
  payment: [
    "The bank hangs up after taking each payment, and neither is made twice",
    () => Effect.flatMap(httpServer(sites.bank()), payment.main)
  ],
  diskCache: [
    "Three runs of a program that keeps its cache in a KeyValueStore",
    () => Effect.flatMap(httpServer(sites.release), diskCache.main)
  ],
  oauth: [
    "An access token expires under three requests, and is refreshed once",
    () => Effect.flatMap(httpServer(sites.shop()), (url) => oauth.main(url, Redacted.make("refresh-0")))
  ],
  saasClient: [
    "Invoices on two pages are paid, through a pause and a refusal",
    () => Effect.flatMap(httpServer(sites.billing("key")), (url) => saasClient.main(url, Redacted.make("key")))
  ],
  signing: [
    "A signed request that is redirected and retried",
    () => Effect.flatMap(httpServer(sites.notary("key")), (url) => signing.main(url, Redacted.make("key")))
  ],
  logging: [
    "The log of a request that is tried twice",
    () => Effect.flatMap(httpServer(sites.users("key")), (url) => logging.main(`${url}/v1`))
  ],
  concurrencyLimit: [
    "Six slow reports, two at a time",
    () => Effect.flatMap(httpServer(sites.reports()), concurrencyLimit.main)
  ],
  gateway: [
    "A POST through a gateway, with a header that is meant for the gateway alone",
    () =>
      Effect.gen(function* () {
        const url = yield* httpServer(yield* gateway.main(yield* httpServer(sites.echo)))
        const headers = { connection: "x-hop", "x-hop": "1", "x-tenant": "acme" }
        const response = yield* (yield* Pool.make()).post(url, { headers, body: "hello" })
        yield* Console.log(yield* response.text, response.headers.get("x-seen"))
      })
  ],
  layerSwap: [
    "One HttpClient program on two Layers",
    () => Effect.flatMap(httpServer(sites.movedUser), layerSwap.main)
  ],
  chat: [
    "A model's streamed answer",
    () => Effect.flatMap(httpServer(sites.model((text) => ({ text }))), (url) => chat.main(url, "How do you write?"))
  ],
  modelGateway: [
    "The openai package asks a gateway, whose first model is overloaded",
    () =>
      Effect.gen(function* () {
        const busy = yield* httpServer((_request, response) => response.writeHead(503).end())
        const spare = yield* httpServer(sites.model((content) => ({ choices: [{ delta: { content } }] })))
        const app = yield* modelGateway.main([busy, spare])
        const server = NodeHttpServer.layer(() => createServer(), { host: "127.0.0.1", port: 0 })
        const context = yield* Layer.build(Layer.provideMerge(HttpServer.serve(app), server))
        yield* sdk.main(HttpServer.formatAddress(Context.get(context, HttpServer.HttpServer).address), "key")
      })
  ],
  eventFeed: [
    "Server-sent events from a server that hangs up after every two",
    () => Effect.flatMap(httpServer(sites.eventFeed), eventFeed.main)
  ],
  ndjson: ["Compressed lines of JSON", () => Effect.flatMap(httpServer(sites.orders), ndjson.main)],
  typedFeed: ["A WebSocket feed that is dropped, and subscribes again", () => Effect.flatMap(exchange, typedFeed.main)],
  jsonRpc: ["JSON-RPC orders and trades on a WebSocket that is dropped", () => Effect.flatMap(broker, jsonRpc.main)],
  upload: [
    "A multipart upload",
    () =>
      Effect.gen(function* () {
        const file = join(yield* tempFolder, "report.csv")
        writeFileSync(file, "month,euros\n12,55\n")
        yield* upload.main(yield* httpServer(sites.uploads), file)
      })
  ],
  download: [
    "A download that is cut halfway, and resumes",
    () =>
      Effect.gen(function* () {
        yield* download.main(yield* httpServer(sites.archive), join(yield* tempFolder, "archive.bin"))
      })
  ],
  sdk: [
    "The openai package on pool.fetch",
    () =>
      Effect.flatMap(httpServer(sites.model((content) => ({ choices: [{ delta: { content } }] }))), (url) =>
        sdk.main(url, "key")
      )
  ],
  recording: [
    "An SDK's call, recorded and then replayed with no network",
    () =>
      Effect.gen(function* () {
        const url = yield* httpServer(sites.model((content) => ({ choices: [{ delta: { content } }] })))
        yield* recording.main(join(yield* tempFolder, "chat.har"), url, "sk-not-for-the-file")
      })
  ],
  grpc: ["Two calls to a gRPC server", () => Effect.flatMap(greeter(PROTO), (url) => grpc.main(url, PROTO))],
  connect: [
    "Unary and streaming calls to two gRPC servers, with generated types",
    () =>
      Effect.flatMap(Effect.all([greeter(PROTO), greeter(PROTO)]), (urls) =>
        connect.main(
          urls[0],
          urls.map((url) => new URL(url).host)
        )
      )
  ],
  mutualTls: [
    "A client certificate, with the right pin and then a wrong one",
    () =>
      Effect.gen(function* () {
        const { url, folder, pin } = yield* tlsServer(true)
        yield* mutualTls.main(url, folder, pin)
        yield* mutualTls.main(url, folder, "00:00")
      })
  ],
  companyProxy: [
    "HTTPS through a proxy that wants a password",
    () =>
      Effect.gen(function* () {
        const { url, folder } = yield* tlsServer(false)
        yield* companyProxy.main(url, yield* proxy("app:secret"), Redacted.make("secret"), join(folder, "ca.pem"))
      })
  ],
  untrustedUrl: [
    "A user's URLs that lead to this machine, and are refused",
    () =>
      Effect.flatMap(httpServer(sites.movedUser), (url) =>
        untrustedUrl.main([url, url.replace("127.0.0.1", "0x7f000001"), "file:///notes.txt"])
      )
  ],
  docker: ["A stand-in for Docker, on a Unix socket", () => Effect.flatMap(unixServer(sites.docker()), docker.main)],
  outage: [
    "A connection whose server goes away and comes back",
    () => Effect.flatMap(collector, (url) => outage.main(url, [1, 2]))
  ]
}
