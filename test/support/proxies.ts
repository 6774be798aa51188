/** Proxies of each kind, on Node's own servers. Whatever they are asked for, they connect only to loopback. */
import * as net from "node:net"
import { Effect } from "effect"
import { ca } from "./certs.js"
import { h2cServer, h2Server, httpServer, httpsServer, tcpServer } from "./servers.js"

export const USER = "us:er"
export const PASSWORD = "p@ss é"
const BASIC = `Basic ${Buffer.from(`${USER}:${PASSWORD}`).toString("base64")}`

const splice = (client, port, accept) => {
  const upstream = net.connect({ host: "127.0.0.1", port, allowHalfOpen: true }, () => {
    accept()
    client.pipe(upstream).pipe(client)
  })
  upstream.on("error", () => client.destroy())
  client.on("error", () => {})
  client.on("close", () => upstream.destroy())
}

const portOf = (authority) => Number(authority.slice(authority.lastIndexOf(":") + 1))

const http1Proxy = (serve) => (asked) =>
  Effect.tap(serve(undefined, { allowHalfOpen: true }), ({ server }) =>
    server.on("connect", (request, socket) => {
      asked.push(request.url)
      if (request.headers["proxy-authorization"] !== BASIC) socket.end("HTTP/1.1 407 Who\r\ncontent-length: 0\r\n\r\n")
      else splice(socket, portOf(request.url), () => socket.write("HTTP/1.1 200 OK\r\n\r\n"))
    })
  )

const http2Proxy = (serve) => (asked) =>
  Effect.tap(serve(undefined), ({ server }) =>
    server.on("stream", (stream, headers) => {
      asked.push(headers[":authority"])
      stream.on("error", () => {})
      if (headers["proxy-authorization"] !== BASIC) stream.respond({ ":status": 407 }, { endStream: true })
      else splice(stream, portOf(headers[":authority"]), () => stream.destroyed || stream.respond({ ":status": 200 }))
    })
  )

const socksProxy = (asked) =>
  tcpServer(
    (socket) => {
      const expected = Buffer.concat(
        [[1], ...[USER, PASSWORD].flatMap((text) => [[Buffer.byteLength(text)], text])].map((part) => Buffer.from(part))
      )
      const onRequest = (request) => {
        const host = request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join(".")
        const port = request.readUInt16BE(request.length - 2)
        asked.push(`${host}:${port}`)
        socket.pause()
        splice(socket, port, () => socket.write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0)))
      }
      const onPassword = (given) =>
        given.equals(expected) ? socket.once("data", onRequest).write(Buffer.of(1, 0)) : socket.end(Buffer.of(1, 1))
      socket.once("data", () => socket.once("data", onPassword).write(Buffer.of(5, 2)))
    },
    { allowHalfOpen: true }
  )

const KINDS = {
  "CONNECT over HTTP/1.1": ["http", http1Proxy(httpServer), {}],
  "CONNECT over HTTP/1.1 and TLS": ["https", http1Proxy(httpsServer), { tls: { ca } }],
  "CONNECT over HTTP/2": ["http", http2Proxy(h2cServer), { protocols: ["http2"] }],
  "CONNECT over HTTP/2 and TLS": ["https", http2Proxy(h2Server), { tls: { ca } }],
  "SOCKS5 with local DNS": ["socks5", socksProxy, {}],
  "SOCKS5 with remote DNS": ["socks5h", socksProxy, {}]
}

export const PROXY_KINDS = Object.keys(KINDS)

/** Starts a proxy. `hop` is its option, with credentials, and `asked` lists the targets that it was asked for. */
export const startProxy = (kind: string) => {
  const [scheme, start, options] = KINDS[kind]
  const asked = []
  const credentials = `${encodeURIComponent(USER)}:${encodeURIComponent(PASSWORD)}`
  return Effect.map(start(asked), (running) => ({
    ...running,
    asked,
    hop: { url: `${scheme}://${credentials}@127.0.0.1:${running.port}`, ...options }
  }))
}

/** A `tcp.lookup` that sends every name to loopback. */
export const toLoopback = (_host, _options, callback) => callback(null, "127.0.0.1", 4)
