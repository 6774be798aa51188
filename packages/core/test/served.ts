/** A pool on a mock server, which tells what it was sent. */
import { Effect, Layer } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"

export const served = (routes, options?, serverOptions?) =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(routes, serverOptions)
    const layer = yield* Layer.build(Layer.provide(NodeGun.layerWithoutSocket, server.layer))
    const pool = yield* Effect.provide(Pool.make({ baseUrl: "http://a.test", ...options }), layer)
    const sent = (name) => Effect.map(server.requests, (all) => all.map((request) => request.headers.get(name)))
    return { server, pool, sent }
  })
