/** Connections that have become useless are replaced, and those that are only slow are not. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Pool } from "effect-gun"
import { advance, begin, bodyOf, connected, mockNetwork, opening, settle } from "../../../test/support/mock.js"
import { Code, Flag } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { greet } from "./peer.js"
import { data, goAway, head, ok, ping, reset, settings } from "./wire.js"

const URL = "https://example.test"
const NO_STREAMS = [Setting.MAX_CONCURRENT_STREAMS, 0] as const
const PONG = ping("\0".repeat(8), Flag.ACK)

const client = (kind, options = {}) =>
  Effect.gen(function* () {
    if (kind === "connection") {
      const { network, connection, peer } = yield* connected(options, { alpn: "h2" }, URL)
      return { network, first: Effect.succeed(peer), get: (more?) => connection.get("/", more) }
    }
    const network = yield* mockNetwork({ alpn: "h2" })
    const pool = yield* network.provide(Pool.make({ idleTimeout: "1 minute", timeout: "5 seconds", ...options }))
    return { network, first: network.accept, get: (more?) => pool.get(`${URL}/`, more) }
  })

/** A client whose connection has served stream 1. */
const warm = (kind, options?) =>
  Effect.gen(function* () {
    const made = yield* client(kind, options)
    const body = yield* begin(bodyOf(made.get()))
    const server = yield* greet(yield* made.first)
    yield* server.until("HEADERS")
    yield* server.send(ok(1))
    yield* body
    return { ...made, server }
  })

const serveNext = (network) =>
  Effect.gen(function* () {
    const server = yield* greet(yield* network.accept)
    yield* server.until("HEADERS")
    yield* server.send(ok(1, "fresh"))
  })

const dials = (network) => Effect.map(network.attempts, (attempts) => attempts.length)

describe.each(["pool", "connection"])("a %s", (kind) => {
  const givingUp = {
    "a timeout": (get) => Effect.flip(get()),
    "the user's own timeout": (get) => Effect.flip(Effect.timeout(get({ timeout: false }), "5 seconds"))
  }

  for (const [name, giveUp] of Object.entries(givingUp)) {
    it.scoped(`replaces a silent connection after ${name}, and sends it no more requests`, () =>
      Effect.gen(function* () {
        const { network, get } = yield* warm(kind)
        const failed = yield* begin(giveUp(get))
        yield* advance("5 seconds")
        yield* failed
        const next = yield* begin(bodyOf(get()))
        yield* advance("1 second")
        yield* serveNext(network)
        expect([yield* next, yield* network.openSockets]).toEqual(["fresh", 1])
      })
    )
  }

  it.scoped("replaces a connection that went silent inside a body", () =>
    Effect.gen(function* () {
      const { network, get, server } = yield* warm(kind)
      const failed = yield* begin(Effect.flip(bodyOf(get())))
      yield* server.send(head(3), data(3, "half"))
      yield* advance("5 seconds")
      expect((yield* failed).reason).toBe("Body")
      const next = yield* begin(bodyOf(get()))
      yield* advance("1 second")
      yield* serveNext(network)
      expect(yield* next).toBe("fresh")
    })
  )

  it.scoped("keeps a connection that answers the probe, with its slow request", () =>
    Effect.gen(function* () {
      const { network, get, server } = yield* warm(kind)
      const slow = yield* begin(bodyOf(get({ timeout: false })))
      yield* begin(Effect.flip(get()))
      yield* advance("5 seconds")
      const next = yield* begin(bodyOf(get({ timeout: false })))
      yield* server.until("PING")
      yield* server.send(PONG)
      yield* advance("1 minute")
      yield* server.send(ok(3, "slow"), ok(7, "next"))
      expect([yield* slow, yield* next, yield* dials(network)]).toEqual(["slow", "next", 1])
    })
  )

  it.scoped("lets a server that was only busy finish its streams", () =>
    Effect.gen(function* () {
      const { get, server } = yield* warm(kind)
      const slow = yield* begin(bodyOf(get({ timeout: false })))
      yield* begin(Effect.flip(get()))
      for (const time of ["5 seconds", "1 second", "9 seconds"]) yield* advance(time)
      yield* server.send(PONG)
      yield* advance("1 minute")
      yield* server.send(ok(3, "slow"))
      expect(yield* slow).toBe("slow")
    })
  )

  it.scoped.each([false, true])("ends a stream with no deadline on a dead connection (after GOAWAY: %s)", (drains) =>
    Effect.gen(function* () {
      const { get, server } = yield* warm(kind)
      const endless = yield* begin(Effect.flip(Effect.flatMap(get(), (response) => Stream.runDrain(response.stream))))
      yield* begin(Effect.flip(get()))
      yield* server.send(head(3), ...(drains ? [goAway(5)] : []))
      for (const time of ["5 seconds", "1 second", "10 seconds"]) yield* advance(time)
      expect(yield* endless).toMatchObject({ _tag: "DownError", reason: "Keepalive", unprocessed: false })
    })
  )

  it.scoped("does not probe for a request that is interrupted at once", () =>
    Effect.gen(function* () {
      const { get, server } = yield* warm(kind)
      yield* advance("3 seconds")
      yield* Fiber.interrupt(yield* Effect.zipLeft(Effect.fork(get()), settle))
      yield* begin(get())
      yield* server.until("RST_STREAM")
      expect((yield* server.next).type).toBe("HEADERS")
    })
  )

  it.scoped("replaces a connection whose server sends no SETTINGS", () =>
    Effect.gen(function* () {
      const { network, get, first } = yield* client(kind)
      yield* begin(Effect.flip(get()))
      yield* first
      yield* advance("5 seconds")
      const next = yield* begin(bodyOf(get()))
      yield* advance("1 second")
      yield* serveNext(network)
      expect(yield* next).toBe("fresh")
    })
  )

  it.scoped("gives SETTINGS no longer than connectTimeout, when the request has no deadline", () =>
    Effect.gen(function* () {
      const { get } = yield* client(kind, { connectTimeout: 700 })
      const failed = yield* begin(Effect.flip(get({ timeout: false })))
      yield* advance(700)
      expect((yield* failed).message).toBe("example.test:443: the server sent no HTTP/2 SETTINGS within 700 ms [GET /]")
    })
  )

  it.scoped("leaves a connection that allows no streams, once a request has waited for it in vain", () =>
    Effect.gen(function* () {
      const { network, get, first } = yield* client(kind)
      const refused = yield* begin(Effect.flip(get()))
      yield* (yield* greet(yield* first, NO_STREAMS)).send(reset(1, Code.REFUSED_STREAM))
      const waited = yield* begin(Effect.flip(get()))
      yield* advance("4 seconds")
      expect(yield* dials(network)).toBe(1)
      yield* advance("1 second")
      expect([(yield* refused).unprocessed, (yield* waited).reason]).toEqual([true, "Queue"])
      const next = yield* begin(bodyOf(get()))
      yield* serveNext(network)
      expect(yield* next).toBe("fresh")
    })
  )
})

it.scoped("a ping that times out has the connection replaced", () =>
  Effect.gen(function* () {
    const { network, connection, peer, events } = yield* connected({}, { alpn: "h2" }, URL)
    yield* greet(peer)
    const failed = yield* begin(Effect.flip(connection.ping))
    for (const time of ["5 seconds", "1 second"]) yield* advance(time)
    expect([(yield* failed).reason, yield* dials(network)]).toEqual(["Ping", 2])
    expect(events.find((event) => event._tag === "Down").reason.reason).toBe("Keepalive")
  })
)

describe("a pool whose server allows no streams", () => {
  it.scoped("goes on with the same connection when the limit rises", () =>
    Effect.gen(function* () {
      const { network, get, first } = yield* client("pool")
      const body = yield* begin(bodyOf(get()))
      const server = yield* greet(yield* first, NO_STREAMS)
      yield* server.send(reset(1, Code.REFUSED_STREAM))
      yield* advance("3 seconds")
      yield* server.send(settings([Setting.MAX_CONCURRENT_STREAMS, 1]))
      yield* settle
      yield* server.send(ok(3))
      expect([yield* body, yield* dials(network)]).toEqual(["ok", 1])
    })
  )

  it.scoped("stops dialling, and says why", () =>
    Effect.gen(function* () {
      const { network, get } = yield* client("pool")
      const all = Effect.replicateEffect(Effect.flip(get({ timeout: false })), 20, { concurrency: "unbounded" })
      const errors = yield* begin(all)
      for (let round = 0; round < 3; round++) {
        yield* (yield* greet(yield* network.accept, NO_STREAMS)).send(reset(1, Code.REFUSED_STREAM))
        yield* advance("10 seconds")
      }
      for (const error of yield* errors) expect(error).toMatchObject({ reason: "Limit", unprocessed: true })
      expect([yield* dials(network), yield* network.openSockets]).toEqual([3, 0])
    })
  )
})

it.scoped("a silent HTTP/2 proxy is dialled afresh", () =>
  Effect.gen(function* () {
    const network = yield* mockNetwork({ alpn: "h2" })
    const pool = yield* network.provide(Pool.make({ proxy: "https://proxy.test", timeout: "5 seconds" }))
    const failed = yield* begin(Effect.flip(pool.get(`${URL}/`)))
    const proxy = yield* greet(yield* network.accept)
    yield* proxy.until("HEADERS")
    yield* proxy.send(head(1))
    yield* advance("5 seconds")
    yield* begin(pool.get(`${URL}/`))
    yield* advance("1 second")
    expect([(yield* failed).reason, yield* dials(network), yield* network.openSockets]).toEqual(["Response", 2, 1])
  })
)

it.scoped("a connection dials afresh when a proxy goes silent during CONNECT, and waits longer each time", () =>
  Effect.gen(function* () {
    const { network, connection } = yield* opening({ proxy: "https://proxy.test" }, { alpn: "h2" }, URL)
    const counts = []
    for (const greets of [true, true, false]) {
      if (greets) yield* greet(yield* network.accept)
      const failed = yield* begin(Effect.flip(connection.get("/")))
      yield* advance("5 seconds")
      counts.push([(yield* failed).reason, yield* dials(network)].join())
    }
    expect([counts, yield* network.openSockets]).toEqual([["Connect,2", "Connect,2", "Connect,3"], 1])
  })
)
