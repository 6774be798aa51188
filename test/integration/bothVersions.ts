/** The same client code and the same handlers, on each of Node's own servers. */
import { createHash } from "node:crypto"
import { Effect } from "effect"
import { Connection } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { ca } from "../support/certs.js"
import { advance } from "../support/mock.js"
import { h2cServer, h2Server, httpServer, httpsServer } from "../support/servers.js"

export const MIB = 1024 * 1024
export const LARGE = Buffer.alloc(12 * MIB, "a pattern whose length is a prime: 37")
export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex")

/** Answers with what it was sent. */
export const mirror = (request, response) => {
  const pieces = []
  request.on("data", (piece) => pieces.push(piece))
  request.on("end", () => {
    const { method, url, headers, trailers } = request
    const body = Buffer.concat(pieces)
    const host = headers.host ?? headers[":authority"]
    const content = body.length < 1000 ? body.toString() : sha256(body)
    response.end(JSON.stringify({ method, url, headers, host, trailers, body: content }))
  })
}

export const VERSIONS = [
  ["HTTP/1.1", "http1", httpServer],
  ["HTTP/1.1 over TLS", "http1", httpsServer],
  ["HTTP/2", "http2", h2cServer],
  ["HTTP/2 over TLS", "http2", h2Server]
]

export const mirrored = (request) => Effect.flatMap(request, (response) => response.json)
export const silence = () => {}
export const unfinished = (_, response) => response.write("first")

/** A connection to a server that mirrors every path but "/", where `handler` answers. */
export const opener =
  (protocol, serve) =>
  (handler = mirror, options = {}) =>
    Effect.gen(function* () {
      let onArrival = (_) => {}
      const arrived = new Promise((resolve) => {
        onArrival = resolve
      })
      const server = yield* serve((request, response) => {
        request.on("error", () => {})
        if (request.url !== "/") return mirror(request, response)
        onArrival({ closed: new Promise((resolve) => response.on("close", resolve)), response })
        handler(request, response)
      })
      const transport = server.url.startsWith("https") ? { tls: { ca } } : { protocols: [protocol] }
      const connection = yield* Effect.provide(Connection.open(server.url, { ...transport, ...options }), NodeGun.layer)
      return {
        server,
        connection,
        /** The server's response object, once "/" has been asked for. */
        reached: Effect.promise(async () => (await arrived).response),
        /** Waits until the server sees that request end. HTTP/1.1 first gives a cancelled response a while to finish. */
        abandoned: Effect.zipRight(
          advance("1 second"),
          Effect.promise(async () => (await arrived).closed)
        ),
        stillWorks: Effect.map(mirrored(connection.get("/again")), ({ url }) => url === "/again")
      }
    })
