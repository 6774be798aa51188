/** Whatever reader a piece comes from, it is the whole of its ArrayBuffer, and later traffic leaves it as it was. */
import { randomBytes } from "node:crypto"
import { gzipSync } from "node:zlib"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { ca } from "../support/certs.js"
import { h2cServer, httpServer, httpsServer } from "../support/servers.js"
import { wsServer } from "../support/webSocketServers.js"

const BODIES = [30, 3000, 20_000, 2_500_001].map((size) => randomBytes(size))

const expectKept = (pieces, whole) => {
  expect(pieces.filter((piece) => piece.buffer.byteLength !== piece.length)).toHaveLength(0)
  expect(Buffer.concat(pieces).equals(whole)).toBe(true)
}

const collect = (read) =>
  Effect.suspend(() => {
    const pieces = []
    return Effect.as(
      read((piece) => Effect.sync(() => pieces.push(piece))),
      pieces
    )
  })

const fromResponse = (read) => (connection, path) => Effect.flatMap(connection.get(path), read)

const READERS = {
  bytes: fromResponse((response) => Effect.map(response.bytes, (bytes) => [bytes])),
  "bytes after text": fromResponse((response) => Effect.map(Effect.andThen(response.text, response.bytes), Array.of)),
  stream: fromResponse((response) => collect((keep) => Stream.runForEach(response.stream, keep))),
  "a stream that lags": fromResponse((response) =>
    collect((keep) => Stream.runForEach(response.stream, (piece) => Effect.andThen(Effect.sleep(0), keep(piece))))
  ),
  next: (connection, path) =>
    Effect.gen(function* () {
      const exchange = yield* connection.start({ method: "GET", path })
      const pieces = []
      for (let event = yield* exchange.next; !event.fin || event.data; event = yield* exchange.next) {
        if (event.data) pieces.push(event.data)
        if (event.fin) break
      }
      return pieces
    })
}

const answer = (request, response) => {
  const [, framing, index] = request.url.split("/")
  const body = BODIES[index]
  if (framing === "gzip") response.setHeader("content-encoding", "gzip")
  if (framing === "open") response.write(body.subarray(0, 7))
  response.end(framing === "gzip" ? gzipSync(body, { level: 0 }) : body.subarray(framing === "open" ? 7 : 0))
}

describe.each([
  ["HTTP/1.1", httpServer, "http1"],
  ["HTTP/1.1 over TLS", httpsServer, "http1"],
  ["HTTP/2", h2cServer, "http2"]
])("on %s", (_, serve, protocol) => {
  it.scopedLive.each(Object.keys(READERS))("from %s", (reader) =>
    Effect.gen(function* () {
      const { url } = yield* serve(answer)
      const tls = serve === httpsServer ? { ca } : undefined
      const connection = yield* Connection.open(url, { protocols: [protocol], tls, decompress: true })
      const paths = ["sized", "open", "gzip"].flatMap((framing) => BODIES.map((_, at) => `/${framing}/${at}`))
      const kept = yield* Effect.forEach(paths, (path) => READERS[reader](connection, path))
      for (const [at, pieces] of kept.entries()) expectKept(pieces, BODIES[at % BODIES.length])
    }).pipe(Effect.provide(NodeGun.layer))
  )
})

it.scopedLive.each([false, true])("from a WebSocket with compress: %s", (compress) =>
  Effect.gen(function* () {
    const { url } = yield* wsServer({ perMessageDeflate: compress && { threshold: 0 } })
    const socket = yield* WebSocket.connect(url, { compress })
    const kept = yield* Effect.forEach(BODIES, (body) => Effect.andThen(socket.send(body), socket.receive))
    for (const [at, message] of kept.entries()) expectKept([message], BODIES[at])
  }).pipe(Effect.provide(NodeGun.layer))
)
