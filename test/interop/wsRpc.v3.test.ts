import { createServer } from "node:http"
import { HttpRouter, HttpServer } from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "@effect/rpc"
import { expect, it } from "@effect/vitest"
import { Chunk, Context, Effect, Layer, Schema, Stream } from "effect"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"

const Api = RpcGroup.make(
  Rpc.make("Halve", { payload: { n: Schema.Number }, success: Schema.Number, error: Schema.Literal("odd") }),
  Rpc.make("Count", { payload: { to: Schema.Number }, success: Schema.Number, stream: true })
)

const handlers = Api.toLayer({
  Halve: ({ n }) => (n % 2 === 0 ? Effect.succeed(n / 2) : Effect.fail("odd" as const)),
  Count: ({ to }) => Stream.range(1, to, 40)
})

for (const [name, serialization] of Object.entries({
  JSON: RpcSerialization.layerJson,
  MessagePack: RpcSerialization.layerMsgPack
})) {
  it.scopedLive(`an @effect/rpc client works over the adapter, in ${name}`, () =>
    Effect.gen(function* () {
      const server = yield* HttpRouter.Default.serve().pipe(
        Layer.provide(RpcServer.layer(Api)),
        Layer.provide([handlers, RpcServer.layerProtocolWebsocket({ path: "/rpc" })]),
        Layer.provide(serialization),
        Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
        Layer.build
      )
      const { port } = Context.get(server, HttpServer.HttpServer).address as HttpServer.TcpAddress
      const protocol = yield* RpcClient.layerProtocolSocket().pipe(
        Layer.provide([WebSocket.layerSocket(`ws://127.0.0.1:${port}/rpc`), serialization]),
        Layer.provide(NodeGun.layer),
        Layer.build
      )
      const client = yield* Effect.provide(RpcClient.make(Api), protocol)

      const numbers = Array.from({ length: 200 }, (_, at) => at + 1)
      expect(yield* Effect.forEach(numbers, (n) => client.Halve({ n: n * 2 }), { concurrency: 50 })).toEqual(numbers)
      expect(yield* Effect.flip(client.Halve({ n: 3 }))).toBe("odd")
      // A call from inside a stream needs its answer while the stream's own handler is still waiting.
      const halved = Stream.mapEffect(client.Count({ to: 200 }), (n) => client.Halve({ n: n * 2 }))
      expect(Chunk.toArray(yield* Stream.runCollect(halved))).toEqual(numbers)
    })
  )
}
