import { once } from "node:events"
import { createRequire } from "node:module"
import { checkEcho, pattern } from "../content.js"

export const echo = async ({ url, size, inFlight, bufferutil }) => {
  // `ws` falls back silently, so the addon is loaded here to be sure of it.
  if (bufferutil) createRequire(import.meta.url)("bufferutil")
  else process.env.WS_NO_BUFFER_UTIL = "1"
  const socket = new (await import("ws")).WebSocket(url)
  await once(socket, "open")
  const message = pattern(size)
  return (count, lap) =>
    new Promise((resolve) => {
      let sent = 0
      let received = 0
      socket.removeAllListeners("message").on("message", (echoed) => {
        checkEcho(echoed, message)
        lap()
        if (sent++ < count) socket.send(message)
        if (++received === count) resolve()
      })
      for (; sent < Math.min(inFlight, count); sent++) socket.send(message)
    })
}
