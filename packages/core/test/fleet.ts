/** Replicas behind one name on a mock network, each of which a test can make ill. */
import { Effect, Layer, Random } from "effect"
import { Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { advance, begin, bodyOf } from "../../../test/support/mock.js"

export const [A, B, C, D] = ["192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"]

/** Each fleet draws its replicas differently, and the same in each run. */
let seed = Number(process.env.FLEET_SEED ?? 0)

export const SLOW = { delay: "300 millis" }
export const HUNG = { delay: "1 hour" }

/**
 * A replica answers with its address after 10 ms. `state.answers` changes its response, `state.connects` what becomes of
 * an attempt to connect to it, and `state.addresses` what the name resolves to.
 */
export const fleet = (options?, addresses = [A, B, C]) =>
  Effect.gen(function* () {
    const state = { addresses, answers: {}, connects: {}, lookups: 0, seen: [] }
    const route = (request) => {
      const { host } = request.remoteAddress
      state.seen.push({ host, method: request.method })
      const answer = state.answers[host]
      const given = typeof answer === "function" ? answer(request) : answer
      return { body: host, ...(request.path === "/now" ? {} : { delay: "10 millis" }), ...given }
    }
    const onConnect = ({ remoteAddress }) => state.connects[remoteAddress.host] ?? "accept"
    const server = yield* MockSocket.makeServer(route, { onConnect })
    const lookup = (_name, _options, done) => {
      state.lookups++
      if (state.addresses instanceof Error) done(state.addresses)
      else if (state.addresses !== "hang")
        done(
          null,
          state.addresses.map((address) => ({ address }))
        )
    }
    const context = yield* Layer.build(Layer.provide(NodeGun.layerWithoutSocket, server.layer))
    const made = Pool.make({ baseUrl: "http://api.test", balance: true, tcp: { lookup }, ...options })
    const pool = yield* Effect.withRandom(Effect.provide(made, context), Random.make(++seed))
    const hits = (host) => state.seen.filter((each) => each.host === host).length
    const ejected = Effect.map(Pool.endpoints(pool), (all) =>
      all.filter((one) => one.ejected).map((one) => one.address)
    )
    return { pool, server, state, hits, ejected }
  })

/** Runs an effect while the clock moves in steps of 10 ms, and gives its result and how long it took. */
export const timed = (effect, step = 10) =>
  Effect.gen(function* () {
    let done = false
    const result = yield* begin(
      Effect.ensuring(
        effect,
        Effect.sync(() => {
          done = true
        })
      )
    )
    yield* advance(0)
    let millis = 0
    for (; !done && millis < 20_000; millis += step) yield* advance(step)
    return done ? { result: yield* result, millis } : yield* Effect.die("it did not end")
  })

export const finish = (effect) => Effect.map(timed(effect), ({ result }) => result)

/** Sends `count` requests, `concurrency` at a time, and gives each body, or the reason of its failure. */
export const load = (count, request, concurrency = 6) => {
  const one = (at) => Effect.map(Effect.either(bodyOf(request(at))), (each) => each.right ?? each.left.reason)
  return finish(Effect.forEach([...Array(count).keys()], one, { concurrency }))
}
