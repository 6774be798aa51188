/** Connecting over TCP and Unix sockets, and the ways that it fails. */
import * as http from "node:http"
import * as net from "node:net"
import { join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { vi } from "vitest"
import { freePorts, tempFolder } from "../../../test/support/process.js"
import { startProxy, toLoopback } from "../../../test/support/proxies.js"
import { httpServer, listen, tcpServer } from "../../../test/support/servers.js"
import { attachEcho } from "../../../test/support/webSocketServers.js"
import { failure, fetchText, open } from "./client.js"

describe("TCP", () => {
  it.scopedLive("a Unix socket serves requests", () =>
    Effect.gen(function* () {
      const folder = yield* Effect.acquireRelease(Effect.sync(tempFolder), (made) => Effect.sync(made.remove))
      const path = join(folder.path, "http.sock")
      yield* listen(
        http.createServer((request, response) => response.end(request.headers.host)),
        { path }
      )
      expect(yield* fetchText(path)).toBe("localhost")
      expect((yield* failure({ path: `${path}.missing` })).reason).toBe("Refused")
    })
  )

  it.scopedLive("lookup, localAddress and keepalive are used", () =>
    Effect.gen(function* () {
      const { port } = yield* httpServer((request, response) =>
        response.end(`${request.headers.host} ${request.socket.remoteAddress}`)
      )
      const tcp = { lookup: toLoopback, localAddress: "127.0.0.2", keepalive: "30 seconds" }
      expect(yield* fetchText({ host: "app.test", port }, { tcp })).toBe(`app.test:${port} 127.0.0.2`)
    })
  )

  it.scopedLive.each([
    [undefined, 60_000],
    [{ keepalive: "5 seconds" }, 5000],
    [{ keepalive: false }, undefined]
  ])("with tcp %j, the socket of every kind of client is probed after %s ms", ([tcp, millis]) =>
    Effect.gen(function* () {
      const { url, server } = yield* httpServer((_, response) => response.end())
      attachEcho(server)
      const { hop } = yield* startProxy("CONNECT over HTTP/1.1 and TLS")
      const spy = vi.spyOn(net.Socket.prototype, "setKeepAlive")
      yield* Effect.addFinalizer(() => Effect.sync(() => spy.mockRestore()))
      for (const client of [
        fetchText(url, { tcp }),
        fetchText(url, { tcp, proxy: hop }),
        Effect.flatMap(Pool.make({ tcp }), (pool) => pool.get(url)),
        WebSocket.connect(url.replace("http", "ws"), { tcp })
      ]) {
        spy.mockClear()
        yield* Effect.provide(client, NodeGun.layer)
        expect(spy.mock.calls).toEqual(millis === undefined ? [] : [[true, millis]])
      }
    })
  )

  it.scopedLive("a closed port is Refused", () =>
    Effect.gen(function* () {
      const [port] = yield* Effect.promise(() => freePorts(1))
      expect(yield* failure({ host: "127.0.0.1", port })).toMatchObject({
        reason: "Refused",
        cause: { code: "ECONNREFUSED" }
      })
    })
  )

  it.scopedLive.each([
    ["fails", (_host, _options, callback) => callback(new Error("no such name"))],
    ["finds nothing", (_host, _options, callback) => callback(null, [])],
    ["throws", () => JSON.parse("")]
  ])("a lookup that %s is a Dns error", ([, lookup]) =>
    Effect.map(failure("http://app.test", { tcp: { lookup } }), (error) => expect(error.reason).toBe("Dns"))
  )

  it.scopedLive("connectTimeout covers a lookup and a TLS handshake that never answer", () =>
    Effect.gen(function* () {
      const { port } = yield* tcpServer(() => {})
      const timedOut = { _tag: "TimeoutError", message: expect.stringContaining("connectTimeout") }
      expect(yield* failure("http://app.test", { connectTimeout: 20, tcp: { lookup: () => {} } })).toMatchObject(
        timedOut
      )
      expect(yield* failure(`https://127.0.0.1:${port}`, { connectTimeout: 20 })).toMatchObject(timedOut)
    })
  )

  it.scopedLive("a reset ends a close-delimited body with an error", () =>
    Effect.gen(function* () {
      const { url, sockets } = yield* tcpServer((socket) =>
        socket.once("data", () => socket.write("HTTP/1.1 200 OK\r\n\r\npart"))
      )
      const response = yield* (yield* open(url)).get("/")
      for (const socket of sockets) socket.resetAndDestroy()
      expect(yield* Effect.flip(response.text)).toMatchObject({ _tag: "DownError", reason: "Lost" })
    })
  )
})
