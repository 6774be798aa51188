/** A server that finishes sending right behind its close frame is still owed the reply (RFC 6455 §5.5.1). */
import { createHash } from "node:crypto"
import { buffer } from "node:stream/consumers"
import { describe, expect, it } from "@effect/vitest"
import { NodeGun } from "@effect-gun/node"
import { Effect } from "effect"
import { ca } from "../../../test/support/certs.js"
import { httpServer, httpsServer } from "../../../test/support/servers.js"
import { WebSocket } from "../src/index.js"
import { readAll, rig } from "./rig.js"
import { close, closePayload, frame, join, parse, sent } from "./wire.js"

const accepting = ({ headers }) => {
  const proof = createHash("sha1").update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
  const fields = `upgrade: websocket\r\nconnection: upgrade\r\nsec-websocket-accept: ${proof.digest("base64")}`
  return `HTTP/1.1 101 Switching Protocols\r\n${fields}\r\n\r\n`
}

describe.each([
  ["TCP", httpServer, {}],
  ["TLS", httpsServer, { tls: { ca } }]
])("over %s", (_, serve, options) => {
  /** The frames that a server gets, if it reads nothing until it has half-closed. */
  const heard = Effect.gen(function* () {
    const { url, server } = yield* serve(undefined)
    const upgraded = new Promise((resolve) =>
      server.on("upgrade", (request, peer) => {
        peer.allowHalfOpen = true
        peer.write(accepting(request))
        resolve(peer)
      })
    )
    const socket = yield* WebSocket.connect(url.replace("http", "ws"), options)
    const peer = yield* Effect.promise(() => upgraded)
    peer.end(join(frame(0x81, "last"), close(1000, "done")))
    expect(yield* readAll(socket.messages)).toEqual({ items: ["last"], error: undefined })
    expect(yield* socket.closed).toEqual({ code: 1000, reason: "done" })
    return parse(yield* Effect.promise(() => buffer(peer)))
  }).pipe(Effect.provide(NodeGun.layer))

  const REPLY = sent(0x88, closePayload(1000))

  it.scopedLive("the server gets the close reply", () => Effect.map(heard, (frames) => expect(frames).toEqual([REPLY])))
})

it.scoped("a stream that has yet to send the reply is closed in order, and not destroyed", () =>
  Effect.gen(function* () {
    const { stream } = yield* rig()
    const closes = []
    Object.assign(stream, { room: 0, close: (linger) => closes.push(linger) })
    stream.feed(close(1000))
    stream.receiveEnd()
    expect(stream.frames()).toEqual([sent(0x88, closePayload(1000))])
    expect([closes, stream.destroyed]).toEqual([["queue"], false])
  })
)

it.scoped("messages that were held for a drain go before the reply, and are not dropped", () =>
  Effect.gen(function* () {
    const { stream, socket } = yield* rig()
    Object.assign(stream, { room: 0, close: () => {} })
    yield* socket.send(["written", "held", "held too"])
    stream.feed(close(1000))
    stream.receiveEnd()
    expect(yield* socket.closed).toMatchObject({ code: 1000 })
    const texts = ["written", "held", "held too"].map((text) => sent(0x81, text))
    expect(stream.frames()).toEqual([...texts, sent(0x88, closePayload(1000))])
  })
)
