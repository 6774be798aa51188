/** Sends readings in order on one connection, which outlives an outage of any length. */
import { Console, Effect, Schedule, Stream } from "effect"
import { Connection } from "effect-gun"

export const main = (url: string, readings: ReadonlyArray<number>) =>
  Effect.gen(function* () {
    // The default gives up after 5 retries. This Schedule never ends.
    const retry = Schedule.jittered(Schedule.spaced("1 second"))
    const collector = yield* Connection.open(url, { retry, connectTimeout: "10 seconds", failOnStatus: true })
    yield* Effect.forkScoped(Stream.runForEach(collector.events, (event) => Console.log(`[${event._tag}]`)))

    for (const reading of readings) {
      // A request waits 5 s for the connection. If it times out unsent, it is safe to queue it again.
      const response = yield* Effect.retry(collector.post("/readings", { json: reading }), {
        while: (error) => error._tag === "TimeoutError" && error.unprocessed
      })
      yield* Console.log(yield* response.text)
    }
  }).pipe(Effect.scoped)
