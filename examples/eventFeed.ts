/** Follows server-sent events across hang-ups. Each new request carries the id of the last event. */
import { Console, Effect, Stream } from "effect"
import { Pool, Sse } from "effect-gun"

export const main = (url: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make({ streamTimeout: "1 minute" })
    const events = Sse.reconnecting((headers) => pool.get(url, { headers }))
    yield* Stream.runForEach(events, ({ id, data }) => Console.log(id, data))
  }).pipe(Effect.scoped)
