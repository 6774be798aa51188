/** Random requests on a connection or a pool, with random options. */
import { Effect, Schedule, Stream } from "effect"
import { Connection, Pool } from "effect-gun"
import { whileEither } from "#effect"
import { ENTRANCES } from "./entrances.js"
import { Http1Peer } from "./http1Peer.js"
import { answerOverHttp2 } from "./http2Answers.js"
import { Http2Peer } from "./http2Peer.js"
import { Ledger } from "./ledger.js"
import { someMiddleware } from "./middleware.js"
import { proxyOption, someProxies } from "./proxyPeer.js"
import { checkDeadSockets, checkRecovery } from "./recovery.js"
import { makeRequest, somePoolWide } from "./requests.js"

// Without a cap, a run of bad luck would put the next attempt past the end of the world, and look like a hang.
const BACKOFF = whileEither(Schedule.exponential(5), Schedule.spaced(30_000))

export const someRetry = (random) =>
  random.pick([undefined, Schedule.recurs(2), Schedule.spaced(20), BACKOFF, Schedule.stop])

export const sharedOptions = (world, pipelining: number, proxies) => {
  const { random } = world
  // Without timeouts a lost wake-up shows as a hang, and cannot pass for a TimeoutError.
  world.timesOut = world.fault(0.5)
  const limit = () => (world.timesOut ? random.pick([30, 30.5, 250, 1000, 1000.25, 5000]) : false)
  const keepalive = () => (world.timesOut && random.chance(0.15) ? 1000 : undefined)
  return {
    timeout: limit(),
    streamTimeout: limit(),
    connectTimeout: world.calm ? false : random.pick([proxies.length > 0 ? 40 : 5, 1000, 10_000]),
    proxy: proxyOption(proxies),
    decompress: random.chance(0.25),
    maxBodySize: world.fault(0.05) ? 1000 : undefined,
    trace: world.log !== undefined,
    http1: { pipelining, keepalive: keepalive() },
    http2: { windowSize: random.pick([undefined, 65_535]), keepalive: keepalive() }
  }
}

const watchEvents = (world, ledger, connection) =>
  Stream.runForEach(connection.events, (event) =>
    Effect.sync(() => {
      world.count(`event ${event._tag}`)
      for (const { path } of event.unprocessed ?? []) ledger.claimUnprocessed(path, "a Down event")
    })
  )

const openConnection = (world, user, ledger, origin: string, options) =>
  Effect.tap(
    Connection.open(origin, {
      ...options,
      retry: world.random.chance(0.2) ? false : someRetry(world.random),
      shutdownTimeout: world.random.pick([10, 1000, undefined])
    }),
    (connection) => {
      if (world.random.chance(0.25)) user.watch("events", watchEvents(world, ledger, connection))
      for (const action of ["shutdown", "close", "ping", "awaitUp"]) {
        if (!world.fault(action === "close" ? 0.06 : 0.12)) continue
        world.count(action)
        const task = Effect.catchAll(connection[action], (error) => Effect.sync(() => user.failed(action, error)))
        user.start(action, world.moment(), task)
      }
    }
  )

export const openPool = (world, user, ledger, options) => {
  ledger.maxReplays = world.random.pick([0, 1, 5, 5])
  return Effect.tap(
    Pool.make({
      ...options,
      maxConnections: world.random.pick([1, 1, 2, 3]),
      maxReplays: ledger.maxReplays,
      maxLifetime: world.random.pick([undefined, undefined, undefined, 30, 2000]),
      shutdownTimeout: world.random.pick([10, 1000, undefined]),
      idleTimeout: world.random.pick(world.calm ? [1000, false] : [5, 100, 4000, false])
    }),
    (pool) => {
      if (world.fault(0.1)) user.start("shutdown", world.moment(), pool.shutdown)
      return Effect.addFinalizer(() => Effect.map(pool.stats, ({ replays }) => world.count("replays", replays)))
    }
  )
}

export const someLimits = (world) => ({
  maxTotalConnections: world.random.pick([undefined, undefined, 1, 2, 4]),
  maxQueued: world.fault(0.3) ? world.random.pick([1, 2, 5]) : undefined
})

export const checkSockets = (world, network, { maxTotalConnections = Infinity }): void => {
  network.onSocket = () => {
    const wires = network.wires.filter((wire) => wire.isInUse)
    if (wires.length === maxTotalConnections) world.count("sockets that reach maxTotalConnections")
    if (wires.length <= maxTotalConnections) return
    // The socket of an attempt that was given up is closed by its fiber, later in the same instant.
    world.after(0.001, () => {
      const open = wires.filter((wire) => wire.isInUse).length
      if (open > maxTotalConnections) world.violate("limit", `${open} sockets are open, past maxTotalConnections`)
    })
  }
}

/** Closing the Scope would hide what a pool still holds for requests that have ended. */
export const checkAtRest = (world, pool, middleware?) =>
  Effect.gen(function* () {
    yield* world.pause(1)
    middleware?.checkReleased()
    const { active, queued } = yield* pool.stats
    if (queued > 0) world.violate("leak", `${queued} requests are queued, and nobody waits for them`)
    const load = (yield* Pool.endpoints(pool)).reduce((sum, endpoint) => sum + Math.abs(endpoint.active), 0)
    if (load > active) world.violate("leak", `the replicas count ${load} requests, and the pool ${active}`)
  })

/** A server that `isRoomy` takes as many streams as any run has at once. */
export const serverFor =
  (world, ledger, isRoomy = false) =>
  (channel, alpn, place) => {
    if (alpn !== "h2") return new Http1Peer(world, channel, ledger, place)
    return new Http2Peer(world, channel, answerOverHttp2(world, ledger, place), {
      maxStreams: isRoomy ? 100 : undefined,
      isShut: (headers) => place.replica?.ailment === "turns requests away" || ledger.shuns?.(headers[":path"]),
      onRefused: (headers) => ledger.noteSend(headers[":path"])
    })
  }

const MANY_HOSTS = [..."abcdef"].map((letter) => `${letter}.test`)

/**
 * A pool that is `mediated` has middleware, and one that is `crowded` has many origins and limits on them all. With an
 * `entrance`, the requests go through that and not through the verbs.
 */
export const httpScenario = (
  world,
  { pooled, versions, pipelining = 1, mediated = false, crowded = false, entrance }
) => {
  const { random } = world
  const ledger = new Ledger(world, pooled)
  const proxies = crowded ? [] : someProxies(random, versions.includes("http/1.1"))
  const scheme = proxies.includes("forward") ? "http" : "https"
  const origin = `${scheme}://a.test`
  const middleware = mediated ? someMiddleware(world, ledger) : undefined
  const poolWide = entrance && somePoolWide(world)
  world.usesPromises = entrance === "fetch"
  const options = {
    ...sharedOptions(world, pipelining, proxies),
    ...poolWide?.options,
    ...middleware?.options,
    ...(crowded && someLimits(world))
  }
  const someHost = () => (crowded ? random.pick(MANY_HOSTS) : pooled && random.chance(0.15) ? "b.test" : "a.test")
  const checks = []
  return {
    network: { mayStall: true, alpn: () => random.pick(versions), proxies, serve: serverFor(world, ledger) },
    run: (user, network) =>
      Effect.gen(function* () {
        checkSockets(world, network, options)
        const client = yield* pooled
          ? openPool(world, user, ledger, options)
          : openConnection(world, user, ledger, origin, options)
        const asked = yield* ENTRANCES[entrance ?? "verbs"](client)
        const traits = { pooled, mediated, entrance, fixed: poolWide?.fixed }
        for (let left = random.int(1, crowded ? 20 : 9); left > 0; left--) {
          const path = `/${checks.length}`
          const host = someHost()
          const where = pooled ? { url: `${scheme}://${host}${path}` } : { path }
          checks.push(makeRequest(world, user, ledger, asked, { ...traits, host, path }, where))
        }
        if (world.fault(0.15)) return yield* world.pause(world.moment())
        yield* user.idle
        if (pooled) yield* checkAtRest(world, client, middleware)
        if (world.calm && ledger.maxReplays > 0) yield* checkDeadSockets(world, ledger, client, origin, network)
        if (!world.timesOut) return
        if (random.chance(0.6)) for (const wire of network.wires) wire.goSilent()
        yield* checkRecovery(world, ledger, client, pooled ? origin : "")
      }),
    audit: () => {
      for (const check of checks) check()
      ledger.audit()
    }
  }
}
