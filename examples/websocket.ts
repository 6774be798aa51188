/** A reconnecting WebSocket that survives its server's restart. Run it with `npx tsx examples/websocket.ts`. */
import { realpathSync } from "node:fs"
import type { AddressInfo } from "node:net"
import { fileURLToPath } from "node:url"
import { Console, Effect, Schedule, type Scope, Stream } from "effect"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { WebSocketServer } from "ws"

/** A server that answers a subscription with a price, and the Effect that kills it. */
const startServer = (port: number, price: string) =>
  Effect.acquireRelease(
    Effect.async<{ port: number; kill: Effect.Effect<void> }, Error>((resume) => {
      const server = new WebSocketServer({ host: "127.0.0.1", port })
      const kill = Effect.async<void>((done) => {
        for (const client of server.clients) client.terminate()
        server.close(() => done(Effect.void))
      })
      server.on("connection", (client) => client.on("message", (topic) => client.send(`${topic}: ${price}`)))
      server.on("error", (error) => resume(Effect.fail(error)))
      server.on("listening", () => resume(Effect.succeed({ port: (server.address() as AddressInfo).port, kill })))
    }),
    (server) => server.kill
  )

export const program = Effect.gen(function* () {
  const first = yield* startServer(0, "100")
  const feed = yield* WebSocket.reconnecting(`ws://127.0.0.1:${first.port}/prices`, {
    retry: Schedule.intersect(Schedule.spaced("50 millis"), Schedule.recurs(20)),
    onOpen: (socket) => socket.send("ACME")
  })

  const restart = Effect.all([Console.log("restarting the server"), first.kill, startServer(first.port, "101")])
  let prices = 0
  yield* Stream.runForEach(feed.events, (event): Effect.Effect<void, Error, Scope.Scope> => {
    if (event._tag === "Up") return Console.log("up, subscribing")
    if (event._tag !== "Message") return Console.log(`${event._tag}: ${event.error.message}`)
    return Effect.zipRight(Console.log(event.message), ++prices === 1 ? Effect.asVoid(restart) : feed.close())
  })
}).pipe(Effect.scoped, Effect.provide(NodeGun.layer))

if (realpathSync(process.argv[1] ?? ".") === fileURLToPath(import.meta.url)) await Effect.runPromise(program)
