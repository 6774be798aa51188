// What nginx cannot play: slow feeds, forms, and WebSockets from `ws`. `node liveServer.js <port> <control port>`.
import { createServer } from "node:http"
import { createServer as createTcpServer } from "node:net"
import { WebSocketServer } from "ws"
import { ATTACHMENT, SMALL, textAt } from "./content.js"

const BEAT_MILLIS = 25
const [port, controlPort] = process.argv.slice(2).map(Number)

/** The feeds of each client, by their path. */
const feeds = new Map()

const addFeed = (path, peer, send) => {
  let at = 0
  feeds.set(path, [...(feeds.get(path) ?? []), () => send(textAt(at++))])
  peer.on("close", () => feeds.delete(path))
}

/** Sends one text on each of a client's feeds, spread out and not in one burst. */
const beat = (path) => {
  const all = feeds.get(`${path}`) ?? []
  const start = performance.now()
  let sent = 0
  const timer = setInterval(() => {
    const due = Math.min(1, (performance.now() - start) / BEAT_MILLIS) * all.length
    while (sent < due) all[sent++]()
    if (sent === all.length) clearInterval(timer)
  }, 1)
}

const takeForm = async (request, response) => {
  const body = Buffer.concat(await request.toArray())
  const [, boundary] = request.headers["content-type"].split("boundary=")
  response.end([SMALL, ATTACHMENT, `--${boundary}--`].every((part) => body.includes(part)) ? "intact" : "wrong")
}

const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
  if (request.url === "/form") return takeForm(request, response).catch(() => response.destroy())
  response.writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-cache" }).flushHeaders()
  addFeed(request.url, response, (text) => response.write(`data: ${text}\n\n`))
})

new WebSocketServer({ server }).on("connection", (client, { socket, url }) => {
  client.on("error", () => client.terminate())
  if (url !== "/") return addFeed(url, client, (text) => client.send(text))
  // Without one write for each read, the server would be the bottleneck.
  socket.prependListener("data", () => socket.cork())
  socket.on("data", () => socket.uncork())
  client.on("message", (data, binary) => client.send(data, { binary }))
})

const control = createTcpServer((socket) => socket.on("data", beat).on("error", () => socket.destroy()))
control.listen(controlPort, "127.0.0.1", () => server.listen(port, "127.0.0.1"))
