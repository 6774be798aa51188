/** Effect 4's own clients on our HttpClient and Socket, against real @effect/platform-node servers. */
import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { GunHttpClient, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { Context, Effect, Layer, Schema, Stream } from "effect4"
import { HttpRouter, HttpServer, Multipart } from "effect4/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup, HttpApiSchema } from "effect4/http-api"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect4/rpc"

/** Serves the routes until the Scope closes, and gives the host and port. */
const serve = (routes) =>
  HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
    Layer.provideMerge(NodeHttpServer.layer(() => createServer(), { host: "127.0.0.1", port: 0 })),
    Layer.build,
    Effect.map((context) => `127.0.0.1:${Context.get(context, HttpServer.HttpServer).address.port}`)
  )

class Missing extends Schema.TaggedError<Missing>()("Missing", { id: Schema.Number }) {}
const User = Schema.Struct({ id: Schema.Number, name: Schema.String })
const find = (id) => (id === 1 ? Effect.succeed({ id, name: "one" }) : Effect.fail(new Missing({ id })))

const LAYERS = {
  "no options": NodeGun.layerHttpClient(),
  failOnStatus: NodeGun.layerHttpClient({ failOnStatus: true }),
  "a pool that has failOnStatus": Layer.provide(
    Layer.unwrap(Effect.map(Pool.make({ failOnStatus: true }), GunHttpClient.layerFromPool)),
    NodeGun.layer
  )
}

it.scopedLive.each(Object.keys(LAYERS))(
  "HttpApiClient gets results, typed errors, empty answers and uploads, with %s",
  (name) =>
    Effect.gen(function* () {
      const Upload = Schema.Struct({ file: Multipart.SingleFileSchema }).pipe(HttpApiSchema.asMultipart())
      const api = HttpApi.make("api").add(
        HttpApiGroup.make("users").add(
          HttpApiEndpoint.get("find", "/users/:id", {
            params: { id: Schema.Int },
            success: User,
            error: Missing.pipe(HttpApiSchema.status(404))
          }),
          HttpApiEndpoint.post("create", "/users", { payload: User, success: User }),
          HttpApiEndpoint.delete("clear", "/users"),
          HttpApiEndpoint.post("upload", "/upload", { payload: Upload, success: Schema.String })
        )
      )
      const users = HttpApiBuilder.group(api, "users", (handlers) =>
        handlers
          .handle("find", ({ params }) => find(params.id))
          .handle("create", ({ payload }) => Effect.succeed(payload))
          .handle("clear", () => Effect.void)
          .handle("upload", ({ payload }) => Effect.succeed(payload.file.name))
      )
      const host = yield* serve(Layer.provide(HttpApiBuilder.layer(api), users))
      const client = yield* HttpApiClient.make(api, { baseUrl: `http://${host}` })
      const form = new FormData()
      form.append("file", new File(["content"], "notes.txt"))
      expect(yield* client.users.find({ params: { id: 1 } })).toEqual({ id: 1, name: "one" })
      expect(yield* Effect.flip(client.users.find({ params: { id: 2 } }))).toEqual(new Missing({ id: 2 }))
      expect(yield* client.users.create({ payload: { id: 3, name: "é" } })).toEqual({ id: 3, name: "é" })
      expect(yield* client.users.clear()).toBe(undefined)
      expect(yield* client.users.upload({ payload: form })).toBe("notes.txt")
    }).pipe(Effect.provide(LAYERS[name]))
)

const group = RpcGroup.make(
  Rpc.make("Find", { payload: { id: Schema.Number }, success: User, error: Missing }),
  Rpc.make("Count", { payload: { to: Schema.Number }, success: Schema.Number, stream: true })
)
const handlers = group.toLayer({ Find: ({ id }) => find(id), Count: ({ to }) => Stream.range(1, to, 7) })

const protocols = {
  http: (host) => Layer.provide(RpcClient.layerProtocolHttp({ url: `http://${host}/rpc` }), NodeGun.layerHttpClient()),
  websocket: (host) =>
    RpcClient.layerProtocolSocket().pipe(
      Layer.provide(WebSocket.layerSocket(`ws://${host}/rpc`)),
      Layer.provide(NodeGun.layer)
    )
}

it.scopedLive.each([
  { protocol: "http", format: "layerNdjson" },
  { protocol: "websocket", format: "layerJson" },
  { protocol: "websocket", format: "layerNdjson" }
])("an RPC client gets results, typed errors and streams over $protocol with $format", ({ protocol, format }) =>
  Effect.gen(function* () {
    const host = yield* serve(Layer.provide(RpcServer.layerHttp({ group, path: "/rpc", protocol }), handlers))
    const client = yield* Effect.provide(RpcClient.make(group), yield* Layer.build(protocols[protocol](host)))
    expect(yield* client.Find({ id: 1 })).toEqual({ id: 1, name: "one" })
    expect(yield* Effect.flip(client.Find({ id: 2 }))).toEqual(new Missing({ id: 2 }))
    expect(yield* Stream.runSum(client.Count({ to: 1000 }))).toBe(500_500)
    const nested = Stream.mapEffect(client.Count({ to: 10 }), () => client.Find({ id: 1 }))
    expect(yield* Stream.runCount(nested)).toBe(10)
  }).pipe(Effect.scoped, Effect.provide(RpcSerialization[format]))
)
