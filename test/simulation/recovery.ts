/** Once the faults are over, a client must get off the connections that have gone silent. */
import { Effect, Either } from "effect"

/** A pool has up to three sockets to an origin, and each may cost one request. The others meet faults planned earlier. */
const MOST_REQUESTS = 6
/** Longer than any probe of a connection. */
const BETWEEN_REQUESTS = 30_000

const PATIENT = { timeout: 25_000, streamTimeout: 25_000 }

export const checkRecovery = (world, ledger, client, origin: string) =>
  Effect.gen(function* () {
    world.heal()
    let timeouts = 0
    for (let number = 0; number < MOST_REQUESTS; number++) {
      const path = `/later${number}`
      ledger.enter({ host: "a.test", path, method: "GET", content: Buffer.alloc(0) })
      const result = yield* Effect.either(Effect.flatMap(client.get(origin + path, PATIENT), ({ bytes }) => bytes))
      if (Either.isRight(result)) return world.count(timeouts > 0 ? "recovered after a timeout" : "recovered at once")
      const error = result.left
      world.note(`${path} failed: ${error.message}`)
      // A connection that has given up says so, and dialling has its own limit, which may be too short for this network.
      if (error._tag === "TimeoutError" && error.reason !== "Connect") timeouts++
      yield* world.pause(BETWEEN_REQUESTS)
    }
    if (timeouts === MOST_REQUESTS)
      world.violate("recovery", `${timeouts} requests in a row timed out on a sound network`)
  })
