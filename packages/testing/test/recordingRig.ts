import { Effect } from "effect"
import { Recording } from "effect-gun/testing"
import { har as validate } from "har-validator"
import { withServer } from "./rig.js"

/** Runs a generator on a pool that records. It gives the HAR as a file would, once the published schema has passed it. */
export const record = (routes, body, { at = "attemptMiddleware", options = {}, pool = {}, server = {} } = {}) =>
  Effect.gen(function* () {
    const recording = yield* Recording.make(options)
    yield* withServer(routes, server, (client) => body(client, recording), { ...pool, [at]: [recording.middleware] })
    const har = JSON.parse(JSON.stringify(yield* recording.har))
    yield* Effect.promise(() => validate(har))
    return har
  })

export const replay = (har, body, server = {}, pool?) => withServer(Recording.routes(har), server, body, pool)
