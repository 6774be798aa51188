/** Node's own servers on loopback, as scoped resources. */
import * as http from "node:http"
import * as http2 from "node:http2"
import * as https from "node:https"
import * as net from "node:net"
import { Effect } from "effect"
import { loopback } from "./certs.js"

/** Listens on a free loopback port, or on `at`. Closing the Scope destroys every socket. */
export const listen = (server, at = { host: "127.0.0.1", port: 0 }) => {
  const sockets = new Set()
  let accepted = 0
  server.on("connection", (socket) => {
    accepted++
    sockets.add(socket)
    socket.on("error", () => {})
    socket.on("close", () => sockets.delete(socket))
  })
  return Effect.acquireRelease(
    Effect.async((resume) => {
      server.once("error", (error) => resume(Effect.die(error)))
      server.listen(at, () =>
        resume(Effect.succeed({ server, sockets, port: server.address().port, accepted: () => accepted }))
      )
    }),
    () =>
      Effect.async((resume) => {
        server.close(() => resume(Effect.void))
        for (const socket of sockets) socket.destroy()
      })
  )
}

const serve = (scheme, make) =>
  Effect.map(
    Effect.suspend(() => listen(make())),
    (running) => ({ ...running, url: `${scheme}://127.0.0.1:${running.port}` })
  )

export const tcpServer = (onSocket, options = {}) => serve("http", () => net.createServer(options, onSocket))

export const httpServer = (handler, options = {}) => serve("http", () => http.createServer(options, handler))

export const httpsServer = (handler, options = {}) =>
  serve("https", () => https.createServer({ ...loopback, ...options }, handler))

/** HTTP/2 by prior knowledge. */
export const h2cServer = (handler, options = {}) => serve("http", () => http2.createServer(options, handler))

export const h2Server = (handler, options = {}) =>
  serve("https", () => http2.createSecureServer({ ...loopback, ...options }, handler))
