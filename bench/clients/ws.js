// `ws`, with the addon that its docs advise. It would fall back silently, so the addon is imported to be sure of it.
import "bufferutil"
import { once } from "node:events"
import { Schema } from "effect"
import { WebSocket } from "ws"
import * as content from "../content.js"
import { echoes, feeds } from "./messages.js"
import { Call } from "./schemas.js"

const connect = async ({ url }, path, onMessage) => {
  const socket = new WebSocket(url.replace("http", "ws") + path)
  await once(socket.on("message", onMessage).on("close", content.neverEnds), "open")
  return socket
}

export const echo = async (job) => {
  const { message, onEcho, run } = echoes(job)
  const send = () => socket.send(message)
  const socket = await connect(job, "/", (echoed) => onEcho(echoed) && send())
  return run(() => content.times(job.lanes, send))
}

export const feed = async (job) => {
  const { path, follow, run } = feeds(job)
  const open = (take) => connect(job, path, (data) => take(data.toString()))
  await Promise.all(content.times(content.FEEDS, follow).map(open))
  return run
}

export const call = async (job) => {
  const encode = Schema.encodeSync(Call)
  const decode = Schema.decodeUnknownSync(Call)
  const waiting = new Map()
  const socket = await connect(job, "/", (data) => {
    const reply = decode(JSON.parse(data))
    waiting.get(reply.id)(reply)
    waiting.delete(reply.id)
  })
  const text = "x".repeat(job.size)
  let calls = 0
  return content.inLanes(job, async () => {
    const id = calls++
    const reply = await new Promise((resolve) => {
      waiting.set(id, resolve)
      socket.send(JSON.stringify(encode({ id, text })))
    })
    content.check(reply.id === id && reply.text === text, "a reply")
  })
}
