import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import { Socket } from "effect-gun"
import { MockSocket } from "effect-gun/testing"
import { textOf, URL, VERSIONS, withServer } from "./rig.js"

const resolving = (...hosts) => ({
  tcp: {
    lookup: (_host, _options, done) =>
      done(
        null,
        hosts.map((address) => ({ address, family: 4 }))
      )
  }
})
const THREE = resolving("10.0.0.1", "10.0.0.2", "10.0.0.3")
const routes = {
  "/": ({ remoteAddress, headers }) => `${headers.get("host")} at ${remoteAddress.host}:${remoteAddress.port}`
}
const inTurn = (...outcomes) => ({ onConnect: ({ number }) => outcomes[number - 1] })
const dialled = (server) => Effect.map(server.attempts, (all) => all.map(({ remoteAddress }) => remoteAddress.host))

describe.each(VERSIONS)("over $protocol", ({ alpn }) => {
  it.effect("a route is told the address, which is the first that accepts", () =>
    withServer(
      routes,
      { alpn, ...inTurn("refuse", "unreachable") },
      function* (pool, server) {
        expect(yield* textOf(pool.get(URL))).toBe("api.test at 10.0.0.3:443")
        expect(yield* dialled(server)).toEqual(["10.0.0.1", "10.0.0.2", "10.0.0.3"])
      },
      THREE
    )
  )
})

it.effect("an address that stalls holds up the next for 250 ms", () =>
  withServer(
    routes,
    inTurn("stall"),
    function* (pool, server) {
      const request = yield* Effect.fork(textOf(pool.get(URL)))
      yield* TestClock.adjust(249)
      expect(yield* dialled(server)).toEqual(["10.0.0.1"])
      yield* TestClock.adjust(1)
      expect(yield* Fiber.join(request)).toBe("api.test at 10.0.0.2:443")
    },
    THREE
  )
)

it.effect("a stalled address is still waited for when the others have refused", () =>
  withServer(
    routes,
    inTurn("stall", "refuse", "refuse"),
    function* (pool) {
      const request = yield* Effect.fork(Effect.flip(pool.get(URL)))
      yield* TestClock.adjust(1000)
      expect(yield* Fiber.join(request)).toMatchObject({ _tag: "TimeoutError", reason: "Connect" })
    },
    { ...THREE, connectTimeout: 1000 }
  )
)

it.effect("the connection is refused when every address refuses", () =>
  withServer(
    routes,
    { onConnect: () => "refuse" },
    function* (pool) {
      expect(yield* Effect.flip(pool.get(URL))).toMatchObject({ reason: "Refused", unprocessed: true })
    },
    THREE
  )
)

it.effect.each([
  ["fails", (_host, _options, done) => done(new Error("no such name"))],
  ["throws", () => JSON.parse("")],
  ["gives no IP address", (_host, _options, done) => done(null, "other.test", 4)]
])("a lookup that %s is a Dns error, and nothing is dialled", ([, lookup]) =>
  withServer(
    routes,
    {},
    function* (pool, server) {
      expect(yield* Effect.flip(pool.get(URL))).toMatchObject({ reason: "Dns", unprocessed: true })
      expect(yield* server.attempts).toEqual([])
    },
    { tcp: { lookup } }
  )
)

it.scoped("the service resolves names, and its streams and peers know the address", () =>
  Effect.gen(function* () {
    const network = yield* MockSocket.make()
    const socket = yield* Effect.provide(Socket.Socket, network.layer)
    expect(yield* socket.resolveAll("api.test", THREE.tcp)).toEqual(["10.0.0.1", "10.0.0.2", "10.0.0.3"])
    expect(yield* socket.resolveAll("::1", THREE.tcp)).toEqual(["::1"])
    expect(yield* socket.resolveAll("api.test", {})).toEqual(["192.0.2.1"])

    const address = { host: "10.0.0.2", port: 80 }
    const stream = yield* socket.connect({ address, ...THREE, tls: undefined })
    expect([stream.remoteAddress, (yield* network.accept).attempt.remoteAddress]).toEqual([address, address])
  })
)
