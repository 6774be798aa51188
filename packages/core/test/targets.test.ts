/** How a target and the options decide what is dialled, and which of them are refused. */
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Connection } from "effect-gun"
import { Http1 } from "effect-gun/http1"
import { MockSocket } from "effect-gun/testing"
import { connected, opening } from "../../../test/support/mock.js"

describe("targets and options", () => {
  const firstAttempt = (target, options?) =>
    Effect.map(connected(options, undefined, target), ({ peer }) => ({ ...peer.attempt, tls: !!peer.attempt.alpn }))

  it.scoped("the transport is TLS on port 443 and TCP elsewhere, unless a scheme or the option decides", () =>
    Effect.gen(function* () {
      expect((yield* firstAttempt({ host: "example.test", port: 443 })).tls).toBe(true)
      expect((yield* firstAttempt({ host: "example.test", port: 8443 })).tls).toBe(false)
      expect((yield* firstAttempt({ host: "example.test", port: 8443 }, { transport: "tls" })).tls).toBe(true)
      expect((yield* firstAttempt({ host: "example.test", port: 443 }, { transport: "tcp" })).tls).toBe(false)
      expect((yield* firstAttempt("http://example.test:443")).tls).toBe(false)
      expect(yield* firstAttempt(new URL("https://[::1]"))).toMatchObject({
        tls: true,
        address: { host: "::1", port: 443 }
      })
      expect((yield* firstAttempt("/run/app.sock")).address).toEqual({ path: "/run/app.sock" })
      expect((yield* firstAttempt({ host: "Bücher.test", port: 80 })).address.host).toBe("xn--bcher-kva.test")
    })
  )

  it.scoped("protocols is the ALPN list in order, and HTTP/1.1 is the fallback", () =>
    Effect.gen(function* () {
      const { peer, connection } = yield* connected({ protocols: ["http2"] }, undefined, "https://example.test")
      expect(peer.attempt.alpn).toEqual(["h2"])
      expect(yield* connection.awaitUp).toBe("http1")
      expect((yield* firstAttempt("https://example.test")).alpn).toEqual(["h2", "http/1.1"])
      expect((yield* firstAttempt("https://example.test", { protocols: ["http1", "http2"] })).alpn).toEqual([
        "http/1.1",
        "h2"
      ])
    })
  )

  it.scoped.each([
    ["protocols", { protocols: ["http1", "http2"] }],
    ["protocols", { protocols: [] }],
    ["protocols", { protocols: ["http3"] }],
    ["transport", { transport: "udp" }],
    ["transport", { transport: "tls" }],
    ["retry", { retry: 5 }],
    ["timeout", { timeout: -1 }],
    ["timeout", { timeout: Number.NaN }],
    ["connectTimeout", { connectTimeout: "soon" }],
    ["conectTimeout", { conectTimeout: 5 }],
    ["tcp.localAddress", { tcp: { localAddress: "here" } }],
    ["tls.ca", { tls: { ca: 1 } }],
    ["http1.version", { http1: { version: "HTTP/0.9" } }],
    ["http1.pipelining", { http1: { pipelining: 0 } }],
    ["http1", { http1: null }]
  ])("an invalid %s fails open, and is named", ([name, options]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(opening(options))
      expect(error).toMatchObject({ _tag: "ConnectionError", reason: "InvalidOptions" })
      expect(error.message).toContain(`option ${name} `)
    })
  )

  it.scoped.each([
    ["example.test"],
    ["localhost:80"],
    ["ftp://example.test"],
    ["http://user:secret@"],
    [{ host: "a b", port: 1 }],
    [{ host: "a", port: 0 }],
    [null]
  ])("the target %j fails open", ([target]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(opening(undefined, undefined, target))
      expect(error.reason).toBe("InvalidOptions")
      expect(error.message).not.toContain("secret")
    })
  )

  it.scoped("only the protocols whose Layers are provided are offered, and asking for another names its Layer", () =>
    Effect.gen(function* () {
      const network = yield* MockSocket.make()
      const open = (options) =>
        Connection.open("https://example.test", options).pipe(
          Effect.provide(Http1.layer),
          Effect.provide(network.layer)
        )
      yield* open({})
      expect((yield* network.accept).attempt.alpn).toEqual(["http/1.1"])
      expect((yield* Effect.flip(open({ protocols: ["http2"] }))).message).toContain("Http2.layer")
      expect((yield* Effect.flip(open({ decompress: true }))).message).toContain("NodeZlib.layer")
    })
  )
})
