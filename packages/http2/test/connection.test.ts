/** HTTP/2 through the public API, on MockSocket and TestClock. */
import { describe, expect, it } from "@effect/vitest"
import { protocolLayer } from "@effect-gun/core/protocol"
import { openTunnel } from "@effect-gun/core/upgrade"
import { Duration, Effect, Fiber, Layer, Stream } from "effect"
import { Connection } from "effect-gun"
import { Http2 } from "effect-gun/http2"
import { MockSocket } from "effect-gun/testing"
import { advance, begin, bodyOf, connected, mockNetwork, settle, text } from "../../../test/support/mock.js"
import { readConfig } from "../src/internal/config.js"
import { Code, Flag, MAX_INT31 } from "../src/internal/frames.js"
import { Setting } from "../src/internal/settings.js"
import { SocketSession } from "../src/internal/socketSession.js"
import { greet } from "./peer.js"
import { data, END, goAway, head, join, ok, ping, promise, reset, settings } from "./wire.js"

const URL = "https://example.test"
const STREAMS = Setting.MAX_CONCURRENT_STREAMS

const greeted = (options: Connection.Options = {}, ...entries: ReadonlyArray<readonly [number, number]>) =>
  Effect.gen(function* () {
    const opened = yield* connected(options, { alpn: "h2" }, URL)
    const server = yield* greet(opened.peer, ...entries)
    yield* server.until("SETTINGS")
    return { ...opened, server }
  })

const pathOf = (frame) => Object.fromEntries(frame.list)[":path"]
const downs = (events) => events.filter((event) => event._tag === "Down")

describe("opening", () => {
  it.scoped("TLS offers h2 before HTTP/1.1, and TCP speaks it by prior knowledge", () =>
    Effect.gen(function* () {
      const secure = yield* greeted()
      expect([secure.peer.attempt.alpn, yield* secure.connection.awaitUp]).toEqual([["h2", "http/1.1"], "http2"])
      const { peer, connection } = yield* connected({ protocols: ["http2"] })
      const body = yield* begin(bodyOf(connection.get("/", { headers: { Host: "other.test", Connection: "close" } })))
      const server = yield* greet(peer)
      const { list } = yield* server.until("HEADERS")
      expect(list.join(" ")).toBe(":method,GET :scheme,http :authority,other.test :path,/")
      yield* server.send(ok(1))
      expect(yield* body).toBe("ok")
    })
  )

  it.scoped.each([
    [{ windowSize: 2 ** 31 }, "http2.windowSize"],
    [{ keepalive: "soon" }, "http2.keepalive"],
    [{ keepaliveTolerance: 0 }, "http2.keepaliveTolerance"],
    [{ push: "no" }, "http2.push"],
    [{ maxHeaderSize: 1 }, "http2.maxHeaderSize"]
  ])("%j is refused by name", ([http2, name]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip((yield* mockNetwork()).provide(Connection.open(URL, { http2 })))
      expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining(name) })
    })
  )

  it.scoped("Http2.layer is enough by itself", () =>
    Effect.gen(function* () {
      const network = yield* MockSocket.make({ alpn: "h2" })
      const connection = yield* Effect.provide(Connection.open(URL), Layer.provide(Http2.layer, network.layer))
      expect([(yield* network.accept).attempt.alpn, yield* connection.awaitUp]).toEqual([["h2"], "http2"])
    })
  )
})

describe("multiplexing", () => {
  it.scoped("responses arrive in any order, interleaved and split", () =>
    Effect.gen(function* () {
      const { connection, peer } = yield* greeted()
      const bodies = yield* begin(
        Effect.forEach(["/a", "/b"], (path) => bodyOf(connection.get(path)), { concurrency: 2 })
      )
      yield* peer.send(join(head(3), head(1), data(3, "b"), data(1, "a"), data(3, "B", END), data(1, "A", END)), {
        split: 2
      })
      expect(yield* bodies).toEqual(["aA", "bB"])
    })
  )

  it.scoped("requests beyond a limit of 1 wait in order, can be interrupted unsent, and go when it rises", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted({}, [STREAMS, 1])
      const fibers = []
      for (const path of ["/a", "/b", "/c", "/d", "/e"]) {
        fibers.push(yield* Effect.zipLeft(Effect.fork(bodyOf(connection.get(path))), settle))
      }
      expect(yield* connection.info).toMatchObject({ active: 1, queued: 4 })
      yield* Fiber.interrupt(fibers[1])
      yield* server.send(ok(1))
      expect(yield* connection.info).toMatchObject({ active: 1, queued: 2 })
      yield* server.send(settings([STREAMS, 3]))
      const sent = yield* Effect.replicateEffect(server.until("HEADERS"), 4)
      expect(sent.map(pathOf)).toEqual(["/a", "/c", "/d", "/e"])
    })
  )

  it.scoped("a request that gets no turn times out as unprocessed", () =>
    Effect.gen(function* () {
      const { connection } = yield* greeted({}, [STREAMS, 0])
      const error = yield* begin(Effect.flip(connection.get("/")))
      yield* advance("5 seconds")
      expect(yield* error).toMatchObject({ _tag: "TimeoutError", reason: "Queue", unprocessed: true })
    })
  )

  it.scoped("an interruption or a timeout resets one stream, whose slot goes to the next request", () =>
    Effect.gen(function* () {
      const { connection, server, events } = yield* greeted({}, [STREAMS, 1])
      const first = yield* Effect.zipLeft(Effect.fork(connection.get("/")), settle)
      const second = yield* begin(Effect.flip(connection.get("/")))
      const third = yield* begin(bodyOf(connection.get("/", { timeout: false })))
      yield* Fiber.interrupt(first)
      yield* advance("5 seconds")
      const lines = (yield* Effect.replicateEffect(server.next, 5)).map((frame) => frame.line)
      expect(lines.join()).toBe("HEADERS 1 END,RST_STREAM 1 CANCEL,HEADERS 3 END,PING,RST_STREAM 3 CANCEL")
      yield* server.send(ping("\0".repeat(8), 1))
      expect((yield* server.next).line).toBe("HEADERS 5 END")
      yield* server.send(ok(5))
      expect([(yield* second).reason, yield* third, downs(events)]).toEqual(["Response", "ok", []])
    })
  )

  it.scoped("a stream's credit returns only as its Stream is read", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted({ http2: { windowSize: 8 } })
      const response = yield* begin(connection.get("/"))
      yield* server.until("HEADERS")
      yield* server.send(head(1), data(1, "12345678"))
      const pull = yield* Stream.toPull((yield* response).stream)
      yield* settle
      expect(yield* server.unread).toBe(0)
      expect(Array.from(yield* pull, text)).toEqual(["12345678"])
      expect((yield* server.next).line).toBe("WINDOW_UPDATE 1 8")
    })
  )

  it.scoped("a refused stream is unprocessed, and the connection stays up", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted()
      const error = yield* begin(Effect.flip(connection.post("/", { body: "x" })))
      yield* server.send(reset(1, Code.REFUSED_STREAM))
      expect(yield* error).toMatchObject({ _tag: "StreamError", reason: "Refused", unprocessed: true, code: 7 })
      expect(yield* connection.info).toMatchObject({ state: "up", active: 0 })
    })
  )

  it.scoped("running out of stream ids moves to a new connection", () =>
    Effect.gen(function* () {
      const nearlySpent = protocolLayer({
        name: "http2",
        alpn: "h2",
        configure: (options) => (stream, host) => {
          const driver = new SocketSession(stream, host, readConfig(options))
          driver.session.nextId = MAX_INT31
          return driver
        }
      })
      const network = yield* MockSocket.make({ alpn: "h2" })
      const connection = yield* Effect.provide(Connection.open(URL), Layer.provide(nearlySpent, network.layer))
      const bodies = yield* begin(
        Effect.forEach(["/a", "/b"], (path) => bodyOf(connection.get(path)), { concurrency: 2 })
      )
      const servers = yield* Effect.replicateEffect(Effect.flatMap(network.accept, greet), 2)
      for (const server of servers) {
        const request = yield* server.until("HEADERS")
        yield* server.send(ok(request.id, pathOf(request)))
        yield* server.closed
      }
      expect(yield* bodies).toEqual(["/a", "/b"])
    })
  )
})

describe("push", () => {
  it.scoped("is an event on the parent exchange, with the method, URL, headers and its own exchange", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted()
      const page = yield* connection.start({ method: "GET", path: "/" })
      const pushed = { ":method": "GET", ":scheme": "https", ":authority": "example.test", ":path": "/a?b", x: "1" }
      yield* server.send(promise(1, 2, pushed), ok(2, "pushed"), ok(1))
      const push = yield* page.next
      expect(push).toMatchObject({ _tag: "Push", method: "GET", url: "https://example.test/a?b" })
      expect([push.headers.get("x"), text(yield* push.exchange.body)]).toEqual(["1", "pushed"])
      expect(text(yield* page.body)).toBe("ok")
    })
  )

  it.scoped("that came before the response was asked for is cancelled, as nobody will be shown it", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted()
      const page = yield* connection.start({ method: "GET", path: "/" })
      yield* server.send(promise(1, 2), ok(1))
      yield* advance(1)
      expect(text(yield* page.body)).toBe("ok")
      expect((yield* server.until("RST_STREAM")).line).toBe("RST_STREAM 2 CANCEL")
    })
  )

  it.scoped("is refused for a request that has no events to show it in", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted()
      const body = yield* begin(bodyOf(connection.get("/")))
      yield* server.send(promise(1, 2), ok(1))
      expect([(yield* server.until("RST_STREAM")).line, yield* body]).toEqual(["RST_STREAM 2 REFUSED_STREAM", "ok"])
    })
  )
})

describe("pings", () => {
  it.scoped("ping gives the round trip", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted()
      const roundTrip = yield* begin(connection.ping)
      const { payload } = yield* server.until("PING")
      yield* advance("40 millis")
      yield* server.send(ping(payload, Flag.ACK))
      expect(Duration.toMillis(yield* roundTrip)).toBe(40)
    })
  )

  it.scoped("keepalive is off by default", () =>
    Effect.gen(function* () {
      const { server } = yield* greeted()
      yield* advance("1 hour")
      expect(yield* server.unread).toBe(0)
    })
  )

  it.scoped("keepalive holds a connection that answers, and replaces one that has gone silent", () =>
    Effect.gen(function* () {
      const { server, events, network } = yield* greeted({ http2: { keepalive: "10 seconds", keepaliveTolerance: 2 } })
      for (let count = 0; count < 5; count++) {
        yield* advance("10 seconds")
        yield* server.send(ping((yield* server.until("PING")).payload, Flag.ACK))
      }
      for (const step of ["10 seconds", "10 seconds", "9 seconds"]) yield* advance(step)
      expect(downs(events)).toEqual([])
      yield* advance("1 second")
      expect(downs(events)).toMatchObject([{ protocol: "http2", reason: { reason: "Keepalive" } }])
      expect((yield* network.accept).attempt.number).toBe(2)
    })
  )
})

describe("going away", () => {
  it.scoped("after GOAWAY new requests use a fresh connection while the old one drains", () =>
    Effect.gen(function* () {
      const { connection, server, network, events } = yield* greeted()
      const below = yield* begin(bodyOf(connection.get("/below")))
      const above = yield* begin(Effect.flip(connection.get("/above")))
      yield* server.send(goAway(1, Code.NO_ERROR, "deploying"))
      expect(yield* above).toMatchObject({ _tag: "DownError", reason: "GoAway", unprocessed: true, debug: "deploying" })

      const fresh = yield* begin(bodyOf(connection.get("/fresh")))
      yield* (yield* greet(yield* network.accept)).send(ok(1, "fresh"))
      expect([yield* fresh, yield* network.openSockets]).toEqual(["fresh", 2])

      yield* server.send(ok(1, "below"))
      expect(yield* below).toBe("below")
      yield* settle
      expect(downs(events)).toMatchObject([
        { reason: { code: 0, debug: "deploying" }, killed: [], unprocessed: [{ path: "/above" }], replaced: true }
      ])
    })
  )

  it.scoped("the code and debug text of a GOAWAY reach the error and the Down event", () =>
    Effect.gen(function* () {
      const { connection, server, events } = yield* greeted()
      const error = yield* begin(Effect.flip(connection.get("/")))
      yield* server.send(goAway(1, Code.INTERNAL_ERROR, "out of memory"))
      yield* server.drop
      const reason = { reason: "GoAway", code: 2, debug: "out of memory", unprocessed: false }
      expect(yield* error).toMatchObject(reason)
      yield* settle
      expect(downs(events)).toMatchObject([{ reason, killed: [{ path: "/" }] }])
    })
  )

  it.scoped("shutdown sends GOAWAY, and closes when the streams have finished", () =>
    Effect.gen(function* () {
      const { connection, server, network } = yield* greeted()
      const body = yield* begin(bodyOf(connection.get("/")))
      const shutdown = yield* begin(connection.shutdown)
      expect([(yield* server.until("GOAWAY")).line, yield* network.openSockets]).toEqual(["GOAWAY 0 NO_ERROR", 1])
      yield* server.send(ok(1))
      yield* shutdown
      expect([yield* body, yield* network.openSockets]).toEqual(["ok", 0])
    })
  )

  it.scoped("a server that pings but never reads is dropped", () =>
    Effect.gen(function* () {
      const { server, events } = yield* greeted()
      yield* server.send(...Array.from({ length: 30_000 }, () => ping()))
      yield* settle
      expect(downs(events)[0].reason.message).toContain("http2.maxControlFrames (10000)")
      expect(yield* server.unread).toBeLessThan(256 * 1024)
    })
  )

  it.scoped("a tunnel that was ended and destroyed is reset after 5 s, unless the server finishes", () =>
    Effect.gen(function* () {
      const { connection, server } = yield* greeted()
      const opening = yield* begin(openTunnel(connection, { path: "origin.test:443" }))
      yield* server.send(head(1))
      const { stream } = yield* opening
      stream.end()
      stream.destroy()
      yield* server.until("DATA")
      yield* advance("4999 millis")
      expect(yield* server.unread).toBe(0)
      yield* advance("1 millis")
      expect((yield* server.next).line).toBe("RST_STREAM 1 CANCEL")
    })
  )
})
