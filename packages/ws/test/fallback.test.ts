/** The error of a `connect` that has tried HTTP/1.1 and then HTTP/2. */
import { expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Effect, Schedule, Stream } from "effect"
import { ca } from "../../../test/support/certs.js"
import { h2Server } from "../../../test/support/servers.js"
import { WebSocket } from "../src/index.js"

const failureOf = (url) => Effect.provide(Effect.flip(WebSocket.connect(url, { tls: { ca } })), NodeGun.layer)

it.scopedLive("a handshake that was sent on HTTP/1.1 is not unprocessed because HTTP/2 cannot take it", () =>
  Effect.gen(function* () {
    const { url, server, accepted } = yield* h2Server(undefined, { allowHTTP1: true })
    server.on("upgrade", (_request, socket) => socket.destroy())
    expect(yield* failureOf(url)).toMatchObject({ _tag: "DownError", unprocessed: false })
    expect(accepted()).toBe(2)
  })
)

it.scopedLive.each([
  ["a bad answer", "Protocol", (stream) => stream.respond({ ":status": 200, "sec-websocket-protocol": "unasked" })],
  ["a GOAWAY", "GoAway", (stream) => stream.session.destroy(2)]
])("%s on HTTP/2 is the error, and not the refusal of HTTP/1.1", ([, reason, answer]) =>
  Effect.gen(function* () {
    const options = { ALPNProtocols: ["h2"], settings: { enableConnectProtocol: true } }
    const { url, server } = yield* h2Server(undefined, options)
    server.on("stream", (stream) => answer(stream.on("error", () => {})))
    expect(yield* failureOf(url)).toMatchObject({ reason, unprocessed: false })
  })
)

it.scopedLive("a certificate that only the HTTP/2 attempt gets to see is the error, and ends reconnecting", () =>
  Effect.gen(function* () {
    const { url, accepted } = yield* h2Server(undefined, { ALPNProtocols: ["h2"] })
    const feed = yield* WebSocket.reconnecting(url, { retry: Schedule.recurs(2) })
    const error = yield* Effect.flip(Stream.runDrain(feed.events))
    expect([error.reason, error.unprocessed, accepted()]).toEqual(["Certificate", true, 2])
  }).pipe(Effect.provide(NodeGun.layer))
)

it.scopedLive.each([
  ["both versions", { allowHTTP1: true }, 1],
  ["only HTTP/2", { ALPNProtocols: ["h2"] }, 2]
])("a server of %s that wants a client certificate under TLS 1.3 ends reconnecting", ([, versions, sockets]) =>
  Effect.gen(function* () {
    const { url, accepted } = yield* h2Server(undefined, { ...versions, ca, requestCert: true, minVersion: "TLSv1.3" })
    const feed = yield* WebSocket.reconnecting(url, { tls: { ca }, retry: Schedule.recurs(2) })
    const error = yield* Effect.flip(Stream.runDrain(feed.events))
    expect([error.reason, error.unprocessed, accepted()]).toEqual(["Certificate", true, sockets])
  }).pipe(Effect.provide(NodeGun.layer))
)
