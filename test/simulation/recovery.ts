/** Once the faults are over, a client must get off the connections that have gone silent. */
import { Effect, Either } from "effect"

/** A pool has up to three sockets to an origin, and each may cost one request. The others meet faults planned earlier. */
const MOST_REQUESTS = 6
/** Longer than any probe of a connection. */
const BETWEEN_REQUESTS = 30_000

const PATIENT = {
  timeout: 25_000,
  streamTimeout: 25_000,
  maxBodySize: 1_000_000,
  deadline: false
}

/** Sends a patient GET, and reads it whole. */
export const sendLater = (ledger, client, origin: string, number: number) => {
  const path = `/later${number}`
  ledger.enter({ host: "a.test", path, method: "GET", content: Buffer.alloc(0), hedged: true })
  // Only a pool, which is asked for whole URLs, has retries.
  const options = origin === "" ? PATIENT : { ...PATIENT, retryRequests: false }
  return Effect.either(Effect.flatMap(client.get(origin + path, options), ({ bytes }) => bytes))
}

/** When every idle socket of a pool has died unnoticed, one replay is enough, since it goes on a new one. */
export const checkDeadSockets = (world, ledger, pool, origin: string, { wires }) =>
  Effect.gen(function* () {
    world.heal()
    yield* Effect.forEach([1, 2, 3], (number) => sendLater(ledger, pool, origin, number), { concurrency: 3 })
    yield* world.pause(500)
    for (const wire of wires) wire.forget()
    const result = yield* sendLater(ledger, pool, origin, 0)
    world.count("requests on dead sockets")
    if (Either.isLeft(result)) world.violate("recovery", `a replay met another dead socket: ${result.left.message}`)
  })

export const checkRecovery = (world, ledger, client, origin: string) =>
  Effect.gen(function* () {
    world.heal()
    let timeouts = 0
    for (let number = 0; number < MOST_REQUESTS; number++) {
      const result = yield* sendLater(ledger, client, origin, number)
      if (Either.isRight(result)) return world.count(timeouts > 0 ? "recovered after a timeout" : "recovered at once")
      const error = result.left
      world.note(`/later${number} failed: ${error.message}`)
      if (error.reason === "InvalidRequest") return world.violate("ending", `/later${number}: ${error.message}`)
      // A connection that has given up says so, and dialling has its own limit, which may be too short for this network.
      if (error._tag === "TimeoutError" && error.reason !== "Connect") timeouts++
      yield* world.pause(BETWEEN_REQUESTS)
    }
    if (timeouts === MOST_REQUESTS)
      world.violate("recovery", `${timeouts} requests in a row timed out on a sound network`)
  })
