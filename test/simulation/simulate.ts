/** Runs one seed: picks a scenario, plays it until the world is at rest, and checks what is left. */
import { setImmediate } from "node:timers/promises"
import { Effect, FiberRef, HashSet, Logger, Random, TestClock } from "effect"
import { fleetScenario } from "./fleetScenario.js"
import { httpScenario } from "./httpScenario.js"
import { makeNetwork } from "./network.js"
import { serviceScenario } from "./service/scenario.js"
import { uploadScenario } from "./uploadScenario.js"
import { User } from "./user.js"
import { webSocketScenario } from "./webSocketScenario.js"
import { World } from "./world.js"

const [H1, H2] = ["http/1.1", "h2"]

export const SCENARIOS = [
  ["HTTP/1.1 connection", httpScenario, { pooled: false, versions: [H1] }],
  ["pipelined connection", httpScenario, { pooled: false, versions: [H1], pipelining: 4 }],
  ["HTTP/2 connection", httpScenario, { pooled: false, versions: [H2] }],
  ["connection of either version", httpScenario, { pooled: false, versions: [H1, H2, H2], pipelining: 2 }],
  ["HTTP/1.1 pool", httpScenario, { pooled: true, versions: [H1] }],
  ["HTTP/2 pool", httpScenario, { pooled: true, versions: [H2] }],
  ["pool of both versions, pipelined", httpScenario, { pooled: true, versions: [H1, H1, H2], pipelining: 3 }],
  ["pool with middleware", httpScenario, { pooled: true, versions: [H1, H2], mediated: true }],
  ["pool over many origins", httpScenario, { pooled: true, versions: [H1, H1, H2], crowded: true }],
  ["pool.fetch", httpScenario, { pooled: true, versions: [H1, H2], entrance: "fetch" }],
  ["HttpClient Layer", httpScenario, { pooled: true, versions: [H1, H2], entrance: "Layer" }],
  ["HTTP/1.1 fleet", fleetScenario, { versions: [H1] }],
  ["HTTP/2 fleet", fleetScenario, { versions: [H2] }],
  ["fleet of both versions, pipelined", fleetScenario, { versions: [H1, H1, H2], pipelining: 2 }],
  ["uploads on a slow HTTP/2 connection", uploadScenario, {}],
  ["service with a cache", serviceScenario, { policies: ["cache"] }],
  ["service with tokens", serviceScenario, { policies: ["tokens"] }],
  ["service with a rate limit", serviceScenario, { policies: ["rateLimit"] }],
  ["service with server-sent events", serviceScenario, { hasFeed: true }],
  ["service with several policies", serviceScenario, { isMixed: true }],
  ["service with a policy on and off", serviceScenario, { compares: true }],
  ["service under overload", serviceScenario, { policies: ["retries"], isOverloaded: true }],
  ["WebSocket.connect", webSocketScenario, { opener: "connect", version: H1 }],
  ["WebSocket.upgrade on HTTP/1.1", webSocketScenario, { opener: "upgrade", version: H1 }],
  ["WebSocket.upgrade on HTTP/2", webSocketScenario, { opener: "upgrade", version: H2 }],
  ["WebSocket.reconnecting", webSocketScenario, { opener: "reconnecting", version: H1 }],
  ["WebSocket.reconnecting as a feed", webSocketScenario, { opener: "reconnecting", version: H1, feed: true }]
] as const

/** No time passes between the end of the Scope and this check, so nothing can expire its way out of it. */
const checkReleased = (world, user, { openSockets }): void => {
  const sockets = Effect.runSync(openSockets)
  const fibers = [...world.census.fibers].filter(([, isUsers]) => !isUsers).length
  if (sockets > 0) world.violate("leak", `${sockets} sockets are open after the Scope closed`)
  if (world.sleeps.size > 0) world.violate("leak", `${world.sleeps.size} timers are set after the Scope closed`)
  // A reply that waits for room in the user's own queue is not dropped. Its fiber must be gone once the queue is read.
  // Nor is a user's middleware cut short. For a hedged request that is still in it, it runs in up to two fibers of ours.
  if (fibers > user.waitingOffers + (world.hedgesMiddleware ? 2 * user.running.size : 0))
    world.violate("leak", `${fibers} fibers run after the Scope closed`)
}

async function* run(world: World, seed: number, testClock?) {
  const [name, makeScenario, parameters] = SCENARIOS[seed % SCENARIOS.length]
  world.count(`runs of ${name}`)
  if (world.calm) world.count("runs without faults")
  const scenario = makeScenario(world, parameters)
  // TestClock wakes its sleepers whenever its time is set, so it cannot be held up.
  if (testClock === undefined) world.process.allowStalls()
  let user: User
  let network: unknown
  let closed = false

  const program = Effect.gen(function* () {
    network = makeNetwork(world, scenario.network)
    user = new User(world, yield* Effect.runtime())
    const used = Effect.scoped(Effect.zipLeft(scenario.run(user, network), noteClosing))
    // This is how a Scope tells of WebSocket messages that may be lost.
    const judged = Effect.catchAllDefect(used, (defect) =>
      defect?._tag === "DownError" ? Effect.sync(() => user.failed("the Scope", defect)) : Effect.die(defect)
    )
    yield* Effect.provide(judged, network.context)
    closed = true
  })
  const noteClosing = Effect.sync(() => world.note("the Scope closes"))
  const logger = Logger.make(({ message }) => world.note(`client: ${message}`))
  const configured = program.pipe(
    Effect.withScheduler(world.scheduler),
    Effect.withClock(world.clock(testClock)),
    Effect.withRandom(Random.make(seed)),
    Effect.supervised(world.census),
    Effect.locally(FiberRef.currentLoggers, HashSet.make(logger))
  )
  world.after(0, () => {
    const main = Effect.runFork(configured, { scheduler: world.peerScheduler })
    main.addObserver((exit) => closed || world.violate("ending", `the program ended with ${exit}`))
  })

  let checked = false
  const checkOnce = () => {
    if (closed && !checked) checkReleased(world, user, network)
    checked = closed
  }
  for await (const instant of world.play()) {
    checkOnce()
    yield instant
  }
  checkOnce()

  if (user.running.size > 0) world.violate("ending", `these never ended: ${[...user.running].join(", ")}`)
  else if (!closed) world.violate("ending", "the Scope never closed")
  else {
    if (world.census.fibers.size > 0) world.violate("leak", "fibers remain when all is at rest")
    if (network.zlibContexts.size > 0) world.violate("leak", "zlib contexts remain when all is at rest")
    checkReleased(world, user, network)
  }
  scenario.audit()
}

/** Runs a seed on the world's own clock. `log` is given the story of the run. */
export const simulate = async (seed: number, log?: (line: string) => void): Promise<World> => {
  const world = new World(seed, log)
  const { stackTraceLimit } = Error
  // Stacks are much of the cost of a run, so only a story has them.
  if (log === undefined) Error.stackTraceLimit = 0
  try {
    for await (const _ of run(world, seed));
  } finally {
    Error.stackTraceLimit = stackTraceLimit
  }
  return world
}

/** The same on TestClock, which waits on real timers at each step, and so suits only a few seeds. */
export const simulateOnTestClock = (seed: number) =>
  Effect.gen(function* () {
    const world = new World(seed)
    yield* TestClock.setTime(0)
    const instants = run(world, seed, yield* TestClock.testClock())
    const next = Effect.promise(() => instants.next())
    for (let step = yield* next; !step.done; step = yield* next) yield* TestClock.setTime(step.value)
    return world
  })

/** Runs `count` seeds of the scenarios that have `only` in their names, and gives their violations and the sums of their counts. */
export const simulateMany = async (first: number, count: number, only: string, onSeed) => {
  const counts: Record<string, number> = {}
  const violations = []
  for (let seed = first, left = count; left > 0; seed++) {
    if (!SCENARIOS[seed % SCENARIOS.length][0].includes(only)) continue
    left--
    const world = await simulate(seed)
    for (const name in world.counts) counts[name] = (counts[name] ?? 0) + world.counts[name]
    for (const violation of world.violations) violations.push({ seed, ...violation })
    onSeed(seed, world)
    // What a WeakRef points to is kept until the event loop has had a turn.
    await setImmediate()
  }
  return { counts, violations }
}
