/** Tests minutes of waiting in no time, with TestClock. Run it with `npx vitest run examples/longWaits`. */
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Stream, TestClock } from "effect"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { afterEach, beforeEach, vi } from "vitest"
import * as chat from "./chat.js"
import * as outage from "./outage.js"

beforeEach(() => void vi.spyOn(console, "log").mockReturnValue())
afterEach(() => void vi.restoreAllMocks())

/** Runs an app against a server, and moves the clock on, a second at a time, until the app ends. */
const play = <A, E, R>(app: Effect.Effect<A, E, R>, server: MockSocket.Server) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(Effect.provide(app, Layer.provide(NodeGun.layerWithoutSocket, server.layer)))
    yield* Effect.fork(Effect.forever(TestClock.adjust("1 second")))
    return yield* Fiber.join(fiber)
  })

const EVENTS = [JSON.stringify({ text: "Hello" }), "[DONE]"]
const ask = chat.main("https://model.example.com", "Hi")

it.effect.each<[string, MockSocket.Response]>([
  ["before", { events: EVENTS, delay: "1 minute" }],
  ["after", { events: Stream.unwrap(Effect.as(Effect.sleep("1 minute"), Stream.fromIterable(EVENTS))) }]
])("a model may think for a minute %s its headers", ([, answer]) =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer({ "POST /chat": answer })
    yield* play(ask, server)
    expect(console.log).toHaveBeenCalledWith("Hello")
    expect(yield* server.requests).toHaveLength(1)
  })
)

it.effect("a model that never writes a token times out", () =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer({ "POST /chat": { events: Stream.never } })
    expect(yield* Effect.flip(play(ask, server))).toMatchObject({ _tag: "TimeoutError", reason: "Body" })
  })
)

it.effect("readings arrive once and in order after 100 refused attempts", () =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(
      { "POST /readings": "stored" },
      { onConnect: ({ number }) => (number <= 100 ? "refuse" : "accept") }
    )
    yield* play(outage.main("https://collector.example.com", [1, 2]), server)
    expect((yield* server.requests).map(({ json }) => json)).toEqual([1, 2])
  })
)
