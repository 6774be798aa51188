/** A price server on loopback, for typedFeed.ts. It answers each subscription with one quote. */
import { once } from "node:events"
import type { AddressInfo } from "node:net"
import { Effect } from "effect"
import { WebSocketServer } from "ws"

const listen = async (port: number, price: number): Promise<WebSocketServer> => {
  const server = new WebSocketServer({ host: "127.0.0.1", port })
  server.on("connection", (client) =>
    client.on("message", (data) => {
      const { op, symbol } = JSON.parse(String(data))
      if (op === "subscribe") client.send(JSON.stringify({ symbol, price }))
    })
  )
  await once(server, "listening")
  return server
}

const kill = (server: WebSocketServer): Promise<unknown> => {
  for (const client of server.clients) client.terminate()
  return new Promise((resolve) => server.close(resolve))
}

export const startExchange = Effect.gen(function* () {
  let server = yield* Effect.promise(() => listen(0, 100))
  yield* Effect.addFinalizer(() => Effect.promise(() => kill(server)))
  const { port } = server.address() as AddressInfo
  const restart = Effect.promise(async () => {
    await kill(server)
    server = await listen(port, 101)
  })
  return { url: `ws://127.0.0.1:${port}/quotes`, restart }
})
