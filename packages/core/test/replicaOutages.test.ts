/** `balance` when many replicas fail together, when one fails quickly, and when one is slow to connect. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Pool, Socket } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance } from "../../../test/support/mock.js"
import { A, B, C, finish, fleet, HUNG, load } from "./fleet.js"

const addresses = (count) => Array.from({ length: count }, (_, at) => `192.0.2.${at + 1}`)
const each = (hosts, value) => Object.fromEntries(hosts.map((host) => [host, value]))
const atOnce = (status) => ({ status, delay: 0 })

describe("a 429 with Retry-After", () => {
  const REFUSAL = { ...atOnce(429), headers: { "retry-after": "60" } }
  const as = (tenant) => ({ headers: { "x-tenant": tenant } })

  it.scoped.each(["get", "post"])("for one tenant leaves the others all the replicas, for a %s", (verb) =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet()
      state.answers = each([A, B, C], ({ headers }) => (headers.get("x-tenant") === "spent" ? REFUSAL : {}))
      yield* load(2, () => pool.get("/", as("spent")), 1)
      const bodies = yield* load(300, () => pool[verb]("/", as("other")), 15)
      for (const host of [A, B, C]) expect(bodies.filter((body) => body === host).length).toBeGreaterThan(50)
    })
  )

  it.scoped.each([
    ["one sender", () => "a", 0],
    ["many senders", (at) => `t${at}`, 1]
  ])("from a replica that refuses everyone gives it its rest, with %s", ([, tenantOf, most]) =>
    Effect.gen(function* () {
      const { pool, state, hits } = yield* fleet()
      state.answers[A] = REFUSAL
      while (hits(A) === 0) yield* load(6, () => pool.get("/", as("a")))
      const before = hits(A)
      yield* load(300, (at) => pool.get("/", as(tenantOf(at))), 15)
      expect(hits(A) - before).toBe(most)
    })
  )
})

describe("a replica that fails at once", () => {
  it.scoped.each([500, 503, 507, 429])("gets less than its share of the POSTs by answering %i", (status) =>
    Effect.gen(function* () {
      const { pool, state, hits } = yield* fleet()
      state.answers[A] = atOnce(status)
      yield* load(300, () => pool.post("/"), 30)
      expect(hits(A)).toBeLessThan(30)
    })
  )

  it.scoped.each([
    ["GET", {}],
    ["POST", {}],
    ["POST", { maxConnections: 1 }]
  ])("gets few %ss though it cannot be ejected, with %j", ([method, options]) =>
    Effect.gen(function* () {
      const { pool, state, hits, ejected } = yield* fleet(options)
      state.answers = { [A]: atOnce(500), [B]: atOnce(500), [C]: { delay: 20 } }
      yield* load(200, () => pool.request({ method, url: "/" }), 30)
      expect((yield* ejected).length).toBeLessThanOrEqual(1)
      expect(hits(C)).toBeGreaterThan(160)
    })
  )

  it.scoped("is not ejected for the bad requests of a burst, whose errors come before its answers", () =>
    Effect.gen(function* () {
      const { pool, state, ejected } = yield* fleet({}, [A, B])
      state.answers = each([A, B], ({ path }) => (path === "/bad" ? { status: 500, delay: 1 } : { delay: 50 }))
      yield* load(80, (at) => pool.get(at % 4 === 0 ? "/bad" : "/"), 80)
      expect(yield* ejected).toEqual([])
    })
  )
})

describe("a fault that the replicas share", () => {
  it.scoped.each([44, 50, 80])("ejects at most half for %i answers of 503, and the load is soon spread", (count) =>
    Effect.gen(function* () {
      const hosts = addresses(10)
      const { pool, state, ejected } = yield* fleet({}, hosts)
      let left = count
      state.answers = each(hosts, () => (left-- > 0 ? { status: 503 } : {}))
      yield* load(count, () => pool.get("/"), 8)
      expect((yield* ejected).length).toBeLessThanOrEqual(5)
      yield* advance("5 seconds")
      expect(new Set(yield* load(200, () => pool.get("/"), 20)).size).toBeGreaterThanOrEqual(5)
    })
  )

  it.scoped("ejects at most half for refused connections, and all are back soon after it has passed", () =>
    Effect.gen(function* () {
      const hosts = addresses(10)
      const { pool, state, ejected } = yield* fleet({}, hosts)
      state.connects = each(hosts.slice(1), "refuse")
      expect(new Set(yield* load(60, () => pool.post("/"), 30))).toEqual(new Set([A]))
      expect(yield* ejected).toHaveLength(5)
      state.connects = {}
      yield* advance("2 seconds")
      expect(new Set(yield* load(300, () => pool.get("/"), 30)).size).toBe(10)
    })
  )

  it.scoped("ejects at most half of a list that has shrunk", () =>
    Effect.gen(function* () {
      const hosts = addresses(6)
      const { pool, state, ejected } = yield* fleet({ balance: { refresh: "1 second" } }, hosts)
      state.answers = each([A, B, C], { status: 503 })
      yield* load(200, () => pool.get("/"))
      expect(yield* ejected).toEqual([A, B, C])
      state.addresses = hosts.slice(0, 4)
      yield* advance("1 second")
      expect(yield* ejected).toHaveLength(2)
    })
  )

  it.scoped.each([
    [true, "GET"],
    [false, "GET"],
    [true, "POST"],
    [false, "POST"]
  ])("does not hide the one that recovers (ejected: %s) from one %s at a time", ([wasEjected, method]) =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({}, [A, B])
      const send = () => pool.request({ method, url: "/" })
      state.answers = each([A, B], { status: 503, body: "ill" })
      yield* load(60, send, 1)
      const { address } = (yield* Pool.endpoints(pool)).find(({ ejected }) => ejected === wasEjected)
      delete state.answers[address]
      expect((yield* load(100, send, 1)).filter((body) => body === "ill").length).toBeLessThan(12)
    })
  )
})

describe("an outage", () => {
  it.scoped("that is known costs a request a few attempts to connect, and a replica that returns is found", () =>
    Effect.gen(function* () {
      const hosts = addresses(40)
      const { pool, state, server } = yield* fleet({}, hosts)
      state.connects = each(hosts, "refuse")
      yield* finish(Effect.flip(pool.get("/")))
      for (const pause of [0, "1 minute"]) {
        yield* advance(pause)
        const before = (yield* server.attempts).length
        expect(yield* finish(Effect.flip(pool.get("/")))).toMatchObject({ reason: "Refused", unprocessed: true })
        expect((yield* server.attempts).length - before).toBeLessThanOrEqual(6)
      }
      delete state.connects[C]
      expect((yield* load(45, () => pool.get("/now"), 1)).slice(-5)).toEqual(Array(5).fill(C))
    })
  )

  it.scoped("of one replica moves its backlog, though the origin is at maxQueued", () =>
    Effect.gen(function* () {
      const { pool, state } = yield* fleet({ maxConnections: 1, maxQueued: 20, timeout: "2 seconds" }, [A, B])
      yield* load(10, () => pool.get("/"), 2)
      state.answers[A] = HUNG
      const results = yield* load(22, () => pool.post("/"), 22)
      expect(results.filter((result) => result !== B)).toEqual(["Response"])
    })
  )
})

describe("a replica that takes 1.5 s to connect", () => {
  const withSlowA = Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(({ remoteAddress }) => ({ body: remoteAddress.host, delay: 10 }))
    const state = { dials: 0, connected: false }
    const slowly = (connect) =>
      Effect.suspend(() => {
        state.dials++
        const done = Effect.sync(() => (state.connected = true))
        return Effect.ensuring(
          Effect.delay(Effect.zipLeft(connect, done), 1500),
          Effect.sync(() => state.dials--)
        )
      })
    const socket = Effect.map(Socket.Socket, (real) => ({
      ...real,
      connect: (request) => (request.address.host === A ? slowly(real.connect(request)) : real.connect(request))
    }))
    const network = Layer.provide(Layer.effect(Socket.Socket, socket), server.layer)
    const context = yield* Layer.build(Layer.provide(NodeGun.layerWithoutSocket, network))
    const balance = { endpoints: [`${A}:80`, `${B}:80`] }
    const pool = yield* Effect.provide(Pool.make({ baseUrl: "http://api.test", balance }), context)
    const burst = (pause) =>
      Effect.gen(function* () {
        const bodies = yield* load(8, () => pool.get("/"), 8)
        for (let waited = 0; waited < pause; waited += 100) yield* advance(100)
        return bodies
      })
    return { pool, state, burst }
  })

  it.scoped("is not waited for once the origin is idle, so that the process can exit, and is not ejected", () =>
    Effect.gen(function* () {
      const { pool, state, burst } = yield* withSlowA
      yield* burst(600)
      expect(state).toEqual({ dials: 0, connected: false })
      expect((yield* Pool.endpoints(pool)).map(({ ejected }) => ejected)).toEqual([false, false])
    })
  )

  it.scoped.each([
    [300, 7],
    [3000, 4]
  ])("is found when requests come every %i ms", ([pause, rounds]) =>
    Effect.gen(function* () {
      const { burst } = yield* withSlowA
      const bodies = []
      for (let round = 0; round < rounds; round++) bodies.push(...(yield* burst(pause)))
      expect(bodies).toContain(A)
    })
  )
})
