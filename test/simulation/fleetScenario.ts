/** Waves of requests on a pool that balances and hedges over a fleet. */
import { Effect, Either } from "effect"
import { Pool } from "effect-gun"
import { Fleet, WAVES } from "./fleet.js"
import { checkAtRest, checkSockets, openPool, serverFor, sharedOptions, someLimits } from "./httpScenario.js"
import { Ledger } from "./ledger.js"
import { someMiddleware } from "./middleware.js"
import { sendLater } from "./recovery.js"
import { makeRequest } from "./requests.js"

/** Longer than any ejection. */
const CONVALESCENCE = 310_000

/** Once all are well, no request fails, the pool has the last list, and every ejected replica comes back. */
const checkReadmission = (world, ledger, fleet, pool) =>
  Effect.gen(function* () {
    const wrong = (what: string) => world.violate("recovery", `${what}, though every replica is well`)
    // The restart would cut an upload that was answered early, and that is a fault.
    if (world.calm) yield* world.pause(60_000)
    world.heal()
    fleet.cure()
    yield* world.pause(CONVALESCENCE)
    for (let number = 0; number < 2 * fleet.replicas.length + 2; number++) {
      const result = yield* sendLater(ledger, pool, "https://a.test", number)
      if (Either.isLeft(result)) return result.left.reason === "Closed" || wrong(result.left.message)
      yield* world.pause(1500)
    }
    const endpoints = (yield* Pool.endpoints(pool)).filter(({ origin }) => origin === "https://a.test")
    const addresses = endpoints.map(({ address }) => address)
    if (String(addresses) !== String(fleet.listed)) wrong(`the pool has [${addresses}] for [${fleet.listed}]`)
    for (const { address, ejected } of endpoints) if (ejected) wrong(`${address} stays ejected`)
    world.count("fleets that recovered")
  })

export const fleetScenario = (world, { versions, pipelining = 1 }) => {
  const { random } = world
  const shared = sharedOptions(world, pipelining, [])
  const fleet = new Fleet(world)
  const ledger = new Ledger(world, true)
  const middleware = random.chance(0.25) ? someMiddleware(world, ledger) : undefined
  // A hedge that loses is cancelled, which can cost the requests behind it their socket.
  const hedges = random.chance(0.6) && !(world.calm && pipelining > 1)
  world.hedgesMiddleware = hedges && middleware !== undefined
  const options = {
    ...shared,
    ...someLimits(world),
    ...middleware?.options,
    ...(random.chance(0.9) && fleet.discovery()),
    connectTimeout: world.calm ? false : random.pick([100, 1000, 10_000]),
    hedge: hedges && random.pick([true, { after: 1 }, { after: 7.5 }, { after: 100 }]),
    retryBudget: random.pick([false, true, { ratio: 0.2, minPerSecond: 0 }])
  }
  const traits = { pooled: true, mediated: middleware !== undefined, hedged: hedges, retryChance: 0.6 }
  const checks = []
  const serve = serverFor(world, ledger)
  return {
    network: {
      mayStall: true,
      alpn: () => random.pick(versions),
      proxies: [],
      onConnect: (attempt) => fleet.onConnect(attempt),
      serve: (wire, alpn, place) => {
        const replica = options.balance && fleet.accept(wire)
        serve(wire, alpn, options.balance ? { host: replica ? "a.test" : "b.test", replica } : place)
      }
    },
    run: (user, network) =>
      Effect.gen(function* () {
        checkSockets(world, network, options)
        const pool = yield* openPool(world, user, ledger, options)
        const waves = WAVES.slice(0, random.int(1, WAVES.length))
        for (let left = random.int(4, 30); left > 0; left--) {
          const path = `/${checks.length}`
          const host = random.chance(0.08) ? "b.test" : "a.test"
          const target = { ...traits, host, path, after: random.pick(waves) }
          checks.push(makeRequest(world, user, ledger, pool, target, { url: `https://${host}${path}` }))
        }
        if (world.fault(0.15)) return yield* world.pause(random.pick(waves) + world.moment())
        yield* user.idle
        yield* checkAtRest(world, pool, middleware)
        const ejected = (yield* Pool.endpoints(pool)).filter((endpoint) => endpoint.ejected)
        world.count("replicas found ejected", ejected.length)
        if (options.balance && (ejected.length > 0 || random.chance(0.3))) {
          yield* checkReadmission(world, ledger, fleet, pool)
        }
      }),
    audit: () => {
      for (const check of checks) check()
      ledger.audit()
    }
  }
}
