/** A name's addresses that let TLS down, lookups that are shared, and what must not be reused. */
import * as net from "node:net"
import { Duplex } from "node:stream"
import tls from "node:tls"
import { afterEach, expect, it, vi } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { ca, issue, loopback } from "../../../test/support/certs.js"
import { httpServer, httpsServer, listen } from "../../../test/support/servers.js"
import { connect, resolveAll } from "../src/internal/connect.js"

import { lookUp } from "../src/internal/lookups.js"
import { NodeStream } from "../src/internal/nodeStream.js"
import { race } from "../src/internal/race.js"
import { Sessions } from "../src/internal/tlsSessions.js"
import { failure, fetchText } from "./client.js"

afterEach(() => void vi.useRealTimers())

const [GOOD, BAD] = ["127.0.0.1", "127.0.0.2"]
const tcp = { lookup: (_host, _options, done) => done(null, [{ address: BAD }, { address: GOOD }]) }
const sayReused = (request, response) => response.end(request.socket.isSessionReused() ? "resumed" : "full")

/** Two servers on one port. The name's first address is the bad one. */
const pair = (bad) =>
  Effect.gen(function* () {
    const { port } = yield* httpsServer(sayReused)
    const { accepted } = yield* listen(bad, { host: BAD, port })
    return { port, url: `https://localhost:${port}`, accepted }
  })

it.scopedLive.each([
  ["stays silent", (socket) => socket.resume()],
  ["hangs up", (socket) => socket.destroy()],
  ["speaks plain HTTP", (socket) => socket.end("HTTP/1.1 400 Bad Request\r\n\r\n")]
])("an address that %s in the handshake is passed over, and then tried last", ([, onSocket]) =>
  Effect.gen(function* () {
    const { url, accepted } = yield* pair(net.createServer(onSocket))
    for (const _ of [1, 2]) expect(yield* fetchText(url, { tcp, tls: { ca }, retry: false })).toBe("full")
    expect(accepted()).toBe(1)
  })
)

it.scopedLive("an attempt that is given up in the handshake sends the next one elsewhere", () =>
  Effect.gen(function* () {
    const silent = net.createServer()
    const greeted = new Promise((resolve) => silent.on("connection", (socket) => socket.once("data", resolve)))
    const { port, accepted } = yield* pair(silent)
    const address = { host: "localhost", port }
    const dial = connect({ address, tcp, tls: { host: "localhost", alpn: [], options: { ca } } })
    const first = yield* Effect.fork(Effect.scoped(dial))
    yield* Effect.promise(() => greeted)
    yield* Fiber.interrupt(first)
    expect([(yield* dial).remoteAddress, accepted()]).toEqual([{ host: GOOD, port }, 1])
  })
)

it.scopedLive("a bad certificate fails its attempt, and the next goes elsewhere", () =>
  Effect.gen(function* () {
    const { url } = yield* pair(tls.createServer(yield* Effect.promise(() => issue("other.test"))))
    expect((yield* failure(url, { tcp, tls: { ca } })).reason).toBe("Certificate")
    expect(yield* fetchText(url, { tcp, tls: { ca }, retry: false })).toBe("full")
  })
)

it("a handshake has a head start of its own, and stays in the race after it", () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] })
  const [started, finish] = [[], []]
  const outcome = { won: vi.fn(), lost: vi.fn() }
  const handshakes = { start: (_, at, done) => (finish[at] = done), neverBegan: vi.fn(), unfinished: vi.fn() }
  const attempt = () => started[started.push(new NodeStream(new Duplex({ read() {} }))) - 1]
  race([attempt, attempt], outcome, handshakes)
  vi.advanceTimersByTime(100)
  started[0].duplex.emit("connect")
  vi.advanceTimersByTime(799)
  expect(started.length).toBe(1)
  vi.advanceTimersByTime(1)
  started[1].duplex.emit("connect")
  finish[0]()
  finish[1](new Error("the socket closed"))
  expect([outcome.won.mock.calls, outcome.lost.mock.calls]).toEqual([[[started[0]]], []])
  expect([handshakes.unfinished.mock.calls, started[1].duplex.destroyed]).toEqual([[[1]], true])
})

it.scopedLive("allowAddress keeps a real socket from the addresses that it refuses", () =>
  Effect.gen(function* () {
    const { url, accepted } = yield* pair(tls.createServer(loopback))
    expect(yield* fetchText(url, { tcp, tls: { ca }, allowAddress: (address) => address === GOOD })).toBe("full")
    const plain = yield* httpServer((_, response) => response.end("plain"))
    expect(yield* fetchText(`http://localhost:${plain.port}`, { tcp, allowAddress: () => true })).toBe("plain")
    expect([accepted(), plain.accepted()]).toEqual([0, 1])
  })
)

const slowResolver = () => {
  const asked = []
  const answers = []
  const options = { lookup: (host, _options, done) => asked.push({ host, done }) }
  const ask = (host = "a.test") => lookUp(host, options, (error, found) => answers.push(error?.message ?? found))
  const settle = (at, error, address?) => {
    asked[at].done(error, address)
    return new Promise(process.nextTick)
  }
  return { asked, answers, ask, settle, options }
}

it("a lookup in progress is shared, and neither its answer nor its failure is kept", async () => {
  const { asked, answers, ask, settle } = slowResolver()
  for (const host of ["a.test", "a.test", "b.test"]) ask(host)
  await settle(0, new Error("no answer"))
  ask()
  ask()
  await settle(2, null, GOOD)
  ask()
  expect(asked.map(({ host }) => host)).toEqual(["a.test", "b.test", "a.test", "a.test"])
  expect(answers).toEqual(["no answer", "no answer", [GOOD], [GOOD]])
})

it("a lookup that hangs takes no newcomer once someone has given it up, or after a second", async () => {
  vi.useFakeTimers({ toFake: ["performance"] })
  const { asked, answers, ask, settle } = slowResolver()
  const giveUp = ask()
  ask()
  giveUp()
  ask()
  vi.advanceTimersByTime(1000)
  ask()
  await settle(0, null, GOOD)
  expect([asked.length, answers]).toEqual([3, [[GOOD]]])
})

it.scopedLive("resolveAll gives every address, and a literal gives itself", () =>
  Effect.gen(function* () {
    expect([yield* resolveAll("a.test", tcp), yield* resolveAll("::1", tcp)]).toEqual([[BAD, GOOD], ["::1"]])
  })
)

it.scopedLive.each([
  ["TLSv1.3", ["full", "full", "resumed", "resumed"]],
  ["TLSv1.2", ["resumed", "resumed", "resumed", "resumed"]]
])("after a handshake of %s, four at once past a dead address are %j", ([maxVersion, expected]) =>
  Effect.gen(function* () {
    // OpenSSL sends two tickets after a full handshake of TLS 1.3.
    const { port } = yield* httpsServer(sayReused, { maxVersion })
    const options = { tcp, tls: { ca } }
    const url = `https://localhost:${port}`
    yield* fetchText(url, options)
    const outcomes = yield* Effect.all(Array(4).fill(fetchText(url, options)), { concurrency: 4 })
    expect(outcomes.sort()).toEqual(expected)
  })
)

it("tickets are bounded for each peer and in all, and the oldest go first", () => {
  const sessions = new Sessions()
  const proof = { from: 0, until: Number.POSITIVE_INFINITY }
  for (let peer = 0; peer < 9; peer++) {
    for (let session = 0; session < 200; session++) sessions.store(`${peer}`, { session, proof, singleUse: true })
  }
  const left = Array.from({ length: 129 }, () => sessions.take("1")?.session)
  expect([sessions.take("0"), left[0], left[127], left[128]]).toEqual([undefined, 199, 72, undefined])
})

/** Changes one of Node's defaults for the length of the Scope. */
const changing = (change, restore) => Effect.acquireRelease(Effect.sync(change), () => Effect.sync(restore))

it.scopedLive("a change to Node's default versions reaches the next connection", () =>
  Effect.gen(function* () {
    const { url } = yield* httpsServer(sayReused, { maxVersion: "TLSv1.2" })
    const options = { tls: { ca } }
    yield* fetchText(url, options)
    const before = tls.DEFAULT_MIN_VERSION
    yield* changing(
      () => (tls.DEFAULT_MIN_VERSION = "TLSv1.3"),
      () => (tls.DEFAULT_MIN_VERSION = before)
    )
    expect((yield* failure(url, options)).reason).toBe("Tls")
  })
)

// Node has had this function since 22.19 and 24.5.
if (tls.setDefaultCACertificates !== undefined) {
  it.scopedLive.each([undefined, { minVersion: "TLSv1.2" }])(
    "a removed authority ends its sessions, with %j",
    (given) =>
      Effect.gen(function* () {
        const { url } = yield* httpsServer(sayReused)
        const before = tls.getCACertificates()
        const options = { tls: given }
        yield* changing(
          () => tls.setDefaultCACertificates([ca]),
          () => tls.setDefaultCACertificates(before)
        )
        expect([yield* fetchText(url, options), yield* fetchText(url, options)]).toEqual(["full", "resumed"])
        tls.setDefaultCACertificates(before)
        expect((yield* failure(url, options)).reason).toBe("Certificate")
      })
  )
}
