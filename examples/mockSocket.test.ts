/** Testing your own code without a network. Run it with `npx vitest run examples`. */
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, TestClock } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"

const getUser = Effect.gen(function* () {
  const api = yield* Connection.open("https://api.example.com")
  return yield* (yield* api.get("/users/1")).json
}).pipe(Effect.scoped)

it.effect("it reads a user", () =>
  Effect.gen(function* () {
    const socket = MockSocket.layerRoutes({ "GET /users/1": { json: { id: 1 } } })
    expect(yield* Effect.provide(getUser, Layer.provide(NodeGun.layerWithoutSocket, socket))).toEqual({ id: 1 })
  })
)

it.effect("it times out when the server stalls", () =>
  Effect.gen(function* () {
    const network = yield* MockSocket.make()
    const fiber = yield* Effect.fork(Effect.provide(getUser, Layer.provide(NodeGun.layerWithoutSocket, network.layer)))
    yield* MockSocket.readRequest(yield* network.accept)
    yield* TestClock.adjust("5 seconds")
    expect(yield* Effect.flip(Fiber.join(fiber))).toMatchObject({ _tag: "TimeoutError", unprocessed: false })
  })
)
