/** Shorthands for the tests of `rateLimit`. */
import { Clock, Effect } from "effect"
import { Pool } from "effect-gun"
import { advance, begin, mockNetwork } from "../../../test/support/mock.js"
import { served } from "./served.js"

/** A pool on a mock server. `seen` has the path and the time of each request, and `respond` is told how many came before. */
export const limited = (respond, options, serverOptions?) =>
  Effect.gen(function* () {
    const seen = []
    const handler = (request) =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => {
        const response = respond(request, seen.push(`${request.path} ${now}`) - 1, now)
        return Effect.isEffect(response) ? response : Effect.succeed(response)
      })
    return { ...(yield* served(handler, options, serverOptions)), seen }
  })

export const limitedOnPeers = (options) =>
  Effect.gen(function* () {
    const network = yield* mockNetwork()
    return { network, pool: yield* network.provide(Pool.make({ baseUrl: "http://a.test", ...options })) }
  })

/** Begins so many requests at once, and gives the Effect that joins them. */
export const all = (count: number, request) =>
  begin(
    Effect.all(
      Array.from({ length: count }, (_, n) => request(n)),
      { concurrency: "unbounded" }
    )
  )

/** Moves the clock in steps, so that the server sees each request at the time when it was sent. */
export const pass = (millis: number, step = 100) => Effect.repeatN(advance(step), millis / step - 1)
