// The client of limits.test.ts. It reads from one server in one way, and prints how that ended and what it cost.
import { subscribe } from "node:diagnostics_channel"
import { Socket } from "node:net"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Connection, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"

const { target, reader, options, stallUntil } = JSON.parse(process.argv[2])
const report = { delivered: 0, mostQueued: 0 }

let socket
let stalled
subscribe("net.client.socket", (opened) => {
  if (socket !== undefined) return
  socket = opened.socket
  stalled = new Promise((resolve) => (stallUntil === undefined ? resolve() : socket.once(stallUntil, resolve)))
})

const { write } = Socket.prototype
Socket.prototype.write = function (...args) {
  const result = write.apply(this, args)
  report.mostQueued = Math.max(report.mostQueued, this.writableLength)
  return result
}

const drain = (stream) =>
  Effect.gen(function* () {
    yield* Effect.promise(() => stalled)
    report.readWhileStalled = socket.bytesRead
    yield* Stream.runForEachChunk(stream, (pieces) =>
      Effect.sync(() => {
        for (const piece of pieces) report.delivered += piece.length
      })
    )
  })

const open = Connection.open(target, { retry: false, timeout: false, ...options })
const get = Effect.flatMap(open, (api) => api.get("/"))
const upgrade = Effect.flatMap(open, (api) => WebSocket.upgrade(api, "/"))

const READERS = {
  bytes: Effect.flatMap(get, (response) => response.bytes),
  stream: Effect.flatMap(get, (response) => drain(response.stream)),
  events: Effect.flatMap(get, (response) => drain(Stream.map(Sse.events(response), (event) => event.data))),
  messages: Effect.flatMap(upgrade, (feed) => drain(feed.messages))
}

await READERS[reader].pipe(
  Effect.catchAll(({ _tag, reason, message }) =>
    Effect.succeed(Object.assign(report, { error: { _tag, reason, message } }))
  ),
  Effect.andThen(() =>
    console.log(JSON.stringify({ ...report, read: socket.bytesRead, rss: process.resourceUsage().maxRSS * 1024 }))
  ),
  Effect.scoped,
  Effect.provide(NodeGun.layer),
  Effect.runPromise
)
