// One program on the standard WebSocket class, whoever provides it.
import { neverEnds, times } from "../content.js"
import { echoes } from "./messages.js"

export const echoOn = async (WebSocket, job) => {
  const socket = new WebSocket(job.url.replace("http", "ws"))
  const { message, onEcho, run } = echoes(job)
  const send = () => socket.send(message)
  socket.binaryType = "arraybuffer"
  socket.addEventListener("close", neverEnds)
  socket.addEventListener("message", ({ data }) => onEcho(new Uint8Array(data)) && send())
  await new Promise((resolve) => socket.addEventListener("open", resolve))
  return run(() => times(job.lanes, send))
}

export const undici = async (job) => echoOn((await import("undici")).WebSocket, job)
