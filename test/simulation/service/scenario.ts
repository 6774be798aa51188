/** Steady arrivals at a service that has an outage, through a pool with some of the policies. */
import { Effect } from "effect"
import { Pool } from "effect-gun"
import { checkAtRest, serverFor } from "../httpScenario.js"
import { Callers, FEED_PATIENCE, PATIENCE, someArrivals } from "./callers.js"
import { openCache, someCaching } from "./documents.js"
import { Outage } from "./outage.js"
import { auditPermits, rateLimitOption, someRateLimit } from "./permits.js"
import { PAUSE, Service } from "./service.js"
import { someTokens } from "./tokens.js"

const POLICIES = ["cache", "tokens", "rateLimit", "retries", "hedge", "balance"]
const COMPARED = ["cache", "cache", "balance", "balance", "hedge", "retries", "rateLimit"]

/** A call that begins this long after the last fault must succeed. */
const RECOVERY = 1000
/** A feed has as many as eleven responses to ask for. */
const FEED_RECOVERY = 4000

/** What an overloaded pool can send at once, and the share of their work that must reach callers. */
const OVERLOAD = { connections: 2, leastShare: 0.6 }

const makePlan = (world, { policies, isMixed, compares, isOverloaded, hasFeed }) => {
  const { random } = world
  const compared = compares ? random.pick(COMPARED) : undefined
  const others = POLICIES.filter(() => random.chance(isMixed ? 0.6 : compares ? 0.2 : 0))
  const on = new Set([...policies, ...others, compared])
  // Luck on the wire would differ between two pools, and would cloud what a server's capacity is.
  const isRough = !compares && !isOverloaded && world.fault(0.4)
  const replicas = on.has("balance") ? random.int(2, 3) : 1
  const outage = new Outage(world, {
    replicas,
    isSpared: world.calm || isOverloaded,
    mayThrottle: on.has("rateLimit") && !compares
  })
  const gap = isOverloaded ? 25 : random.pick([60, 100])
  const rateLimit = on.has("rateLimit") ? someRateLimit(random, gap, !compares && !world.calm) : undefined
  const wellAt = outage.until + (outage.throttles ? PAUSE : 0)
  const entrances = random.pick([["verbs"], ["verbs"], ["verbs"], ["verbs", "Layer"], ["verbs", "fetch"]])
  const duration = wellAt + RECOVERY + (isOverloaded ? 500 : 300)
  const patientShare = isOverloaded ? 0 : rateLimit?.isTight ? 0.7 : random.pick([0, 0.15])
  return {
    on,
    compared,
    isRough,
    isOverloaded,
    replicas,
    outage,
    wellAt,
    duration,
    rateLimit,
    entrances,
    latency: isOverloaded ? 100 : random.pick([0, 20, 120]),
    deadline: !hasFeed && random.chance(0.3) ? PATIENCE : undefined,
    hasFeed,
    tokens: on.has("tokens") ? someTokens(random) : undefined,
    caching: someCaching(random),
    timeout: random.pick([1000, 30_000]),
    hedge: random.pick([true, { after: 50 }, { after: 200 }]),
    versions: isOverloaded ? ["http/1.1"] : random.pick([["http/1.1"], ["h2"], ["h2"]]),
    arrivals: someArrivals(world, { gap, duration, patientShare, entrances })
  }
}

const openPool = (world, plan, { service, on }) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make({
      ...(on.has("retries") && Pool.recommended),
      baseUrl: service.origin,
      timeout: plan.timeout,
      deadline: plan.deadline,
      connectTimeout: 300,
      streamTimeout: plan.hasFeed ? 700 : undefined,
      maxConnections: plan.isOverloaded ? OVERLOAD.connections : undefined,
      trace: world.log !== undefined,
      cache: on.has("cache") ? yield* openCache(world, plan) : undefined,
      middleware: on.has("tokens") ? [service.issuer.middleware] : undefined,
      ...(on.has("rateLimit") && { rateLimit: rateLimitOption(world, plan.rateLimit) }),
      hedge: on.has("hedge") && plan.hedge,
      balance: on.has("balance") && { endpoints: service.addresses.map((address) => `${address}:443`) }
    })
    if (!on.has("tokens")) return pool
    service.issuer.pool = pool
    yield* Effect.addFinalizer(() => Effect.sync(() => Object.assign(service.issuer, { isClosing: true })))
    return pool
  })

const outcomeOf = ({ error, answer }): string => error?.message ?? error?._tag ?? answer?.status ?? "its caller gave up"

/**
 * A token that expires unannounced is a fault of its own, which costs two more round trips. A caller may give up during
 * the last of them, though its request has been sent again and served.
 */
const leftAfterRefusal = (call, { answers }): boolean => {
  const own = answers.filter(({ request }) => request.headers["x-request-id"] === call.name)
  const gaveUp = call.error === undefined ? !call.isWhole : call.error.reason === "Deadline"
  return gaveUp && own[0]?.status === 401 && own.at(-1).status < 400
}

const checkRecovery = (world, plan, { callers, service }): void => {
  const { answered } = callers
  const isTight = plan.rateLimit?.isTight
  const isAiling = plan.outage.chronic !== undefined
  const wellFor = ({ resumedAt }) => Math.max(plan.wellAt, resumedAt)
  for (const call of callers.calls) {
    if (isAiling) break
    // Behind a limit that is below the load, only those who wait for as long as it takes are sure of their turn.
    if (isTight && (call.patience < Infinity || plan.deadline !== undefined)) continue
    const since = call.startedAt - wellFor(call)
    if (since < RECOVERY && !world.calm) continue
    if (plan.tokens?.isAnnounced === false && leftAfterRefusal(call, service)) continue
    if (answered.includes(call)) world.count("calls answered after an outage")
    else
      world.violate("recovery", `${call.name} began ${since} ms after the last fault, and failed: ${outcomeOf(call)}`)
  }
  for (const feed of callers.feeds) {
    const since = feed.endedAt - wellFor(feed)
    if (feed.error !== undefined && !plan.isRough) world.violate("events", `${feed.name} failed: ${outcomeOf(feed)}`)
    if (since > (isTight || isAiling ? FEED_PATIENCE / 2 : FEED_RECOVERY))
      world.violate("recovery", `${feed.name} took ${since} ms to catch up`)
  }
}

const checkGoodput = (world, { duration, latency }, { callers }): void => {
  // By then the queue is as long as its callers' patience lets it grow.
  const from = duration - 700
  const capacity = (OVERLOAD.connections * (duration - from)) / latency
  const { length } = callers.answered.filter(({ endedAt }) => endedAt > from && endedAt <= duration)
  world.count("answers under overload", length)
  if (length >= capacity * OVERLOAD.leastShare) return
  world.violate("policy", `${length} callers were answered by an overloaded server that could take ${capacity}`)
}

const compare = (world, { compared, arrivals }, sides): void => {
  const [on, off] = sides.map(({ callers }) => callers.answered.length)
  world.count(`comparisons of ${compared}`)
  if (on >= off - Math.max(4, arrivals.length / 5)) return
  world.violate("policy", `of ${arrivals.length} calls, ${on} were answered with ${compared} and ${off} without`)
}

/**
 * A run that `isMixed` has any of the policies. One that `compares` has two pools and two services, which get the same
 * calls and the same outage, and differ in one policy.
 */
export const serviceScenario = (world, { policies = [], ...kind }) => {
  // An overload is a fault too.
  if (kind.isOverloaded) world.calm = false
  const hasFeed = kind.hasFeed ?? (kind.isMixed === true && world.random.chance(0.3))
  const plan = makePlan(world, { ...kind, policies, hasFeed })
  const side = (letter: string, without?: string) => {
    const service = new Service(world, letter, plan)
    const on = new Set([...plan.on].filter((policy) => policy !== without))
    return { service, on, callers: new Callers(world, service, plan), serve: serverFor(world, service, !plan.isRough) }
  }
  const sides = plan.compared === undefined ? [side("a")] : [side("a"), side("b", plan.compared)]
  const sideOf = (attempt) => sides.find(({ service }) => service.owns(attempt))
  if (world.log) world.note(`planned ${JSON.stringify({ ...plan, on: [...plan.on], outage: 0, arrivals: 0 })}`)
  world.usesPromises = plan.entrances.includes("fetch")
  world.timesOut = plan.isRough
  if (!plan.isRough) world.heal()
  else {
    // The server restarts as the outage ends, which also ends the faults that its sockets still had to come.
    world.after(plan.outage.until, () => {
      world.heal()
      sides[0].service.crash()
    })
  }
  // Someone else changes a document too, which only a request can find out.
  const changeAt = world.random.int(0, plan.duration)
  for (const { service } of sides) world.after(changeAt, () => service.documents.change("/documents/1"))
  return {
    network: {
      mayStall: true,
      alpn: () => world.random.pick(plan.versions),
      proxies: [],
      onConnect: (attempt) => (sideOf(attempt).service.isDead(attempt) ? "refuse" : undefined),
      serve: (wire, alpn) => {
        const { service, serve } = sideOf(wire.attempt)
        serve(wire, alpn, service.accept(wire))
      }
    },
    run: (user) =>
      Effect.gen(function* () {
        const pools = yield* Effect.forEach(sides, (each) => openPool(world, plan, each))
        for (const [at, { callers }] of sides.entries()) yield* callers.start(user, pools[at])
        yield* user.idle
        // A refresh or a fill that nobody waits for may still be queued.
        if (!plan.on.has("tokens") && !plan.on.has("cache")) yield* checkAtRest(world, pools[0])
      }),
    audit: () => {
      for (const each of sides) {
        each.callers.audit()
        if (each.on.has("rateLimit")) auditPermits(world, plan.rateLimit, each.service.answers, each.callers.calls)
        if (plan.isOverloaded) checkGoodput(world, plan, each)
        else checkRecovery(world, plan, each)
      }
      if (plan.compared !== undefined) compare(world, plan, sides)
    }
  }
}
