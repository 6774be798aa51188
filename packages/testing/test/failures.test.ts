import { HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Context, Effect, Exit, Fiber, Layer, Logger, ManagedRuntime, Stream } from "effect"
import { GunHttpClient, Pool } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { gunOn, pooled, textOf, URL, VERSIONS } from "./rig.js"

const WRONG = new Error("expected 1 to be 2")
const wrong = () => {
  throw WRONG
}
const quiet = Logger.replace(
  Logger.defaultLogger,
  Logger.make(() => {})
)

/** What a test would be reported to have failed with. */
const failureOf = (test) =>
  Effect.flatMap(Effect.fork(Effect.provide(test, quiet)), Fiber.await).pipe(
    Effect.map((exit) => (Exit.isFailure(exit) ? Cause.squash(exit.cause) : "it passed"))
  )

const testOf = (routes, app, options?) =>
  Effect.flatMap(MockSocket.makeServer(routes, options), (server) => Effect.provide(app, gunOn(server)))

const get = pooled((pool) => textOf(pool.get(`${URL}/users/1?token=secret`)))

describe.each(VERSIONS.flatMap((version) => ["effect", "live"].map((clock) => ({ ...version, clock }))))(
  "over $protocol, in it.$clock",
  ({ alpn, clock }) => {
    it[clock]("a request with no route fails the test, and names the routes", () =>
      Effect.map(failureOf(testOf({ "POST /users/:id": "", "/users": "" }, get, { alpn })), ({ message }) =>
        expect(message).toBe("MockSocket: no route matches GET /users/1. The routes are: POST /users/:id, /users")
      )
    )

    it[clock].each([
      ["throws", wrong],
      ["fails", () => Effect.fail(WRONG)],
      ["fails in its stream", { stream: Stream.concat(Stream.make("a"), Stream.fail(WRONG)) }]
    ])("a route that %s fails the test, though the app ignores errors", ([, handler]) =>
      Effect.map(failureOf(testOf({ "/users/1": handler }, Effect.ignore(get), { alpn })), (failure) =>
        expect(failure).toBe(WRONG)
      )
    )

    it[clock].each([
      ["retries for ever", Effect.forever(Effect.ignore(get))],
      ["swallows defects", Effect.exit(get)],
      ["swallows defects, and then waits for ever", Effect.zipRight(Effect.exit(get), Effect.never)]
    ])("so it does when the app %s", ([, app]) =>
      Effect.map(failureOf(testOf(wrong, app, { alpn })), (failure) => expect(failure).toBe(WRONG))
    )
  }
)

it.effect("a WebSocket route's failure ends an app that would reconnect for ever", () => {
  const app = Effect.scoped(Effect.zipRight(WebSocket.reconnecting("wss://api.test"), Effect.never))
  return Effect.map(failureOf(testOf({ "/": { webSocket: wrong } }, app)), (failure) => expect(failure).toBe(WRONG))
})

it.effect("a WebSocket route's finalizer fails the test after the client has left", () => {
  const webSocket = (client) => Effect.ensuring(client.receive, Effect.sync(wrong))
  const app = Effect.scoped(Effect.flatMap(WebSocket.connect("wss://api.test"), (socket) => socket.close()))
  return Effect.map(failureOf(testOf({ "/": { webSocket } }, app)), (failure) => expect(failure).toBe(WRONG))
})

it.effect("the error that cuts a body short names the failure", () =>
  Effect.gen(function* () {
    const stream = Stream.concat(
      Stream.make("a"),
      Stream.fromEffect(Effect.zipRight(Effect.yieldNow(), Effect.sync(wrong)))
    )
    const exit = yield* Effect.exit(Effect.provide(testOf({ "/users/1": { stream } }, get), quiet))
    expect(Cause.squash(exit.cause).message).toContain(WRONG.message)
  })
)

it.effect("a stuck test is ended when its Layer was built beside others", () => {
  const test = Effect.flatMap(MockSocket.makeServer(wrong), (server) =>
    Effect.provide(Effect.zipRight(Effect.exit(get), Effect.never), Layer.mergeAll(gunOn(server), Layer.empty, quiet))
  )
  return Effect.map(failureOf(test), (failure) => expect(failure).toBe(WRONG))
})

it.effect("a test can catch the failure outside the Layer, and then read what happened", () =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(wrong)
    expect(Exit.isFailure(yield* Effect.exit(Effect.provide(get, gunOn(server))))).toBe(true)
    expect(yield* server.requests).toHaveLength(1)
    expect(yield* server.story).toContain("connection 1: GET /users/1: FAILED: expected 1 to be 2")
  }).pipe(Effect.provide(quiet))
)

it.effect("a test that never joins its app fails when it reads the requests", () => {
  const test = Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(wrong)
    yield* Fiber.await(yield* Effect.fork(Effect.provide(get, gunOn(server))))
    yield* server.requests
  })
  return Effect.map(failureOf(test), (failure) => expect(failure).toBe(WRONG))
})

it("with a pool that many tests share, the one at fault fails, and then the release", async () => {
  const Api = Context.GenericTag("Api")
  const server = Effect.runSync(MockSocket.makeServer({ "/good": "ok", "/bad": wrong }))
  const shared = Layer.effectContext(Effect.map(Pool.make(), (pool) => Context.make(Api, pool)))
  const runtime = ManagedRuntime.make(Layer.provide(Layer.provide(shared, gunOn(server)), quiet))
  const test = (path) => runtime.runPromise(Effect.flatMap(Api, (pool) => Effect.ignore(pool.get(URL + path))))
  await expect(test("/bad")).rejects.toThrow(WRONG.message)
  await test("/good")
  await expect(runtime.dispose()).rejects.toThrow(WRONG.message)
})

it("with a Layer that many tests share, a WebSocket with no route fails its test", async () => {
  const runtime = ManagedRuntime.make(Layer.merge(gunOn(Effect.runSync(MockSocket.makeServer({}))), quiet))
  const test = Effect.ignore(Effect.scoped(WebSocket.connect("wss://api.test/feed")))
  await expect(runtime.runPromise(test)).rejects.toThrow("no route matches GET /feed")
  await expect(runtime.dispose()).rejects.toThrow("no route matches GET /feed")
})

it.effect("the failure passes through HttpClient", () => {
  const test = Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(wrong)
    const app = Effect.forever(Effect.ignore(HttpClient.get(URL)))
    yield* Effect.provide(app, Layer.provide(GunHttpClient.layer(), gunOn(server)))
  })
  return Effect.map(failureOf(test), ({ message }) => expect(message).toBe(WRONG.message))
})

it.effect.each([
  [() => {}, "must give a string or a response, but gave undefined"],
  [async () => "ok", "cannot be async"],
  [{ delay: "soon" }, "delay must be a duration"],
  [{ body: Stream.make("a") }, "takes a Stream as stream"],
  [{ stream: ["a"] }, "stream must be a Stream"],
  [{ events: [{ data: { a: 1 } }] }, "data must be a string"],
  [{ events: [{ data: "", id: "1\ndata: x" }] }, "id cannot hold a line break"],
  [{ headers: { "x-a": "1\r\nx-b: 2" } }, "the header x-a holds a control character"],
  [{ webSocket: () => Effect.void }, "a WebSocket route got a plain request"]
])("a bad response fails the test: %#", ([handler, expected]) =>
  Effect.map(failureOf(testOf({ "/users/1": handler }, Effect.ignore(get))), ({ message }) =>
    expect(message).toContain(expected)
  )
)
