/** The local server that the examples talk to. */
import * as http from "node:http"
import * as http2 from "node:http2"
import type { AddressInfo, Server } from "node:net"
import { Effect } from "effect"

const serve = (server: Server) =>
  Effect.acquireRelease(
    Effect.async<string>((resume) => {
      server.listen(0, "127.0.0.1", () =>
        resume(Effect.succeed(`http://127.0.0.1:${(server.address() as AddressInfo).port}`))
      )
    }),
    () => Effect.sync(() => server.close())
  )

const TOKENS = "Typed effects , one token at a time .".split(" ")

/** Sends three tokens and hangs up, so a client has to resume from its last id. */
const sendTokens = (request: http.IncomingMessage, response: http.ServerResponse): void => {
  const from = Number(request.headers["last-event-id"] ?? 0)
  if (from >= TOKENS.length) return void response.writeHead(204).end()
  response.writeHead(200, { "content-type": "text/event-stream" }).write("retry: 20\n\n")
  for (const [at, token] of TOKENS.slice(from, from + 3).entries()) {
    response.write(`id: ${from + at + 1}\ndata: ${JSON.stringify({ token })}\n\n`)
  }
  response.end()
}

/** Hangs up halfway, so a client has to ask for the rest. */
const sendArchive = (request: http.IncomingMessage, response: http.ServerResponse): void => {
  const size = 256 * 1024
  const from = Number(/\d+/.exec(request.headers.range ?? "0"))
  response.setHeader("etag", '"1"').setHeader("content-length", size - from)
  if (from === 0) response.write(Buffer.alloc(size / 2), () => request.socket.end())
  else response.writeHead(206, { "content-range": `bytes ${from}-${size - 1}/${size}` }).end(Buffer.alloc(size - from))
}

const sendCompletion = (response: http.ServerResponse): void => {
  response.writeHead(200, { "content-type": "text/event-stream" })
  for (const content of TOKENS) response.write(`data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`)
  response.end("data: [DONE]\n\n")
}

/** An HTTP/1.1 server, as its URL. */
export const http1Server = Effect.suspend(() =>
  serve(
    http.createServer((request, response) => {
      if (request.url === "/tokens") sendTokens(request, response)
      else if (request.url === "/echo") request.pipe(response)
      else if (request.url === "/crash") request.socket.destroy()
      else if (request.url === "/archive.bin") sendArchive(request, response)
      else if (request.url === "/chat/completions") sendCompletion(response)
      else response.setHeader("content-type", "application/json").end('{"id":1,"name":"Example"}')
    })
  )
)

/** An HTTP/2 server without TLS, as its URL. `/wait/N` answers after N ms, and `/page` pushes a style sheet. */
export const http2Server = Effect.suspend(() =>
  serve(
    http2.createServer((request, response) => {
      if (request.url === "/page") {
        response.createPushResponse(
          { ":path": "/style.css" },
          (error, pushed) => error || pushed.end("p { color: teal }")
        )
      }
      setTimeout(() => response.end(request.url), Number(request.url.split("/")[2] ?? 0))
    })
  )
)
