/** Lists containers, and follows events, on Docker's Unix socket. That is usually /var/run/docker.sock. */
import { Console, Effect, Schema, Stream } from "effect"
import { Pool } from "effect-gun"

const Containers = Schema.Array(Schema.Struct({ Image: Schema.String, State: Schema.String }))

export const main = (socketPath: string) =>
  Effect.gen(function* () {
    const docker = yield* Pool.make({ socketPath, baseUrl: "http://localhost", failOnStatus: true })

    // Subscribing first means that no change after the listing is missed.
    const events = yield* docker.get("/events", { query: { filters: JSON.stringify({ type: ["container"] }) } })
    const listing = yield* docker.get("/containers/json", { query: { all: true } })

    for (const { Image, State } of yield* listing.schemaJson(Containers)) yield* Console.log(Image, State)
    yield* Stream.runForEach(events.ndjson, (event) => Console.log(event))
  }).pipe(Effect.scoped)
