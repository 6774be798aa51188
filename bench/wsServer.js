// A `ws` server that echoes binary messages. A text message asks for one message in that many fragments.
import { WebSocketServer } from "ws"

const FRAGMENT = Buffer.alloc(16)

new WebSocketServer({ host: "127.0.0.1", port: Number(process.argv[2]) }).on("connection", (client, { socket }) => {
  // Without one write for each read, the server would be the bottleneck.
  socket.prependListener("data", () => socket.cork())
  socket.on("data", () => socket.uncork())
  client.on("error", () => client.terminate())
  client.on("message", (data, binary) => {
    if (binary) client.send(data)
    else for (let left = Number(data); left > 0; left--) client.send(FRAGMENT, { fin: left === 1 })
  })
})
