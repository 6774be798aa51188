/** A request reaches the mock that it was given, whatever Layers have been built around it. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Pool } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { NodeGun, NodeSocket } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { bodyOf } from "../../../test/support/mock.js"
import { httpServer } from "../../../test/support/servers.js"

const mock = (body) => MockSocket.layerRoutes({ "/": { body } })

it.scoped.each([
  ["NodeGun.layer", NodeGun.layer],
  ["the HttpClient Layer", NodeGun.layerHttpClient()],
  ["another mock", Layer.provide(NodeGun.layerWithoutSocket, mock("the outer mock"))],
  ["a protocol on real sockets", Layer.provide(Http1.layer, NodeSocket.layer)]
])("a mock inside or beside %s gets the request", ([, outer]) =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((_, response) => response.end("the real server"))
    const post = Effect.scoped(Effect.flatMap(Pool.make(), (pool) => bodyOf(pool.post(url))))
    for (const protocols of [NodeGun.layerWithoutSocket, Http1.layer]) {
      const inner = Layer.provide(protocols, mock("the mock"))
      expect(yield* Effect.provide(Effect.provide(post, inner), outer)).toBe("the mock")
      expect(yield* Effect.provide(post, Layer.provide(inner, outer))).toBe("the mock")
    }
  })
)
