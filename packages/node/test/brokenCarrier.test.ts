/** TLS on a byte stream that closes while the reader above is paused. */
import { Duplex } from "node:stream"
import * as tls from "node:tls"
import { expect, it } from "@effect/vitest"
import { Connection } from "@effect-gun/core"
import { BaseStream } from "@effect-gun/core/protocol"
import { openTunnel } from "@effect-gun/core/upgrade"
import { Effect } from "effect"
import { ca, loopback } from "../../../test/support/certs.js"
import { startProxy } from "../../../test/support/proxies.js"
import { httpsServer } from "../../../test/support/servers.js"
import { NodeGun } from "../src/index.js"
import { startTls } from "../src/internal/connect.js"

/** A byte stream with a TLS server at its far end. */
class Carrier extends BaseStream {
  stalled = false
  onStall = () => {}
  private readonly far = new Duplex({
    read: () => {},
    write: (chunk, _encoding, done) => {
      this.receive(chunk)
      done()
    }
  })
  readonly server = new tls.TLSSocket(this.far, { isServer: true, ...loopback })

  write(bytes) {
    if (this.stalled) this.onStall()
    else queueMicrotask(() => this.far.push(Buffer.from(bytes)))
    return !this.stalled
  }
  end() {}
  holdProcess() {}
  protected setReading() {}
  protected release() {
    this.server.destroy()
  }
}

const turn = Effect.async((resume) => void setImmediate(() => resume(Effect.void)))

const CASES = [1000, 40_000, 1_000_000].flatMap((size) =>
  [new Error("reset"), undefined].flatMap((error) => [true, false].map((writing) => ({ size, error, writing })))
)

it.scopedLive.each(CASES)("a paused reader hears of the close, and then gets every byte: %o", (given) =>
  Effect.gen(function* () {
    const carrier = new Carrier()
    const stream = yield* startTls(carrier, { host: "localhost", alpn: [], options: { ca } })
    const broken = yield* Effect.makeLatch()
    const closed = yield* Effect.makeLatch()
    const seen = { size: 0, error: undefined }
    stream.attach({
      onData: (bytes) => {
        seen.size += bytes.length
      },
      onDrain: () => {},
      onEnd: () => {},
      onBroken: () => broken.unsafeOpen(),
      onClose: (error) => {
        seen.error = error
        closed.unsafeOpen()
      }
    })
    stream.pause()
    for (let piece = 0; piece < 10; piece++) {
      yield* Effect.async((resume) => void carrier.server.write(new Uint8Array(given.size / 10), () => resume(turn)))
    }
    if (given.writing) {
      carrier.stalled = true
      yield* Effect.async((resume) => {
        carrier.onStall = () => resume(Effect.void)
        stream.write(new Uint8Array(100_000))
      })
    }
    if (given.error === undefined) carrier.receiveEnd()
    carrier.receiveClose(given.error)
    yield* broken.await
    stream.resume()
    yield* closed.await
    expect(seen.size).toBe(given.size)
    if (given.error !== undefined) expect(seen.error).toBe(given.error)
  })
)

it.scopedLive.each(["CONNECT over HTTP/1.1", "CONNECT over HTTP/2 and TLS", "SOCKS5 with local DNS"])(
  "a blocked writer hears that its proxy has died, though its reader is paused: %s",
  (kind) =>
    Effect.gen(function* () {
      const proxy = yield* startProxy(kind)
      const { url, server } = yield* httpsServer(undefined)
      server.on("upgrade", (_request, socket) => {
        socket.write("HTTP/1.1 101 \r\nupgrade: raw\r\nconnection: upgrade\r\n\r\n")
        socket.write(new Uint8Array(1_000_000))
        socket.on("data", () => {
          if (socket.bytesRead > 2_000_000) for (const client of proxy.sockets) client.resetAndDestroy()
        })
      })
      const connection = yield* Connection.open(url, { proxy: proxy.hop, tls: { ca }, retry: false })
      const { stream } = yield* openTunnel(connection, { path: "/", upgrade: "raw" })
      const error = yield* Effect.async((resume) => {
        const write = () => void stream.write(new Uint8Array(100_000))
        const onBroken = (cause: unknown) => resume(Effect.succeed(cause))
        stream.attach({ onData: () => stream.pause(), onDrain: write, onEnd: () => {}, onClose: () => {}, onBroken })
        write()
      })
      expect(error).toBeInstanceOf(Error)
    }).pipe(Effect.provide(NodeGun.layer))
)
