/** One process on the Redis recipe. It makes the requests that its parent asks for, and reports how each ended. */
import { on } from "node:events"
import { Effect } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { layerRedis, sharedCache, sharedLimit } from "../../examples/sharedRedis.js"

const [baseUrl, port, perSecond] = process.argv.slice(2)

const outcomeOf = (request) =>
  Effect.match(
    Effect.flatMap(request, (response) =>
      Effect.map(response.text, (text) => `${response.cached ?? "fetched"} ${text}`)
    ),
    { onSuccess: (text) => text, onFailure: (error) => `${error.reason} ${error.option} ${error.unprocessed}` }
  )

await Effect.gen(function* () {
  const cache = yield* sharedCache
  const pools = {
    limited: yield* Pool.make({ baseUrl, cache, rateLimit: yield* sharedLimit(Number(perSecond)) }),
    unlimited: yield* Pool.make({ baseUrl, cache })
  }
  const orders = on(process, "message")
  process.send("ready")
  while (true) {
    const [{ pool, paths }] = (yield* Effect.promise(() => orders.next())).value
    const outcomes = paths.map((path) => outcomeOf(pools[pool].get(path)))
    process.send(yield* Effect.all(outcomes, { concurrency: "unbounded" }))
  }
}).pipe(
  Effect.scoped,
  Effect.provide(layerRedis("127.0.0.1", Number(port))),
  Effect.provide(NodeGun.layer),
  Effect.runPromise
)
