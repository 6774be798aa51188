/** The simulator's seeds break no invariant and reach every kind of outcome, and its deliberate bugs are caught. */
import { setImmediate } from "node:timers/promises"
import { beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { BUGS } from "../simulation/bugs.js"
import { SCENARIOS, simulate, simulateOnTestClock } from "../simulation/simulate.js"

/** A run of a service costs twice what the others do, and has dozens of calls. */
const RUNS = SCENARIOS.map(([name]) => (name.startsWith("service") ? 20 : 40))
const SEEDS = RUNS.reduce((sum, runs) => sum + runs)
/** The work is computation, so it takes as long as the machine makes it. A client that spins is ended by a step count. */
const TIME_LIMIT = 600_000

/** Takes a turn of the event loop after each seed: Vitest fails a worker that is silent for a minute. */
async function* worlds(count, run, first) {
  const step = SCENARIOS.length
  for (let seed = first; seed < first + count * step; seed += step) {
    yield { seed, world: await run(seed) }
    await setImmediate()
  }
}

describe(`${SEEDS} seeds`, () => {
  const result = { violations: [], counts: [] }
  beforeAll(async () => {
    for (const [first, runs] of RUNS.entries()) {
      for await (const { seed, world } of worlds(runs, simulate, first)) {
        result.violations.push(...world.violations.map((violation) => ({ seed, ...violation })))
        result.counts.push(...Object.entries(world.counts))
      }
    }
  }, TIME_LIMIT)

  it("break no invariant", () => {
    expect(result.violations).toEqual([])
  })

  it.each([
    "runs without faults",
    "ended whole",
    "ended StreamError",
    "ended ConnectionError",
    "ended DownError",
    "ended TimeoutError",
    "ended DownError GoAway",
    "unprocessed",
    "replays",
    "interrupted",
    "cancels",
    "shutdown",
    "peer drop",
    "peer stall",
    "peer goes silent",
    "process stalls",
    "input waits out a stall",
    "recovered after a timeout",
    "peer answers early",
    "peer refuses a stream",
    "peer changes its stream limit",
    "messages read",
    "sends unprocessed",
    "WebSocket ended cleanly",
    "WebSocket Down",
    "compressed bodies",
    "compressed messages from the client",
    "compressed messages to the client",
    "proxy hops connect2",
    "proxy hops socks5h",
    "proxy hops forward",
    "ended ConnectionError Proxy",
    "pushes taken",
    "redirects",
    "attempts after the first",
    "middleware retries a response",
    "middleware drops and answers",
    "middleware wraps the Stream",
    "attemptMiddleware retries an error",
    "attemptMiddleware answers",
    "attemptMiddleware sends another request",
    "replica dead",
    "replica hangs",
    "replica flaps",
    "replica leaves",
    "replicas found ejected",
    "fleets that recovered",
    "hedges or replays that arrived",
    "ended ConnectionError Limit",
    "sockets that reach maxTotalConnections",
    "requests on dead sockets",
    "uploads that share a slow connection",
    "whole through fetch",
    "whole through Layer",
    "ended TimeoutError Deadline",
    "outage hangs",
    "outage throttles",
    "calls answered after an outage",
    "deadlines under steady arrivals",
    "answers from the cache",
    "tokens granted",
    "tokens refused",
    "spans that reach the rate limit",
    "pauses asked for",
    "event streams resumed",
    "comparisons of",
    "answers under overload",
    "WebSocket readers forEach",
    "WebSocket readers receive",
    "WebSocket calls answered",
    "WebSocket calls lost",
    "WebSocket calls unprocessed",
    "awaitUp gave a socket",
    "subscriptions on a later socket"
  ])("reach the outcome: %s", (outcome) => {
    const matching = result.counts.filter(([name]) => name.startsWith(outcome))
    expect(matching.reduce((sum, [, count]) => sum + count, 0)).toBeGreaterThanOrEqual(5)
  })
})

const eachScenario = SCENARIOS.map(([name], seed) => ({ name, seed }))

it.each(eachScenario)(
  "a seed tells the same story twice: $name",
  async ({ seed }) => {
    const stories = [[], []]
    for (const story of stories) await simulate(seed, (line) => story.push(line))
    expect(stories[0].length).toBeGreaterThan(3)
    expect(stories[1]).toEqual(stories[0])
  },
  TIME_LIMIT
)

it.effect.each(eachScenario)(
  "the invariants hold on TestClock: $name",
  ({ seed }) => Effect.map(simulateOnTestClock(seed), (world) => expect(world.violations).toEqual([])),
  TIME_LIMIT
)

const firstToShow = async ({ scenario, invariant, symptom, during }) => {
  const first = SCENARIOS.findIndex(([name]) => name === scenario)
  const run = (seed) => during(() => simulate(seed))
  for await (const { seed, world } of worlds(2000, run, first)) {
    if (world.violations.some((it) => it.invariant === invariant && symptom.test(it.what))) return seed
  }
}

const eachBug = Object.entries(BUGS).flatMap(([scenario, bugs]) => bugs.map((bug) => ({ ...bug, scenario })))

it.for(eachBug)("a deliberate bug is caught: $name", { timeout: TIME_LIMIT }, async (bug, { annotate }) => {
  const seed = await firstToShow(bug)
  expect(seed).toBeDefined()
  expect((await simulate(seed)).violations).toEqual([])
  await annotate(`caught by seed ${seed}`)
})
