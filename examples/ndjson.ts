/** Reads a body of any size, one line of JSON at a time. The server waits for a slow reader. */
import { Console, Effect, Schema, Stream } from "effect"
import { Pool } from "effect-gun"

const Order = Schema.Struct({ id: Schema.Number, euros: Schema.Number })

export const main = (url: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make({ failOnStatus: true, streamTimeout: "30 seconds" })
    const response = yield* pool.get(url)
    yield* response.ndjson.pipe(
      Stream.mapEffect((line) => Effect.try(() => Schema.decodeUnknownSync(Order)(line))),
      Stream.runForEach(({ id, euros }) => Console.log(`order ${id}: ${euros} euros`))
    )
  }).pipe(Effect.scoped)
