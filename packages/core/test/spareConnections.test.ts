/** Connections that open with no request waiting: for one that was served meanwhile, or to probe a replica. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { advance, answer, begin, bodyOf, readHead, settle } from "../../../test/support/mock.js"
import { A, B, finish, fleet } from "./fleet.js"
import { mockPool, URL_A } from "./pools.js"

it.scoped("a GET that meets a dead spare connection is replayed on a new one", () =>
  Effect.gen(function* () {
    const lookups = []
    const lookup = (_host, _options, done) => void lookups.push(() => done(null, [{ address: A }]))
    const { network, pool } = yield* mockPool({ maxReplays: 1, tcp: { lookup } })
    const get = begin(bodyOf(pool.get(URL_A)))
    const connect = Effect.gen(function* () {
      yield* settle
      lookups.shift()()
      return yield* network.accept
    })
    const first = yield* get
    const used = yield* connect
    const second = yield* get
    yield* Effect.zipRight(answer(used, "first"), first)
    yield* Effect.zipRight(answer(used, "second"), second)
    const spare = yield* connect
    yield* advance("1 second")

    const third = yield* get
    yield* Effect.zipRight(readHead(spare), spare.drop)
    yield* settle
    expect(lookups).toHaveLength(1)
    yield* answer(yield* connect, "third")
    expect(yield* third).toBe("third")
  })
)

it.scoped("a replica comes back though maxTotalConnections closes its probe at once", () =>
  Effect.gen(function* () {
    const { pool, state, ejected } = yield* fleet({ maxTotalConnections: 1 }, [A, B])
    const outcomes = ["refuse"]
    state.connects = new Proxy({}, { get: () => outcomes.shift() })
    yield* finish(bodyOf(pool.get("/")))
    expect(yield* ejected).toHaveLength(1)
    for (let round = 0; round < 3; round++) {
      yield* advance("40 seconds")
      yield* finish(bodyOf(pool.get("/")))
    }
    expect(yield* ejected).toEqual([])
  })
)
