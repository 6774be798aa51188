import { inspect } from "node:util"
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib"
import { FetchHttpClient, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Fiber, FiberRef, HashSet, Logger, Stream } from "effect"
import { Connection, GunHttpClient, Sse, Tunnel } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { advance, answer, begin, bodyOf, connected, readHead, settle } from "../../../test/support/mock.js"
import { seeded } from "../../../test/support/seeded.js"
import { h2cServer, httpServer } from "../../../test/support/servers.js"
import { withUnprocessed } from "../src/internal/base/errors.js"

const drain = (response) => Stream.runDrain(Sse.events(response))

const ON_A_CONNECTION = {
  "an event stream": (connection) => Effect.flatMap(connection.get("/"), drain),
  "an upgrade": (connection) => Tunnel.upgrade(connection, "/", "tcp"),
  "a WebSocket": (connection) => WebSocket.upgrade(connection, "/"),
  "a tunnel": (connection) => Tunnel.connect(connection, { host: "db.test", port: 5432 })
}

describe.each(Object.entries(ON_A_CONNECTION))("the refusal of %s", (_, ask) => {
  const asking = Effect.gen(function* () {
    const { connection, peer } = yield* connected()
    return { connection, peer, error: yield* begin(Effect.flip(ask(connection))) }
  })

  it.scoped("has the headers and a body that comes late, and keeps the connection", () =>
    Effect.gen(function* () {
      const { connection, peer, error } = yield* asking
      yield* readHead(peer)
      yield* peer.send("HTTP/1.1 403 No\r\nx-why: quota\r\ncontent-length: 6\r\n\r\nden")
      yield* advance(900)
      yield* peer.send("ied")
      const { reason, status, headers, body } = yield* error
      expect([reason, status, headers.get("X-Why"), body]).toEqual(["Rejected", 403, "quota", "denied"])
      const next = yield* begin(bodyOf(connection.get("/")))
      yield* answer(peer, "fine")
      expect(yield* next).toBe("fine")
    })
  )

  it.scoped.each([
    ["stalls for 1 s", (peer) => Effect.zipRight(advance(1000), peer.closed)],
    ["is cut off", (peer) => peer.drop]
  ])("has the whole characters of a body that %s", ([, then]) =>
    Effect.gen(function* () {
      const { peer, error } = yield* asking
      yield* peer.send(Buffer.from("HTTP/1.1 500 No\r\ncontent-length: 99999999\r\n\r\né€").subarray(0, -1))
      yield* settle
      yield* then(peer)
      expect(yield* error).toMatchObject({ reason: "Rejected", status: 500, body: "é" })
    })
  )

  it.scoped("frees its connection when it is interrupted", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* connected()
      const fiber = yield* Effect.fork(ask(connection))
      yield* readHead(peer)
      yield* peer.send("HTTP/1.1 500 No\r\n\r\n")
      yield* settle
      expect(Cause.isInterruptedOnly((yield* Fiber.interrupt(fiber)).cause)).toBe(true)
      yield* peer.closed
    })
  )
})

const NOISE = Buffer.from(seeded(1).bytes(100_000)).toString("hex")
const coded = (coding) => ({ "content-encoding": coding })

const BODIES = [
  ["empty", {}, "", ""],
  ["long", {}, "€".repeat(400_000), "€".repeat(349_525)],
  ["Latin-1", { "content-type": "text/plain; charset=latin1" }, Buffer.from("café", "latin1"), "café"],
  ["gzip", coded("gzip"), gzipSync("é no"), "é no"],
  ["deflate", coded("deflate"), deflateSync("é no"), "é no"],
  ["brotli", coded("br"), brotliCompressSync("é no"), "é no"],
  ["long gzip", coded("gzip"), gzipSync(NOISE), NOISE],
  ["highly compressed", coded("gzip"), gzipSync("a".repeat(5e6)), "a".repeat(2 ** 20)],
  ["in an unknown coding", coded("other"), Buffer.from([1, 2, 3]), ""]
]

const onConnection = (options, ask) => (url) => Effect.flatMap(Connection.open(url, options), ask)
const onClient = (layer) => (url) => Effect.provide(Effect.flatMap(HttpClient.get(url), drain), layer)
const h2c = (handler) => h2cServer(handler, { settings: { enableConnectProtocol: true } })
const http2 = (handler) => Effect.tap(h2c(handler), ({ server }) => server.on("connect", handler))

describe.each([
  ["Sse", httpServer, onConnection({}, ON_A_CONNECTION["an event stream"])],
  ["Sse with decompress", httpServer, onConnection({ decompress: true }, ON_A_CONNECTION["an event stream"])],
  ["Sse on our HttpClient", httpServer, onClient(GunHttpClient.layer())],
  ["Sse on fetch", httpServer, onClient(FetchHttpClient.layer)],
  ["WebSocket.connect", httpServer, (url) => WebSocket.connect(url)],
  ["a WebSocket on HTTP/2", http2, onConnection({ protocols: ["http2"] }, ON_A_CONNECTION["a WebSocket"])],
  ["a tunnel on HTTP/2", http2, onConnection({ protocols: ["http2"] }, ON_A_CONNECTION["a tunnel"])]
])("%s, refused by Node's server", (_, serve, ask) => {
  it.scopedLive.each(BODIES)("gives the start of a body that is %s", ([, headers, sent, expected]) =>
    Effect.gen(function* () {
      const { url } = yield* serve((_, response) => response.writeHead(429, { ...headers, "x-why": "quota" }).end(sent))
      const error = yield* Effect.flip(ask(url))
      expect([error.reason, error.headers.get("x-why"), error.body]).toEqual(["Rejected", "quota", expected])
    }).pipe(Effect.provide(NodeGun.layer))
  )
})

it.effect("a rejection's body is never printed, and survives a copy", () =>
  Effect.gen(function* () {
    const hidden = ["hun", "ter2"].join("")
    const response = { status: 401, headers: { "set-cookie": hidden }, stream: Stream.succeed(Buffer.from(hidden)) }
    const original = yield* Effect.flip(Effect.withSpan(drain(response), "feed"))
    for (const error of [original, withUnprocessed(original, true)]) {
      expect(error.body).toBe(hidden)
      const cause = Cause.fail(error)
      const printed = [
        inspect(error, { depth: 9 }),
        inspect({ ...error }, { showHidden: true }),
        JSON.stringify([error, cause]),
        String(error),
        Cause.pretty(cause, { renderErrorCause: true })
      ]
      for (const logger of [Logger.stringLogger, Logger.logfmtLogger, Logger.jsonLogger, Logger.structuredLogger]) {
        const recorder = Logger.map(logger, (line) => printed.push(inspect(line, { depth: 9 })))
        const log = Effect.annotateLogs(Effect.logError(error, cause), { error })
        yield* Effect.locally(log, FiberRef.currentLoggers, HashSet.make(recorder))
      }
      expect(printed).toHaveLength(9)
      expect(printed.join()).not.toContain(hidden)
    }
  })
)
