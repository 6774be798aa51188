import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Stream } from "effect"
import { Connection } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"
import { gunOn, pooled, seeds, textOf, URL, VERSIONS } from "./rig.js"

const echo = { webSocket: (client) => client.echo }

describe.each(VERSIONS)("over $protocol", ({ protocol, alpn }) => {
  const withRoutes = (routes, body, faults?) =>
    Effect.flatMap(MockSocket.makeServer(routes, { alpn, faults }), (server) => {
      const open = (path, options?) =>
        Effect.flatMap(Connection.open(URL), (it) => WebSocket.upgrade(it, path, options))
      return Effect.provide(Effect.scoped(Effect.gen(() => body(open, server))), gunOn(server))
    })

  it.effect("a route talks, chooses a subprotocol and closes", () => {
    const greet = (client) =>
      Effect.gen(function* () {
        yield* client.send(`${yield* client.receive} in ${client.request.params.room}`)
        yield* client.close(1001, "bye")
      })
    return withRoutes({ "GET /rooms/:room": { webSocket: greet, protocol: "chat" } }, function* (open, server) {
      const socket = yield* open("/rooms/7", { protocols: ["other", "chat"] })
      yield* socket.send("Ada")
      expect([...(yield* Stream.runCollect(socket.messages))]).toEqual(["Ada in 7"])
      expect(yield* socket.closed).toEqual({ code: 1001, reason: "bye" })
      expect(socket.protocol).toBe("chat")
      expect(yield* server.requests).toMatchObject([{ method: "GET", path: "/rooms/7", protocol }])
    })
  })

  it.effect.each([
    { compress: false, compressed: false },
    { compress: true, compressed: true },
    { compress: { serverMaxWindowBits: 8, clientMaxWindowBits: 9 }, compressed: true },
    { compress: true, accepts: false, compressed: false }
  ])("messages of any size come back whole: %j", ({ compress, accepts, compressed }) =>
    withRoutes({ "/": { ...echo, compress: accepts } }, function* (open) {
      const socket = yield* open("/", { compress })
      expect(socket.compressed).toBe(compressed)
      for (const message of ["", "é", "ab".repeat(900), "ab".repeat(900), "0123456789".repeat(90_000)]) {
        yield* socket.send(message)
        expect((yield* socket.receive) === message).toBe(true)
      }
      yield* socket.send(new Uint8Array(2000).fill(7))
      expect([...(yield* socket.receive)]).toEqual(Array(2000).fill(7))
    })
  )

  it.effect("a route sees the client's close, and a receive that it cuts short is no failure", () =>
    Effect.flatMap(Deferred.make(), (seen) => {
      const tell = (client) => Effect.flatMap(client.closed, (status) => Deferred.succeed(seen, status))
      const webSocket = (client) => Effect.ensuring(client.receive, tell(client))
      return withRoutes({ "/": { webSocket } }, function* (open) {
        yield* (yield* open("/")).close(4001, "done")
        expect(yield* Deferred.await(seen)).toEqual({ code: 4001, reason: "done" })
      })
    })
  )

  it.effect("a route that only sends is interrupted once the client has gone", () =>
    Effect.flatMap(Deferred.make(), (stopped) => {
      const webSocket = (client) =>
        Effect.ensuring(Effect.forever(client.send("tick")), Deferred.succeed(stopped, true))
      return withRoutes({ "/": { webSocket } }, function* (open) {
        expect(yield* Effect.scoped(Effect.flatMap(open("/"), (socket) => socket.receive))).toBe("tick")
        expect(yield* Deferred.await(stopped)).toBe(true)
      })
    })
  )

  it.effect("a broadcast goes on past a client that has gone", () => {
    const members = []
    const tellAll = (text) => Effect.forEach(members, (member) => member.send(text))
    const join = (client) =>
      Effect.gen(function* () {
        members.push(client)
        yield* client.send("welcome")
        for (;;) yield* tellAll(yield* client.receive)
      })
    const routes = { "/room": { webSocket: join }, "POST /news": ({ text }) => Effect.as(tellAll(text), "told") }
    return withRoutes(routes, function* (open) {
      const enter = Effect.tap(open("/room"), (socket) => socket.receive)
      const [gone, stays] = [yield* enter, yield* enter]
      yield* gone.close()
      yield* tellAll("from the test")
      expect(yield* stays.receive).toBe("from the test")
      expect(yield* pooled((pool) => textOf(pool.post(`${URL}/news`, { body: "from a handler" })))).toBe("told")
      expect(yield* stays.receive).toBe("from a handler")
      yield* stays.send("from a member")
      expect(yield* stays.receive).toBe("from a member")
    })
  })

  const whileSplit = (webSocket, body) =>
    Effect.forEach(seeds(6), (seed) => withRoutes({ "/": { webSocket } }, body, { seed, rate: 1, kinds: ["split"] }))

  it.effect("split keeps apart the messages that two fibers send", () =>
    whileSplit(
      (client) => Effect.forEach(["the first", "the second"], client.send, { concurrency: 2 }),
      function* (open) {
        const socket = yield* open("/")
        expect([yield* socket.receive, yield* socket.receive].sort()).toEqual(["the first", "the second"])
      }
    )
  )

  it.effect("split lets a message end before the client's close is answered", () =>
    whileSplit(
      (client) => Effect.forever(client.send("tick".repeat(10))),
      function* (open) {
        const socket = yield* open("/")
        yield* socket.receive
        yield* socket.close(4000, "bye")
        expect(yield* socket.closed).toMatchObject({ code: 4000 })
      }
    )
  )

  it.effect("split finishes a message whose sender is interrupted", () =>
    whileSplit(
      (client) =>
        Effect.gen(function* () {
          const sender = yield* Effect.fork(client.send("the first"))
          for (const _ of seeds(24)) yield* Effect.yieldNow()
          yield* Fiber.interrupt(sender)
          yield* client.send("the second")
        }),
      function* (open) {
        const socket = yield* open("/")
        expect([yield* socket.receive, yield* socket.receive]).toEqual(["the first", "the second"])
      }
    )
  )

  it.effect("a handler can refuse a handshake", () =>
    withRoutes({ "/": ({ query }) => (query.has("key") ? echo : { status: 401 }) }, function* (open) {
      expect(yield* Effect.flip(open("/"))).toMatchObject({ reason: "Rejected", status: 401 })
      expect((yield* open("/?key=1")).status).toBe(protocol === "http1" ? 101 : 200)
    })
  )

  it.effect("WebSocket.connect reaches a route", () =>
    withRoutes({ "/": echo }, function* () {
      const socket = yield* WebSocket.connect("wss://api.test")
      yield* socket.send("hello")
      expect(yield* socket.receive).toBe("hello")
    })
  )
})
