/** A client certificate that is refused after the handshake, and `tls` options that do nothing. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Logger, Schedule, Stream } from "effect"
import { Connection, Pool, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { ca } from "../../../test/support/certs.js"
import { advance, mockNetwork } from "../../../test/support/mock.js"
import { h2Server, httpsServer } from "../../../test/support/servers.js"

const tls = { ca }
const retry = Schedule.spaced(1)
const demanding = { ca, requestCert: true, minVersion: "TLSv1.3" }

const uses = {
  "a pool": (url) => Effect.flatMap(Pool.make({ tls }), (pool) => pool.post(`${url}/`, { body: "x" })),
  "a connection": (url) =>
    Effect.flatMap(Connection.open(url, { tls, retry }), (connection) =>
      Effect.tapError(connection.post("/", { body: "x" }), () => Stream.runDrain(connection.events))
    ),
  "a proxy's client": (url) =>
    Effect.flatMap(Pool.make({ proxy: { url, tls } }), (pool) => pool.get("https://localhost:1/")),
  "Sse.reconnecting": (url) =>
    Effect.flatMap(Pool.make({ tls }), (pool) =>
      Stream.runDrain(Sse.reconnecting((headers) => pool.get(`${url}/`, { headers }), { retry }))
    )
}

const refusesOnce = (serve, use) =>
  Effect.gen(function* () {
    const { url, accepted } = yield* serve(() => {}, demanding)
    const error = yield* Effect.flip(use(url))
    expect(error).toMatchObject({ _tag: "ConnectionError", reason: "Certificate", unprocessed: true })
    expect(accepted()).toBe(1)
  }).pipe(Effect.provide(NodeGun.layer))

describe("a refusal under TLS 1.3 is final", () => {
  for (const [name, use] of Object.entries(uses)) {
    it.scopedLive(`for ${name} on HTTP/1.1`, () => refusesOnce(httpsServer, use))
    it.scopedLive(`for ${name} on HTTP/2`, () => refusesOnce(h2Server, use))
  }

  it.scopedLive("for WebSocket.reconnecting", () =>
    refusesOnce(httpsServer, (url) =>
      Effect.flatMap(WebSocket.reconnecting(url, { tls, retry }), (socket) => Stream.runDrain(socket.messages))
    )
  )
})

const warnings = (effect) =>
  Effect.gen(function* () {
    const lines = []
    const logger = Logger.make(({ message }) => lines.push(String(message)))
    const network = yield* mockNetwork({ onConnect: () => "refuse" })
    yield* Effect.provide(network.provide(effect), Logger.replace(Logger.defaultLogger, logger))
    yield* advance("1 second")
    return lines
  })

describe("tls options", () => {
  it.scoped.each([{ host: "example.test", port: 8443 }, "http://example.test", "/run/app.sock"])(
    "are named once, with the cure, on %j",
    (target) =>
      Effect.gen(function* () {
        const lines = yield* warnings(Connection.open(target, { tls }))
        expect(lines).toEqual([expect.stringMatching(/the option tls is ignored.*transport: "tls"/)])
      })
  )

  it.scoped("are named once however often a WebSocket reconnects", () =>
    Effect.gen(function* () {
      const options = { tls, retry: Schedule.spaced(100) }
      const lines = yield* warnings(WebSocket.reconnecting("ws://example.test", options))
      expect(lines.filter((line) => !line.includes("an attempt"))).toHaveLength(1)
    })
  )

  it.scoped("are not named where they apply, or are empty", () =>
    Effect.gen(function* () {
      const address = { host: "example.test", port: 8443 }
      const both = [Connection.open(address, { tls, transport: "tls" }), Connection.open(address, { tls: {} })]
      expect(yield* warnings(Effect.all(both))).toEqual([])
    })
  )
})
