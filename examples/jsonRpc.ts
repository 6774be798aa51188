/** JSON-RPC on one WebSocket: orders that get their own replies, and a feed of trades that resumes after a drop. */
import { Console, Effect, Schema, Stream } from "effect"
import { WebSocket } from "effect-gun/ws"

const Call = Schema.Struct({
  jsonrpc: Schema.Literal("2.0"),
  id: Schema.optional(Schema.Number),
  method: Schema.String,
  params: Schema.Unknown
})

/** A reply has a `result` or an `error`, and a notification has `params`. */
const Incoming = Schema.Struct({
  result: Schema.optional(Schema.String),
  error: Schema.optional(Schema.Struct({ message: Schema.String })),
  params: Schema.optional(Schema.Struct({ seq: Schema.Number, price: Schema.Number }))
})

export const main = (url: string) =>
  Effect.gen(function* () {
    const socket = yield* WebSocket.reconnecting(url, { keepaliveMessage: '{"jsonrpc":"2.0","method":"heartbeat"}' })
    const rpc = WebSocket.withSchema(socket, { incoming: Incoming, outgoing: Call, idOf: (json) => json.id })

    // The Effect runs for each socket, so the server is asked for the trades after the last one that was printed.
    let after = 0
    const subscription = Effect.sync(() => ({ jsonrpc: "2.0" as const, method: "subscribe", params: { after } }))
    yield* rpc.subscribe("trades", subscription)

    const trades = rpc.messages.pipe(
      Stream.takeUntil(({ params }) => params?.seq === 4),
      Stream.runForEach(({ params }) => {
        if (params === undefined) return Effect.void
        after = params.seq
        return Console.log(`trade ${params.seq} at ${params.price}`)
      })
    )

    // An order is never sent twice. If its socket ends before the reply, only the exchange knows what became of it.
    const orders = Effect.forEach(
      ["ACME", "GLOBEX", "INITECH"],
      (symbol, id) =>
        rpc.request({ jsonrpc: "2.0", id, method: "buy", params: { symbol } }).pipe(
          Effect.timeout("10 seconds"),
          Effect.match({
            onSuccess: ({ result, error }) => `${symbol}: ${result ?? error?.message}`,
            onFailure: (error) => `${symbol}: ${"unprocessed" in error && error.unprocessed ? "not sent" : "in doubt"}`
          })
        ),
      { concurrency: "unbounded" }
    )

    const [outcomes] = yield* Effect.all([orders, trades], { concurrency: 2 })
    for (const outcome of outcomes) yield* Console.log(outcome)
  }).pipe(Effect.scoped)
