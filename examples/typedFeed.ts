/** A typed price feed on a WebSocket, which subscribes again when its server restarts. */
import { Console, Effect, Schema, Stream } from "effect"
import { WebSocket } from "effect-gun/ws"

const Quote = Schema.Struct({ symbol: Schema.String, price: Schema.Number })
const Command = Schema.Struct({ op: Schema.String, symbol: Schema.String })

export const main = (url: string) =>
  Effect.gen(function* () {
    const socket = yield* WebSocket.reconnecting(url)
    const feed = WebSocket.withSchema(socket, { incoming: Quote, outgoing: Command })
    yield* Effect.forkScoped(Stream.runForEach(feed.states, (state) => Console.log(`[${state._tag}]`)))

    // There is no need to wait for the socket: a subscription is sent on this one and on each later one.
    for (const symbol of ["ACME", "GLOBEX"]) yield* feed.subscribe(symbol, { op: "subscribe", symbol })

    yield* feed.messages.pipe(
      Stream.take(4),
      Stream.runForEach(({ symbol, price }) => Console.log(symbol, price))
    )
  }).pipe(Effect.scoped)
