/** Pools for tests, on a mock network or on real sockets. */

import { Effect, Layer } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { ca } from "../../../test/support/certs.js"
import { answer, begin, bodyOf, mockNetwork } from "../../../test/support/mock.js"

export const URL_A = "http://a.test/"

export const mockPool = (options?, networkOptions?) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork(networkOptions)
    return { network, pool: yield* network.provide(Pool.make(options)) }
  })

/** A pool with one connection that has served a request. */
export const warmPool = (options?, response = "warm") =>
  Effect.gen(function* () {
    const { network, pool } = yield* mockPool(options)
    const first = yield* begin(bodyOf(pool.get(URL_A)))
    const peer = yield* network.accept
    yield* answer(peer, response)
    yield* first
    return { network, pool, peer }
  })

export const livePool = (options?) => Effect.provide(Pool.make({ tls: { ca }, ...options }), NodeGun.layer)

export const onRoutes = (routes) =>
  Effect.provide(Layer.provide(NodeGun.layerWithoutSocket, MockSocket.layerRoutes(routes)))
