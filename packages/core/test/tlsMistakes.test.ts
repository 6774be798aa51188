/** A client certificate that is refused after the handshake, and `tls` options that do nothing. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { Connection, Pool, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { ca } from "../../../test/support/certs.js"
import { mockNetwork, settle } from "../../../test/support/mock.js"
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

const onMock = (effect) => Effect.tap(mockNetwork(), (network) => network.provide(effect))

describe("tls options", () => {
  it.scoped.each([
    ["a port other than 443", Connection.open({ host: "example.test", port: 8443 }, { tls })],
    ["an http:// URL", Connection.open("http://example.test", { tls })],
    ["a Unix socket", Connection.open("/run/app.sock", { tls })],
    ["a ws:// URL", WebSocket.connect("ws://example.test", { tls })],
    [
      "a ws:// URL that reconnects",
      Effect.flatMap(WebSocket.reconnecting("ws://example.test", { tls }), (it) => it.receive)
    ]
  ])("are refused, with the cure, on %s", ([, open]) =>
    Effect.gen(function* () {
      const network = yield* mockNetwork()
      const error = yield* Effect.flip(network.provide(open))
      expect([error.reason, yield* network.attempts]).toEqual(["InvalidOptions", []])
      expect(error.message).toMatch(/the option tls cannot be used.*transport: "tls"/)
    })
  )

  it.scoped("are taken where they apply, or are empty", () =>
    Effect.gen(function* () {
      const address = { host: "example.test", port: 8443 }
      const both = [Connection.open(address, { tls, transport: "tls" }), Connection.open(address, { tls: {} })]
      const network = yield* onMock(Effect.all(both))
      yield* settle
      expect(yield* network.attempts).toHaveLength(2)
    })
  )
})
