/** A payment is repeated after a lost connection only if it has a key by which the server can tell a repeat. */
import { randomUUID } from "node:crypto"
import { Console, Effect, Schedule } from "effect"
import { Pool } from "effect-gun"

export const main = (baseUrl: string) =>
  Effect.gen(function* () {
    const bank = yield* Pool.make({ baseUrl, failOnStatus: true, retryRequests: Schedule.recurs(3) })

    yield* bank.post("/payments", { json: { euros: 100 } }).pipe(
      Effect.flatMap((response) => response.json),
      Effect.catchTag("DownError", (error) =>
        Console.log(`without a key: ${error.unprocessed ? "never sent" : "may have run"} (${error.message})`)
      )
    )

    const paid = yield* bank.post("/payments", { json: { euros: 25 }, headers: { "idempotency-key": randomUUID() } })
    yield* Console.log("with a key:", yield* paid.json)
  }).pipe(Effect.scoped)
