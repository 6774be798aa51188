/** Which of the waiting requests a pool serves when it cannot serve them all. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Stream } from "effect"
import { Connection, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance, bodyOf, settle } from "../../../test/support/mock.js"
import { h2cServer } from "../../../test/support/servers.js"
import { A, B, finish } from "./fleet.js"
import { livePool } from "./pools.js"

const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at)

/** A client of a server that takes 100 ms for a request, and notes the numbers in their paths. */
const served = (make, response = { body: "ok", delay: "100 millis" }) =>
  Effect.gen(function* () {
    const seen = []
    const route = ({ path }) => {
      seen.push(Number(path.slice(1)))
      return response
    }
    const server = yield* MockSocket.makeServer(route)
    const context = yield* Layer.build(Layer.provide(NodeGun.layerWithoutSocket, server.layer))
    return { client: yield* Effect.provide(make, context), seen }
  })

const poolWith = (options) => Pool.make({ baseUrl: "http://api.test", ...options })

/** Starts a request every `gap` ms for 4 s, and gives the numbers of those that succeeded in the last 2 s. */
const arrivals = (gap, request) =>
  Effect.gen(function* () {
    let good = []
    for (const at of range(4000 / gap)) {
      if (at === 2000 / gap) good = []
      yield* Effect.forkScoped(Effect.ignore(Effect.map(request(at), () => good.push(at))))
      yield* advance(gap)
    }
    return good
  })

const interrupted = (pool, at) => Effect.timeout(bodyOf(pool.get(`/${at}`)), 500)
const pastDeadline = (pool, at) => bodyOf(pool.get(`/${at}`, { deadline: 500 }))
const aborted = (pool, at) =>
  Effect.timeout(
    Effect.tryPromise(async (signal) => (await pool.fetch(`/${at}`, { signal })).text()),
    500
  )

describe("a pool whose server takes 20 requests a second", () => {
  it.scoped.each([
    ["are interrupted", { maxConnections: 2 }, interrupted, 25],
    ["pass their deadline", { maxConnections: 2 }, pastDeadline, 25],
    ["abort their fetch", { maxConnections: 2 }, aborted, 25],
    ["are only a quarter too many", { maxConnections: 2 }, pastDeadline, 40],
    ["are five times too many", { maxConnections: 2 }, interrupted, 10],
    ["retry", { ...Pool.recommended, maxConnections: 2 }, pastDeadline, 25],
    ["have two replicas", { maxConnections: 1, balance: { endpoints: [`${A}:80`, `${B}:80`] } }, pastDeadline, 25]
  ])("answers nearly as many when its callers %s", ([, options, request, gap]) =>
    Effect.gen(function* () {
      const { client } = yield* served(poolWith(options))
      const good = yield* arrivals(gap, (at) => request(client, at))
      expect(good.length).toBeGreaterThanOrEqual(36)
      expect(good.length).toBeLessThanOrEqual(42)
    })
  )

  it.scoped("answers nearly as many when the time goes on the body", () =>
    Effect.gen(function* () {
      const stream = Stream.concat(Stream.make("o"), Stream.fromEffect(Effect.delay(Effect.succeed("k"), 100)))
      const { client } = yield* served(poolWith({ maxConnections: 2 }), { stream })
      expect((yield* arrivals(25, (at) => interrupted(client, at))).length).toBeGreaterThanOrEqual(36)
    })
  )

  it.scoped("still serves the callers who have no limit", () =>
    Effect.gen(function* () {
      const { client } = yield* served(poolWith({ maxConnections: 2 }))
      const good = yield* arrivals(25, (at) =>
        at % 10 === 0 ? bodyOf(client.get(`/${at}`)) : pastDeadline(client, at)
      )
      expect(good).toEqual(expect.arrayContaining([80, 90, 100, 110, 120]))
    })
  )
})

describe("the order of the queue", () => {
  const batch = (client, numbers, use = bodyOf) =>
    Effect.forEach(numbers, (at) => Effect.zipLeft(Effect.fork(use(client.get(`/${at}`))), settle))

  it.scoped.each([
    ["read", bodyOf],
    ["cancelled unread", Effect.flatMap((response) => response.cancel)]
  ])("holds for a batch in which nobody gives up, whose responses are %s", ([, use]) =>
    Effect.gen(function* () {
      const stream = Stream.concat(Stream.make("o"), Stream.fromEffect(Effect.delay(Effect.succeed("k"), 10)))
      const { client, seen } = yield* served(poolWith({ maxConnections: 1, timeout: 300 }), { stream, delay: 100 })
      yield* finish(Effect.forEach(yield* batch(client, range(20), use), Fiber.join))
      expect(seen).toEqual(range(20))
    })
  )

  it.scoped("lets at most 16 go ahead for one stray cancel", () =>
    Effect.gen(function* () {
      const { client, seen } = yield* served(poolWith({ maxConnections: 1 }), { delay: 10 })
      const slow = yield* client.start({ method: "POST", url: "/0" })
      const fibers = yield* batch(client, range(40, 1))
      yield* advance(2000)
      yield* Fiber.interrupt(fibers.pop())
      yield* slow.end()
      yield* finish(Effect.forEach(fibers, Fiber.join))
      expect(seen).toEqual([0, ...range(16, 24).reverse(), ...range(23, 1)])
    })
  )

  it.scoped("turns on HTTP/2 too, where requests wait for a stream", () =>
    Effect.gen(function* () {
      const seen = []
      const handler = (request, response) => {
        seen.push(Number(request.url.slice(1)))
        request.resume().on("end", () => response.end())
      }
      const { url } = yield* h2cServer(handler, { settings: { maxConcurrentStreams: 1 } })
      const client = yield* livePool({ baseUrl: url, protocols: ["http2"], maxConnections: 1 })
      yield* bodyOf(client.get("/0"))
      const slow = yield* client.start({ method: "POST", url: "/1" })
      const fibers = yield* batch(client, range(4, 2))
      yield* advance(1000)
      yield* Fiber.interrupt(fibers.shift())
      yield* slow.end()
      yield* Effect.forEach(fibers, Fiber.join)
      expect(seen).toEqual([0, 1, 5, 4, 3])
    })
  )

  it.scoped("is back for a batch that follows an overload", () =>
    Effect.gen(function* () {
      const { client, seen } = yield* served(poolWith({ maxConnections: 1 }))
      yield* arrivals(50, (at) => pastDeadline(client, at))
      yield* advance(500)
      seen.length = 0
      yield* finish(Effect.forEach(yield* batch(client, range(10)), Fiber.join))
      expect(seen).toEqual(range(10))
    })
  )

  it.scoped("never changes on a Connection", () =>
    Effect.gen(function* () {
      const { client, seen } = yield* served(Connection.open("http://api.test"))
      yield* arrivals(50, (at) => pastDeadline(client, at))
      expect(seen.length).toBeGreaterThan(10)
      expect(seen).toEqual([...seen].sort((one, other) => one - other))
    })
  )
})
