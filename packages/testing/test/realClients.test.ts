/** The mock server against clients that we did not write, so that it and our client cannot share a mistake. */
import * as http2 from "node:http2"
import { Duplex } from "node:stream"
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Socket } from "effect-gun"
import { NodeZlib } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import WebSocket from "ws"

const withDuplex = (routes, use) =>
  Effect.gen(function* () {
    const server = yield* MockSocket.makeServer(routes)
    const connect = Effect.flatMap(Socket.Socket, (it) =>
      it.connect({ address: { host: "api.test", port: 80 }, tcp: {} })
    )
    const talk = Effect.flatMap(connect, (stream) => {
      const duplex = new Duplex({
        read: () => {},
        write: (bytes, _, done) => {
          stream.write(bytes)
          done()
        }
      })
      const onData = (bytes) => {
        const own = Buffer.from(bytes)
        setImmediate(() => duplex.push(own))
      }
      stream.attach({ onData, onDrain() {}, onEnd() {}, onClose() {} })
      return Effect.promise(() => use(duplex).finally(() => duplex.destroy()))
    })
    return yield* talk.pipe(Effect.scoped, Effect.provide(server.layer), Effect.provide(NodeZlib.layer))
  })

it.live("node:http2 uploads, and reads a streamed answer past its window", () =>
  withDuplex({ "POST /:n": ({ text, params }) => ({ stream: Stream.make(params.n, text, text) }) }, async (duplex) => {
    const session = http2.connect("http://api.test", { createConnection: () => duplex })
    const body = "0123456789".repeat(20_000)
    const request = session.request({ ":method": "POST", ":path": "/7" }).end(body)
    expect(Buffer.concat(await request.toArray()).toString() === `7${body}${body}`).toBe(true)
    session.destroy()
  })
)

it.live("ws exchanges compressed messages", () =>
  withDuplex({ "/": { webSocket: (client) => client.echo } }, async (duplex) => {
    const socket = new WebSocket("ws://api.test", { createConnection: () => duplex, perMessageDeflate: true })
    const next = (event) => new Promise((resolve, reject) => socket.once(event, resolve).once("error", reject))
    await next("open")
    expect(socket.extensions).toBe("permessage-deflate")
    for (const message of ["ab".repeat(2000), "ab".repeat(2000)]) {
      socket.send(message)
      expect(String(await next("message"))).toBe(message)
    }
    socket.terminate()
  })
)
