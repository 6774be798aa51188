/** The answer to a repeat may be the doing of an earlier attempt, and is then not given as the write's own. */
import { expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { answer, begin, readHead } from "../../../test/support/mock.js"
import { URL_A, warmPool } from "./pools.js"
import { served } from "./served.js"

const outcomeOf = (sent) => Effect.match(sent, { onFailure: (error) => error, onSuccess: ({ status }) => status })
const LOST = expect.objectContaining({ _tag: "DownError", unprocessed: false })
const WAYS = {
  replay: [{}, (pool, method) => pool.request({ method, url: URL_A })],
  retry: [{ maxReplays: 0, retryRequests: Schedule.recurs(3) }, (pool, method) => pool.request({ method, url: URL_A })],
  "replay of an exchange": [
    {},
    (pool, method) => Effect.flatMap(pool.start({ method, url: URL_A, body: "" }), ({ response }) => response)
  ]
}

for (const [way, [options, send]] of Object.entries(WAYS)) {
  it.scoped.each([
    ["DELETE", 404, LOST],
    ["PUT", 409, LOST],
    ["PUT", 412, LOST],
    ["PUT", 400, 400],
    ["DELETE", 200, 200],
    ["GET", 404, 404]
  ])(`the ${way} of a lost %s gets a %i`, ([method, status, expected]) =>
    Effect.gen(function* () {
      const { network, pool, peer } = yield* warmPool(options)
      const result = yield* begin(outcomeOf(send(pool, method)))
      yield* readHead(peer)
      yield* peer.drop
      yield* answer(yield* network.accept, { status })
      expect(yield* result).toEqual(expected)
    })
  )
}

it.scoped.each([
  [[504, 404], expect.objectContaining({ reason: "Rejected", status: 504, unprocessed: false })],
  [[503, 404], 404],
  [[429, 404], 404],
  [[504, 409, 200], 200]
])("a DELETE that is answered %j in turn", ([statuses, expected]) =>
  Effect.gen(function* () {
    const left = [...statuses]
    const options = { retryRequests: Schedule.recurs(5), retryStatuses: [409, 429, 503, 504] }
    const { pool } = yield* served({ "/": () => ({ status: left.shift() }) }, options)
    expect([yield* outcomeOf(pool.delete("/")), left]).toEqual([expected, []])
  })
)
