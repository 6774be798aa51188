// A server of a fixed capacity: `node overloadServer.js <port> <requests a second>`.
// It works through its requests in order, and like most servers it goes on with one whose client has left.
import { createServer } from "node:http"
import { SMALL } from "./content.js"

const WORK_MILLIS = 40

const [port, capacity] = process.argv.slice(2).map(Number)
/** When it can begin the next request. Counting this way keeps the capacity exact, however late the timers are. */
let freeAt = 0

createServer({ keepAliveTimeout: 60_000 }, (_, response) => {
  const now = performance.now()
  const beginsAt = Math.max(now, freeAt)
  freeAt = beginsAt + 1000 / capacity
  setTimeout(() => response.end(SMALL), beginsAt + WORK_MILLIS - now)
}).listen({ port, host: "127.0.0.1", backlog: 4096 })
