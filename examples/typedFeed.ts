/** A typed price feed that resubscribes when its server restarts. Run it with `npx tsx examples/typedFeed.ts`. */
import { Console, Effect, Schema, Stream } from "effect"
import { NodeGun } from "effect-gun/node"
import { WebSocket } from "effect-gun/ws"
import { startExchange } from "./support/exchange.js"

const Quote = Schema.Struct({ symbol: Schema.String, price: Schema.Number })
const Command = Schema.Struct({ op: Schema.Literal("subscribe", "unsubscribe"), symbol: Schema.String })

const program = Effect.gen(function* () {
  const exchange = yield* startExchange

  const socket = yield* WebSocket.reconnecting(exchange.url, { keepalive: "15 seconds" })
  const feed = WebSocket.withSchema(socket, { incoming: Quote, outgoing: Command })
  yield* Effect.forkScoped(Stream.runForEach(feed.states, (state) => Console.log(`[${state._tag}]`)))

  const follow = (symbol: string) => feed.subscribe(symbol, { op: "subscribe", symbol })
  const unfollow = (symbol: string) => feed.unsubscribe(symbol, { op: "unsubscribe", symbol })
  const showQuote = Effect.flatMap(feed.receive, ({ symbol, price }) => Console.log(`${symbol} ${price.toFixed(2)}`))

  // There is no need to wait for the socket: a subscription is sent as soon as there is one.
  yield* follow("ACME")
  yield* follow("GLOBEX")
  yield* showQuote
  yield* showQuote
  yield* unfollow("GLOBEX")

  // The new server knows nothing of us, and is sent the one subscription that is left.
  yield* exchange.restart
  yield* showQuote
  yield* follow("INITECH")
  yield* showQuote
})

await program.pipe(Effect.scoped, Effect.provide(NodeGun.layer), Effect.runPromise)
