/** Which address a connection ends up at, and what it says when there is none. */
import * as net from "node:net"
import { Duplex } from "node:stream"
import { expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { Effect } from "effect"
import { afterEach, vi } from "vitest"
import { ca, issue } from "../../../test/support/certs.js"
import { bodyOf } from "../../../test/support/mock.js"
import { freePorts } from "../../../test/support/process.js"
import { startProxy } from "../../../test/support/proxies.js"
import { httpsServer } from "../../../test/support/servers.js"
import { NodeGun } from "../src/index.js"
import { inDialOrder } from "../src/internal/addresses.js"
import { connect } from "../src/internal/connect.js"
import { dialFailure } from "../src/internal/failures.js"
import { NodeStream } from "../src/internal/nodeStream.js"
import { race } from "../src/internal/race.js"

const resolvingTo =
  (...addresses) =>
  (_host, _options, callback) =>
    callback(
      null,
      addresses.map((address) => ({ address, family: net.isIP(address) }))
    )
const get = (target, options) =>
  Effect.flatMap(Connection.open(target, { retry: false, ...options }), (connection) =>
    bodyOf(connection.get("/"))
  ).pipe(Effect.provide(NodeGun.layer))
const coded = (code) => Object.assign(new Error(`connect ${code}`), { code })

afterEach(() => void vi.useRealTimers())

const racing = (count) => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] })
  const started = []
  const outcome = { won: vi.fn(), lost: vi.fn() }
  const attempt = () => started[started.push(new NodeStream(new Duplex({ read() {} }))) - 1]
  const abandon = race(Array(count).fill(attempt), outcome)
  return { started, outcome, abandon, destroyed: () => started.map((stream) => stream.duplex.destroyed) }
}

it("a slow attempt stays in the race, and wins it after later ones have started and failed", () => {
  const { started, outcome, destroyed } = racing(4)
  vi.advanceTimersByTime(249)
  expect(started.length).toBe(1)
  vi.advanceTimersByTime(1)
  started[1].duplex.emit("error", coded("ECONNREFUSED"))
  expect(started.length).toBe(3)
  started[0].duplex.emit("connect")
  vi.advanceTimersByTime(1000)
  expect(outcome.won.mock.calls).toEqual([[started[0]]])
  expect(destroyed()).toEqual([false, true, true])
})

it("a race is lost only when every attempt has failed, and abandoning it frees them all", () => {
  const { started, outcome } = racing(2)
  const errors = [coded("ETIMEDOUT"), coded("ECONNREFUSED")]
  vi.advanceTimersByTime(250)
  started[1].duplex.emit("error", errors[1])
  expect(outcome.lost).not.toHaveBeenCalled()
  started[0].duplex.emit("error", errors[0])
  expect(outcome.lost.mock.calls).toEqual([[errors]])

  const other = racing(3)
  vi.advanceTimersByTime(250)
  other.abandon()
  vi.advanceTimersByTime(1000)
  expect(other.destroyed()).toEqual([true, true])
})

it("families take turns, and a local address keeps to its own", () => {
  const found = ["::1", "::2", "::3", "127.0.0.1", "127.0.0.2"]
  expect(inDialOrder(found, undefined)).toEqual(["::1", "127.0.0.1", "::2", "127.0.0.2", "::3"])
  expect(inDialOrder(found, "127.0.0.9")).toEqual(["127.0.0.1", "127.0.0.2"])
})

it.each([
  ["Refused", "ECONNREFUSED", ["ENETUNREACH", "ECONNREFUSED"]],
  ["Unreachable", "ETIMEDOUT", ["ECONNREFUSED", "ETIMEDOUT"]],
  ["Unreachable", "ENETUNREACH", ["ENETUNREACH", "EADDRNOTAVAIL"]]
])("the failure is %s, for %s, after %j", (reason, code, codes) => {
  const failure = dialFailure("app.test:80", codes.map(coded))
  expect(failure).toMatchObject({ reason, cause: { code } })
  for (const each of codes) expect(failure.message).toContain(each)
})

it.scopedLive("TLS and a proxy are reached past addresses that fail, from the local address", () =>
  Effect.gen(function* () {
    const pair = yield* Effect.promise(() => issue("app.test"))
    const { port } = yield* httpsServer(
      ({ socket }, out) => out.end(`${socket.servername} ${socket.remoteAddress}`),
      pair
    )
    const tcp = { lookup: resolvingTo("::1", "127.0.0.3", "127.0.0.1"), localAddress: "127.0.0.2", keepalive: 1000 }
    expect(yield* get(`https://app.test:${port}`, { tcp, tls: { ca } })).toBe("app.test 127.0.0.2")
    const proxy = (yield* startProxy("CONNECT over HTTP/1.1")).hop.url.replace("127.0.0.1", "proxy.test")
    expect(yield* get(`https://app.test:${port}`, { tcp, proxy, tls: { ca } })).toBe("app.test 127.0.0.1")

    const phases = []
    const tls = { host: "app.test", alpn: [], options: { ca } }
    yield* connect({ address: { host: "app.test", port }, tcp, tls, onPhase: (phase) => phases.push(phase) })
    expect(phases).toEqual(["dns", "tcp", "tls"])
  })
)

it.scopedLive("a failure names each address, or the local address that rules them out", () =>
  Effect.gen(function* () {
    const [port] = yield* Effect.promise(() => freePorts(1))
    const failure = (tcp) => Effect.flip(get(`http://app.test:${port}`, { tcp }))
    expect(yield* failure({ lookup: resolvingTo("127.0.0.1", "127.0.0.2") })).toMatchObject({
      reason: "Refused",
      message: expect.stringMatching(/127\.0\.0\.1.*127\.0\.0\.2/)
    })
    expect(yield* failure({ lookup: resolvingTo("::1"), localAddress: "127.0.0.1" })).toMatchObject({
      reason: "Unreachable",
      message: expect.stringContaining("tcp.localAddress")
    })
    expect((yield* failure({ lookup: resolvingTo("not an address") })).reason).toBe("Dns")
  })
)

it.scopedLive("a file path in place of PEM is named, without its text, and only where it does harm", () =>
  Effect.gen(function* () {
    const hello = (_request, response) => response.end("hello")
    const { url } = yield* httpsServer(hello)
    const pair = yield* Effect.promise(() => issue("client.test"))
    const path = "certs/secret.pem"
    for (const [name, reason, tls] of [
      ["ca", "Certificate", { ca: path }],
      ["ca", "Certificate", { ca: [Buffer.from(path)] }],
      ["cert", "InvalidOptions", { ca, ...pair, cert: path }],
      ["key", "InvalidOptions", { ca, ...pair, key: path }]
    ]) {
      const failure = yield* Effect.flip(get(url, { tls }))
      expect(failure).toMatchObject({ reason, message: expect.stringContaining(`tls.${name} looks like a file path`) })
      expect(failure.message).not.toContain(path)
    }
    expect(yield* get(url, { tls: { ca: [path, ca] } })).toBe("hello")
    expect(yield* get(url, { tls: { ca: path, rejectUnauthorized: false } })).toBe("hello")
  })
)
