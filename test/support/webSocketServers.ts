/** WebSocket echo servers on loopback, as scoped resources. All take the commands of websockets_echo.py. */
import { spawn } from "node:child_process"
import * as http from "node:http"
import type * as http2 from "node:http2"
import { Duplex } from "node:stream"
import { fileURLToPath } from "node:url"
import { Effect } from "effect"
import { type ServerOptions, type WebSocket, WebSocketServer } from "ws"
import { listen } from "./servers.js"

const echo = (client: WebSocket): void => {
  client.on("error", () => client.terminate())
  client.on("pong", (data) => String(data) === "are you there" && client.send("pong"))
  client.on("message", (data, binary) => {
    const command = binary ? undefined : String(data)
    if (command === "fragments")
      for (const part of ["one ", "twö ", "three"]) client.send(part, { fin: part === "three" })
    else if (command === "ping") client.ping("are you there")
    else if (command === "close") client.close(4000, "as asked")
    else client.send(data, { binary })
  })
}

const echoOptions = { handleProtocols: () => "echo", perMessageDeflate: true }

/** Makes a Node server echo WebSockets that arrive by an HTTP/1.1 upgrade. */
export const attachEcho = (server: http.Server, options: ServerOptions = {}): WebSocketServer =>
  new WebSocketServer({ ...echoOptions, server, ...options }).on("connection", echo)

/** The `ws` package over plain TCP. */
export const wsServer = (options: ServerOptions = {}) =>
  Effect.suspend(() => {
    const server = http.createServer((_, response) => response.end("plain"))
    const webSockets = attachEcho(server, options)
    return Effect.map(listen(server), ({ port }) => ({ port, url: `ws://127.0.0.1:${port}`, webSockets }))
  })

/** Makes a node:http2 server echo WebSockets that arrive by extended CONNECT, except at /refused. */
export const attachHttp2Echo = (server: http2.Http2Server): void => {
  const webSockets = new WebSocketServer({ ...echoOptions, noServer: true })
  server.on("stream", (stream, fields) => {
    stream.on("error", () => {})
    if (fields[":protocol"] !== "websocket" || fields[":path"] === "/refused") {
      stream.respond({ ":status": fields[":method"] === "GET" ? 200 : 403 })
      stream.end("plain")
      return
    }
    // `ws` knows only HTTP/1.1, so it is given an upgrade request, and its 101 head is turned into HEADERS.
    const socket = new Duplex({
      read: () => stream.resume(),
      write: (chunk, _, done) => {
        if (stream.headersSent) return void stream.write(chunk, done)
        const chosen = Array.from(String(chunk).matchAll(/(Sec-WebSocket-(?:Protocol|Extensions)): (.*)/g))
        stream.respond({ ":status": 200, ...Object.fromEntries(chosen.map(([, name, value]) => [name, value])) })
        done()
      },
      final: (done) => stream.end(done)
    })
    stream.on("data", (chunk) => socket.push(chunk) || stream.pause())
    stream.on("end", () => socket.push(null))
    stream.on("close", () => socket.destroy())
    const headers = { ...fields, upgrade: "websocket", "sec-websocket-key": btoa("sixteen byte key") }
    webSockets.handleUpgrade({ method: "GET", headers } as http.IncomingMessage, socket, Buffer.alloc(0), echo)
  })
}

/** One of the Python servers. Only Debian's own interpreter sees Debian's packages. */
export const pythonServer = (library: "websockets" | "autobahn", deflate: object = {}) =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const script = fileURLToPath(new URL(`${library}_echo.py`, import.meta.url))
      return spawn("/usr/bin/python3", [script, JSON.stringify(deflate)], { stdio: ["pipe", "pipe", "inherit"] })
    }),
    (child) => Effect.sync(() => child.kill("SIGKILL"))
  ).pipe(
    Effect.flatMap((child) =>
      Effect.async<{ url: string }, Error>((resume) => {
        child.stdout.once("data", (port) => resume(Effect.succeed({ url: `ws://127.0.0.1:${Number(port)}` })))
        child.once("error", (error) => resume(Effect.fail(error)))
        child.once("exit", (code) => resume(Effect.fail(new Error(`the ${library} server exited with ${code}`))))
      })
    )
  )
