// Replicas on loopback that fall ill on command: `node fleetServer.js <control port> <port> ...`.
// The control port takes /ill/<illness>, and /tally, which gives what the replicas have seen of the counted requests.
import { once } from "node:events"
import { createServer } from "node:http"
import { SMALL } from "./content.js"

const WORK_MILLIS = 10
const SLOW_MILLIS = 300
const SLOW_SHARE = 0.03

const [control, ...ports] = process.argv.slice(2).map(Number)
let illness = "none"
let received = 0
/** How often each POST has arrived. One that is answered with 503 counts too, as nothing tells a client otherwise. */
const posts = new Map()

let seed = 1
/** Park and Miller's generator, so that every client meets the same share of slow answers. */
const random = () => {
  seed = (seed * 48_271) % 2_147_483_647
  return seed / 2_147_483_647
}

const replica = (isFirst) => (request, response) => {
  const { method, url } = request
  request.resume()
  if (url.startsWith("/counted/")) received++
  if (method === "POST") posts.set(url, (posts.get(url) ?? 0) + 1)
  const has = (name) => isFirst && illness === name
  if (has("hangs")) return
  if (has("500")) return response.writeHead(500).end()
  if (has("503") || illness === "all-503") return response.writeHead(503).end()
  const isUnlucky = illness === "tail" && method === "GET" && url !== "/health" && random() < SLOW_SHARE
  setTimeout(() => response.end(SMALL), has("slow") || isUnlucky ? SLOW_MILLIS : WORK_MILLIS)
}

const servers = ports.map((port, at) =>
  createServer({ keepAliveTimeout: 60_000 }, replica(at === 0)).listen(port, "127.0.0.1")
)
await Promise.all(servers.map((server) => once(server, "listening")))

createServer(({ url }, response) => {
  if (url.startsWith("/ill/")) illness = url.slice("/ill/".length)
  if (illness === "dead") servers[0].close().closeAllConnections()
  response.end(JSON.stringify({ received, postsTwice: [...posts.values()].filter((times) => times > 1).length }))
}).listen(control, "127.0.0.1")
