import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Layer } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { bodyOf } from "../../../test/support/mock.js"

const run = (socket, use) =>
  Connection.open("https://example.test").pipe(
    Effect.flatMap(use),
    Effect.scoped,
    Effect.provide(Layer.provide(NodeGun.layerWithoutSocket, socket))
  )

it.effect("routes map requests to canned and computed responses", () => {
  const socket = MockSocket.layerRoutes({
    "/plain": "plain",
    "GET /user": { json: { id: 1 } },
    "POST /user": (request) => Effect.succeed({ status: 201, body: request.text })
  })
  return run(socket, (api) =>
    Effect.gen(function* () {
      expect(yield* bodyOf(api.head("/plain"))).toBe("")
      expect(yield* bodyOf(api.get("/plain?x=1"))).toBe("plain")
      expect(yield* (yield* api.get("/user")).json).toEqual({ id: 1 })
      expect(yield* bodyOf(api.post("/user", { body: "x".repeat(300_000) }))).toHaveLength(300_000)
      expect((yield* api.delete("/user")).status).toBe(404)
    })
  )
})

const script = (peer) =>
  Effect.zip(
    peer.expect("GET /right HTTP/1.1\r\nhost: example.test\r\n\r\n"),
    peer.send("HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok", { split: 1 })
  )

it.effect("a script reads as a dialogue", () =>
  Effect.map(
    run(MockSocket.layer(script), (api) => bodyOf(api.get("/right"))),
    (body) => expect(body).toBe("ok")
  )
)

it.effect("a script that meets the wrong bytes fails the test, even if the program ignores the error", () =>
  Effect.gen(function* () {
    const exit = yield* Effect.exit(run(MockSocket.layer(script), (api) => Effect.ignore(api.get("/wrong"))))
    expect(Exit.isFailure(exit) && Cause.squash(exit.cause).message).toContain('but got "GET /wrong')
  })
)
