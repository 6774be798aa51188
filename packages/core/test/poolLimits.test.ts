/** The bounds on a pool's queues and sockets. */
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Stream } from "effect"
import { ConnectionError, Pool, Socket } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance, answer, begin, bodyOf, readHead } from "../../../test/support/mock.js"
import { mockPool, URL_A } from "./pools.js"

const ROUTES = {
  "/": "ok",
  "/slow": { body: "ok", delay: "100 millis" },
  "/slower": { body: "ok", delay: "170 millis" },
  "/feed": { stream: Stream.concat(Stream.make("first"), Stream.never) }
}

const served = (options, serverOptions?, wrap = (socket, _server) => socket) =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(ROUTES, serverOptions)
    const socket = wrap(Context.get(yield* Layer.build(server.layer), Socket.Socket), server)
    const layer = Layer.provide(NodeGun.layerWithoutSocket, Layer.succeed(Socket.Socket, socket))
    return { server, pool: yield* Effect.provide(Pool.make(options), layer) }
  })

const together = (count, request) =>
  Effect.all(
    Array.from({ length: count }, (_, at) => Effect.either(bodyOf(request(at)))),
    { concurrency: "unbounded" }
  )

const pass = (millis) => Effect.repeatN(advance("10 millis"), millis / 10 - 1)

describe("maxQueued", () => {
  it.scoped("refuses a request at once when that many wait for its origin, and for no other", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({ maxConnections: 1, maxQueued: 2 })
      const running = yield* begin(bodyOf(pool.get("http://a.test/slow")))
      const waiting = yield* begin(together(2, () => pool.get("http://a.test/slow")))
      const error = yield* Effect.flip(pool.post("http://a.test/"))
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Limit", unprocessed: true })
      expect(error.message).toContain("maxQueued (2)")
      expect(yield* bodyOf(pool.get("http://b.test/"))).toBe("ok")
      yield* pass(300)
      expect([yield* running, ...(yield* waiting).map((each) => each.right)]).toEqual(["ok", "ok", "ok"])
      expect(yield* bodyOf(pool.get("http://a.test/"))).toBe("ok")
    })
  )

  it.scoped.each([
    ["http2", 6],
    ["http1", 3]
  ])("after a quiet spell on %s, counts only the requests that find no room", ([protocol, accepted]) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ maxConnections: 1, maxQueued: 2, protocols: [protocol] })
      yield* bodyOf(pool.get(URL_A))
      yield* advance("1 second")
      const results = yield* begin(together(6, () => pool.get("http://a.test/slow")))
      yield* pass(400)
      const outcomes = (yield* results).map((each) => each.right ?? each.left.reason)
      expect(outcomes).toEqual(Array.from({ length: 6 }, (_, at) => (at < accepted ? "ok" : "Limit")))
    })
  )
})

describe("maxTotalConnections", () => {
  it.scoped("closes the connection that has been idle longest to make room", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served({ maxTotalConnections: 2 })
      for (const name of "abaca") yield* bodyOf(pool.get(`http://${name}.test/`))
      expect((yield* server.attempts).map(({ address }) => address.host)).toEqual(["a.test", "b.test", "c.test"])
      expect(yield* server.openSockets).toBe(2)
    })
  )

  it.scoped.each(["http1", "http2"])("serves many origins through few connections on %s", (protocol) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ maxTotalConnections: 3, protocols: [protocol] })
      const results = yield* begin(together(40, (at) => pool.get(`http://site${at % 10}.test/slow`)))
      for (let step = 0; step < 16; step++) {
        const { connections, connecting } = yield* pool.stats
        expect(connections + connecting).toBeLessThanOrEqual(3)
        yield* advance("100 millis")
      }
      expect((yield* results).map((each) => each.right)).toEqual(Array(40).fill("ok"))
    })
  )

  it.scoped.each(["http1", "http2"])("an origin that is never idle on %s lets another have its turn", (protocol) =>
    Effect.gen(function* () {
      const { pool } = yield* served({ maxTotalConnections: 1, protocols: [protocol] })
      const failures = []
      for (const path of ["slow", "slower"]) {
        const request = Effect.tapError(bodyOf(pool.get(`http://a.test/${path}`)), (error) =>
          Effect.sync(() => failures.push(error))
        )
        yield* Effect.forkScoped(Effect.forever(request))
      }
      yield* pass(50)
      const other = yield* begin(bodyOf(pool.get("http://b.test/")))
      yield* pass(300)
      expect(yield* other).toBe("ok")
      expect(failures).toEqual([])
    })
  )

  it.scoped("an origin that never answers does not keep every attempt to itself", () =>
    Effect.gen(function* () {
      const onConnect = ({ address }) => (address.host === "a.test" ? "stall" : "accept")
      const { pool } = yield* served({ maxTotalConnections: 4 }, { onConnect })
      yield* begin(together(10, () => pool.get(URL_A)))
      expect((yield* pool.stats).connecting).toBe(4)
      expect(yield* bodyOf(pool.get("http://b.test/"))).toBe("ok")
    })
  )

  it.scoped("a connection that a feed keeps open goes on serving its origin, and the timeout names the limit", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({ maxTotalConnections: 1, protocols: ["http2"], timeout: 5000 })
      yield* pool.get("http://a.test/feed")
      const other = yield* begin(Effect.flip(pool.get("http://b.test/")))
      yield* bodyOf(pool.get(URL_A))
      const next = yield* begin(bodyOf(pool.get(URL_A)))
      yield* advance("1 second")
      expect(yield* next).toBe("ok")
      yield* advance("4 seconds")
      expect(yield* other).toMatchObject({ reason: "Connect", unprocessed: true })
      expect((yield* other).message).toContain("maxTotalConnections (1)")
    })
  )
})

describe("idle connections", () => {
  it.scoped("are bounded over all origins", () =>
    Effect.gen(function* () {
      const { pool, server } = yield* served({})
      for (let at = 0; at < 520; at++) yield* bodyOf(pool.get(`http://site${at}.test/`))
      expect(yield* pool.stats).toMatchObject({ origins: 512, idle: 512 })
      expect(yield* server.openSockets).toBe(512)
    })
  )

  const withDescriptors = (most) => (socket, server) => {
    const cause = Object.assign(new Error("too many open files"), { code: "EMFILE" })
    const error = new ConnectionError({ reason: "Unreachable", message: "EMFILE", unprocessed: true, cause })
    const connect = (request) =>
      Effect.flatMap(server.openSockets, (open) => (open < most ? socket.connect(request) : Effect.fail(error)))
    return { ...socket, connect }
  }

  it.scoped("are closed when descriptors run out, and the request goes on", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({}, {}, withDescriptors(4))
      for (const name of "abcd") yield* bodyOf(pool.get(`http://${name}.test/`))
      const results = yield* begin(together(3, (at) => pool.post(`http://site${at}.test/`)))
      yield* pass(20)
      expect((yield* results).map((each) => each.right)).toEqual(["ok", "ok", "ok"])
    })
  )

  it.scoped("when there are none to close, running out of descriptors fails the request", () =>
    Effect.gen(function* () {
      const { pool } = yield* served({}, {}, withDescriptors(1))
      yield* pool.get("http://a.test/feed")
      expect((yield* Effect.flip(pool.get("http://b.test/"))).cause.code).toBe("EMFILE")
    })
  )

  const withIdle = (count, options?) =>
    Effect.gen(function* () {
      const { network, pool } = yield* mockPool(options)
      const warm = yield* begin(together(count, () => pool.get(URL_A)))
      const peers = yield* Effect.all(Array(count).fill(network.accept))
      for (const peer of peers) yield* answer(peer, "warm")
      yield* warm
      return { network, pool, peers }
    })

  it.scoped("are dropped when one turns out to be dead, so that the replay gets a new connection", () =>
    Effect.gen(function* () {
      const { network, pool, peers } = yield* withIdle(8)
      const result = yield* begin(bodyOf(pool.get(URL_A)))
      for (const peer of peers) yield* Effect.forkScoped(Effect.zipRight(readHead(peer), peer.drop))
      yield* answer(yield* network.accept, "fresh")
      expect(yield* result).toBe("fresh")
      expect(yield* pool.stats).toMatchObject({ connections: 1, replays: 1 })
    })
  )

  it.scoped("are dropped when one that was idle no longer than they were stays silent", () =>
    Effect.gen(function* () {
      const { pool } = yield* withIdle(8, { idleTimeout: "1 minute", timeout: 5000 })
      const error = yield* begin(Effect.flip(pool.get(URL_A)))
      yield* advance("5 seconds")
      expect((yield* error).reason).toBe("Response")
      expect((yield* pool.stats).connections).toBeLessThanOrEqual(1)
    })
  )
})
