import { once } from "node:events"
import { createRequire } from "node:module"
import * as content from "../content.js"

const load = async ({ bufferutil }) => {
  // `ws` falls back silently, so the addon is loaded here to be sure of it.
  if (bufferutil) createRequire(import.meta.url)("bufferutil")
  else process.env.WS_NO_BUFFER_UTIL = "1"
  return (await import("ws")).WebSocket
}

const connect = async (job, path = "/", onMessage = undefined) => {
  const { url, compress = false } = job
  const socket = new (await load(job))(url.replace("http", "ws") + path, { perMessageDeflate: compress })
  if (onMessage) socket.on("message", onMessage)
  await once(socket.on("close", content.neverEnds), "open")
  content.check(socket.extensions.includes("permessage-deflate") === compress, "the agreed compression")
  return socket
}

export const echo = async (job) => {
  const message = content.pattern(job.size)
  const { tick, run } = content.counter()
  let unsent = 0
  const sendNext = () => unsent-- > 0 && socket.send(message)
  const socket = await connect(job, "/", (echoed) => {
    content.checkEcho(echoed, message)
    tick()
    sendNext()
  })
  return (count, lap) => {
    unsent = count
    content.times(job.inFlight, sendNext)
    return run(count, lap)
  }
}

export const feed = async (job) => {
  const { follow, run } = content.feeds(content.MESSAGE_SIZE)
  const open = (take) => connect(job, "/feed", (data) => take(data.toString()))
  await Promise.all(content.times(job.lanes, follow).map(open))
  return run
}

const ask = async (socket, message) => {
  socket.send(message)
  return (await once(socket, "message"))[0]
}

export const receiveBulk = async (job) => {
  const checkBulk = content.bulkCheck()
  return content.inLanes([await connect(job, "/bulk")], async (socket) => checkBulk(await ask(socket, "send it")))
}

export const sendBulk = async (job) => {
  const message = content.bulk()
  return content.inLanes([await connect(job, "/bulk")], async (socket) =>
    content.check(`${await ask(socket, message)}` === "intact", "the message that the server got")
  )
}
