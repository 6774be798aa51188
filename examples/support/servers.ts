/** The loopback servers that the recipes talk to. Each stops when its Scope closes. */
import { X509Certificate } from "node:crypto"
import { subscribe, unsubscribe } from "node:diagnostics_channel"
import { once } from "node:events"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import * as http from "node:http"
import * as http2 from "node:http2"
import * as net from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import type { TLSSocket } from "node:tls"
import * as grpc from "@grpc/grpc-js"
import { loadSync } from "@grpc/proto-loader"
import { Effect } from "effect"
import { generate } from "selfsigned"
import { WebSocketServer } from "ws"

const HOST = "127.0.0.1"

const listen = (server: net.Server, at: net.ListenOptions) =>
  Effect.acquireRelease(
    Effect.promise(() => once(server.listen(at), "listening")),
    () => Effect.sync(() => server.close())
  )

const urlOf = (server: net.Server, scheme = "http") =>
  Effect.map(
    listen(server, { host: HOST, port: 0 }),
    () => `${scheme}://${HOST}:${(server.address() as net.AddressInfo).port}`
  )

export const tempFolder = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "effect-gun-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
)

export const httpServer = (site: http.RequestListener) => urlOf(http.createServer(site))

export const unixServer = (site: http.RequestListener) =>
  Effect.gen(function* () {
    const folder = yield* tempFolder
    const path = join(process.platform === "win32" ? "\\\\.\\pipe" : "", folder, "app.sock")
    yield* listen(http.createServer(site), { path })
    return path
  })

/** Calls back once, when a socket that this process dials from now on has failed. */
const afterFailedDial = (callback: () => void): void => {
  const watch = (message: unknown) =>
    (message as { socket: net.Socket }).socket.once("error", () => {
      if (unsubscribe("net.client.socket", watch)) callback()
    })
  subscribe("net.client.socket", watch)
}

/** Stops listening at its first request, and listens again once it has been missed. */
export const collector = Effect.gen(function* () {
  let restarted = false
  const server: http.Server = http.createServer(async (request, response) => {
    if (!restarted) {
      restarted = true
      const { port } = server.address() as net.AddressInfo
      response.setHeader("connection", "close")
      afterFailedDial(() => server.listen(port, HOST))
      server.close()
    }
    response.end(`stored ${await text(request)}`)
  })
  return yield* urlOf(server)
})

/** Answers each subscription with a quote, and drops its first client after two. */
export const exchange = Effect.suspend(() => {
  const server = http.createServer()
  let price = 100
  new WebSocketServer({ server }).on("connection", (client) =>
    client.on("message", (data) => {
      const quote = { symbol: JSON.parse(String(data)).symbol, price: price++ }
      client.send(JSON.stringify(quote), () => quote.price === 101 && client.terminate())
    })
  )
  return urlOf(server, "ws")
})

/** A JSON-RPC exchange. It answers three orders in reverse, and drops its first client after two of its four trades. */
export const broker = Effect.suspend(() => {
  const server = http.createServer()
  const replies: Array<object> = []
  new WebSocketServer({ server }).on("connection", (client) => {
    const send = (message: object, done?: () => void) =>
      client.send(JSON.stringify({ jsonrpc: "2.0", ...message }), done)
    client.on("message", (data) => {
      const { id, method, params } = JSON.parse(String(data))
      if (method === "subscribe") {
        for (const seq of [params.after + 1, params.after + 2])
          send({ method: "trade", params: { seq, price: 100 + seq } })
      }
      if (method !== "buy") return
      const outcome = params.symbol === "GLOBEX" ? { error: { code: 1, message: "halted" } } : { result: "bought" }
      if (replies.unshift({ id, ...outcome }) < 3) return
      // The first order is never answered.
      send(replies[0])
      send(replies[1], () => client.terminate())
    })
  })
  return urlOf(server, "ws")
})

const certificate = (name: string) =>
  Effect.promise(() =>
    generate([{ name: "commonName", value: name }], {
      keyType: "ec",
      algorithm: "sha256",
      notBeforeDate: new Date(Date.now() - 3_600_000),
      extensions: [{ name: "subjectAltName", altNames: [{ type: 7, ip: HOST }] }]
    })
  )

/** Greets its client by the name in its certificate. The folder has ca.pem, client.pem and client-key.pem. */
export const tlsServer = (requestCert: boolean) =>
  Effect.gen(function* () {
    const [own, client, folder] = yield* Effect.all([certificate("server"), certificate("billing"), tempFolder])
    writeFileSync(join(folder, "ca.pem"), own.cert)
    writeFileSync(join(folder, "client.pem"), client.cert)
    writeFileSync(join(folder, "client-key.pem"), client.private)
    const options = { key: own.private, cert: own.cert, ca: client.cert, requestCert }
    const server = http2.createSecureServer(options, (request, response) =>
      response.end(`hello, ${(request.socket as TLSSocket).getPeerCertificate().subject?.CN ?? "stranger"}`)
    )
    return { url: yield* urlOf(server, "https"), folder, pin: new X509Certificate(own.cert).fingerprint256 }
  })

/** Whatever host it is asked for, it connects only to loopback. */
export const proxy = (credentials: string) =>
  urlOf(
    http.createServer().on("connect", (request, client) => {
      if (request.headers["proxy-authorization"] !== `Basic ${btoa(credentials)}`) {
        return void client.end("HTTP/1.1 407 Proxy Authentication Required\r\ncontent-length: 0\r\n\r\n")
      }
      console.log("the proxy is asked for", request.url)
      const origin = net.connect(Number(request.url?.split(":")[1]), HOST, () => {
        client.write("HTTP/1.1 200 OK\r\n\r\n")
        client.pipe(origin).pipe(client)
      })
      origin.on("error", () => client.destroy())
      client.on("error", () => origin.destroy())
    })
  )

export const greeter = (protoFile: string) =>
  Effect.gen(function* () {
    const server = new grpc.Server()
    type Person = { name?: string }
    const greet = ({ name }: Person) => ({ text: `Hello, ${name}`, replica: url })
    const Greet: grpc.handleUnaryCall<Person, object> = ({ request }, reply) =>
      request.name ? reply(null, greet(request)) : reply({ code: grpc.status.INVALID_ARGUMENT, details: "no name" })
    const GreetEach: grpc.handleBidiStreamingCall<Person, object> = (call) =>
      call.on("data", (person) => call.write(greet(person))).on("end", () => call.end())
    server.addService(loadSync(protoFile).Greeter as grpc.ServiceDefinition, { Greet, GreetEach })
    yield* Effect.addFinalizer(() => Effect.sync(() => server.forceShutdown()))
    const injector = server.createConnectionInjector(grpc.ServerCredentials.createInsecure())
    const url: string = yield* urlOf(net.createServer((socket) => injector.injectConnection(socket)))
    return url
  })
