// What nginx cannot play: paced server-sent events from node:http, and WebSockets from `ws`.
import { createServer } from "node:http"
import { constants, deflateRawSync } from "node:zlib"
import { WebSocketServer } from "ws"
import { bulk, EVENT_DATA_SIZE, feedTexts, MESSAGE_SIZE, times } from "./content.js"

const FRAGMENT = Buffer.alloc(16)
const MESSAGES = feedTexts(MESSAGE_SIZE)
const EVENTS = feedTexts(EVENT_DATA_SIZE).map((data) => `data: ${data}\n\n`)

// Feeds take turns over the 25 ms, so that events arrive spread out, and not in one burst.
const slots = times(25, () => new Set())
let feeds = 0
let opened = 0
let timer

const startPacing = () => {
  let turn = Math.floor(performance.now())
  return setInterval(() => {
    const now = Math.floor(performance.now())
    // After a delay, no feed sends twice at once.
    for (turn = Math.max(turn, now - slots.length); turn < now; turn++) {
      for (const next of slots[turn % slots.length]) next()
    }
  }, 1)
}

const pace = (peer, texts, send) => {
  const slot = slots[opened++ % slots.length]
  let at = 0
  const next = () => send(texts[at++ % texts.length])
  slot.add(next)
  if (feeds++ === 0) timer = startPacing()
  peer.on("close", () => {
    slot.delete(next)
    if (--feeds === 0) clearInterval(timer)
  })
}

/** The 50 MiB, and a frame of it that is compressed only once. */
const makeBulk = () => {
  const bytes = bulk()
  const payload = deflateRawSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH }).subarray(0, -4)
  // FIN, RSV1 and the binary opcode, and then a 64-bit length.
  const head = Buffer.from([0xc2, 127, 0, 0, 0, 0, 0, 0, 0, 0])
  head.writeUInt32BE(payload.length, 6)
  return { bytes, frame: Buffer.concat([head, payload]) }
}
let big

const ROUTES = {
  /** Echoes binary messages. A text message asks for one message in that many fragments. */
  "/": (client, socket) => {
    // Without one write for each read, the server would be the bottleneck.
    socket.prependListener("data", () => socket.cork())
    socket.on("data", () => socket.uncork())
    client.on("message", (data, binary) => {
      if (binary) client.send(data)
      else for (let left = Number(data); left > 0; left--) client.send(FRAGMENT, { fin: left === 1 })
    })
  },
  "/feed": (client) => pace(client, MESSAGES, (text) => client.send(text)),
  /** A text message asks for the 50 MiB. A binary one must be those bytes, and must have come compressed. */
  "/bulk": (client, socket) => {
    big ??= makeBulk()
    client.on("message", (data, binary) => {
      if (!binary) socket.write(big.frame)
      else client.send(data.equals(big.bytes) && socket.bytesRead < data.length / 2 ? "intact" : "wrong")
    })
  }
}

const server = createServer((_, response) => {
  response.writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-cache" }).flushHeaders()
  pace(response, EVENTS, (event) => response.write(event))
})

new WebSocketServer({ server, perMessageDeflate: { threshold: 0 } }).on("connection", (client, { socket, url }) => {
  client.on("error", () => client.terminate())
  ROUTES[url](client, socket)
})

server.listen(Number(process.argv[2]), "127.0.0.1")
