/** The clients that Effect apps build on HttpClient, against real @effect/platform-node servers. */
import { createServer } from "node:http"
import {
  HttpApi,
  HttpApiBuilder,
  HttpApiClient,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpApiSchema,
  HttpRouter,
  HttpServer,
  Multipart
} from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "@effect/rpc"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema, Stream } from "effect"
import { GunHttpClient, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"

const Server = NodeHttpServer.layer(() => createServer(), { host: "127.0.0.1", port: 0 })
const baseUrl = Effect.map(HttpServer.HttpServer, ({ address }) => `http://127.0.0.1:${address.port}`)

class Missing extends Schema.TaggedError<Missing>()("Missing", { id: Schema.Number }) {}
const User = Schema.Struct({ id: Schema.Number, name: Schema.String })

const LAYERS = {
  "no options": NodeGun.layerHttpClient(),
  failOnStatus: NodeGun.layerHttpClient({ failOnStatus: true }),
  "a pool that has failOnStatus": Layer.provide(
    Layer.unwrapScoped(Effect.map(Pool.make({ failOnStatus: true }), GunHttpClient.layerFromPool)),
    NodeGun.layer
  )
}

it.scopedLive.each(Object.keys(LAYERS))(
  "HttpApiClient gets results, typed errors, empty answers and uploads, with %s",
  (name) => {
    const api = HttpApi.make("api").add(
      HttpApiGroup.make("users")
        .add(
          HttpApiEndpoint.get("find")`/users/${HttpApiSchema.param("id", Schema.NumberFromString)}`
            .addSuccess(User)
            .addError(Missing, { status: 404 })
        )
        .add(HttpApiEndpoint.post("create", "/users").setPayload(User).addSuccess(User))
        .add(HttpApiEndpoint.del("clear", "/users"))
        .add(
          HttpApiEndpoint.post("upload", "/upload")
            .setPayload(HttpApiSchema.Multipart(Schema.Struct({ file: Multipart.SingleFileSchema })))
            .addSuccess(Schema.String)
        )
    )
    const users = HttpApiBuilder.group(api, "users", (handlers) =>
      handlers
        .handle("find", ({ path: { id } }) =>
          id === 1 ? Effect.succeed({ id, name: "one" }) : Effect.fail(new Missing({ id }))
        )
        .handle("create", ({ payload }) => Effect.succeed(payload))
        .handle("clear", () => Effect.void)
        .handle("upload", ({ payload }) => Effect.succeed(payload.file.name))
    )
    const serving = HttpApiBuilder.serve().pipe(
      Layer.provide(Layer.provide(HttpApiBuilder.api(api), users)),
      Layer.provideMerge(Server)
    )
    return Effect.gen(function* () {
      const client = yield* HttpApiClient.make(api, { baseUrl: yield* baseUrl })
      const form = new FormData()
      form.append("file", new File(["content"], "notes.txt"))
      expect(yield* client.users.find({ path: { id: 1 } })).toEqual({ id: 1, name: "one" })
      expect(yield* Effect.flip(client.users.find({ path: { id: 2 } }))).toEqual(new Missing({ id: 2 }))
      expect(yield* client.users.create({ payload: { id: 3, name: "é" } })).toEqual({ id: 3, name: "é" })
      expect(yield* client.users.clear()).toBe(undefined)
      expect(yield* client.users.upload({ payload: form })).toBe("notes.txt")
    }).pipe(Effect.provide(LAYERS[name]), Effect.provide(serving))
  }
)

it.scopedLive("an @effect/rpc HTTP client gets results, typed errors and streams", () => {
  const group = RpcGroup.make(
    Rpc.make("Find", { payload: { id: Schema.Number }, success: User, error: Missing }),
    Rpc.make("Count", { payload: { to: Schema.Number }, success: Schema.Number, stream: true })
  )
  const handlers = group.toLayer({
    Find: ({ id }) => (id === 1 ? Effect.succeed({ id, name: "one" }) : Effect.fail(new Missing({ id }))),
    Count: ({ to }) => Stream.rechunk(Stream.range(1, to), 7)
  })
  const serving = HttpRouter.Default.serve().pipe(
    Layer.provide(Layer.provide(RpcServer.layer(group), handlers)),
    Layer.provide(RpcServer.layerProtocolHttp({ path: "/rpc" })),
    Layer.provideMerge(Server)
  )
  const protocol = Layer.unwrapEffect(Effect.map(baseUrl, (url) => RpcClient.layerProtocolHttp({ url: `${url}/rpc` })))
  return Effect.gen(function* () {
    const client = yield* RpcClient.make(group)
    expect(yield* client.Find({ id: 1 })).toEqual({ id: 1, name: "one" })
    expect(yield* Effect.flip(client.Find({ id: 2 }))).toEqual(new Missing({ id: 2 }))
    expect(yield* Stream.runSum(client.Count({ to: 1000 }))).toBe(500_500)
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.provide(protocol, NodeGun.layerHttpClient())),
    Effect.provide(serving),
    Effect.provide(RpcSerialization.layerNdjson)
  )
})
