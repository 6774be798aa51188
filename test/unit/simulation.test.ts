import { beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { BUGS } from "../simulation/bugs.js"
import { SCENARIOS, simulate, simulateMany, simulateOnTestClock } from "../simulation/simulate.js"

const SEEDS = 500

describe(`${SEEDS} seeds`, () => {
  let result: ReturnType<typeof simulateMany>
  beforeAll(() => {
    result = simulateMany(0, SEEDS)
  })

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
    "WebSocket Down"
  ])("reach the outcome: %s", (outcome) => {
    const matching = Object.entries(result.counts).filter(([name]) => name.startsWith(outcome))
    expect(matching.reduce((sum, [, count]) => sum + count, 0)).toBeGreaterThanOrEqual(5)
  })
})

const eachScenario = SCENARIOS.map(([name], seed) => ({ name, seed }))

it.each(eachScenario)("a seed tells the same story twice: $name", ({ seed }) => {
  const stories = [[], []]
  for (const story of stories) simulate(seed, (line) => story.push(line))
  expect(stories[0].length).toBeGreaterThan(3)
  expect(stories[1]).toEqual(stories[0])
})

it.effect.each(eachScenario)("the invariants hold on TestClock: $name", ({ seed }) =>
  Effect.map(simulateOnTestClock(seed), (world) => expect(world.violations).toEqual([]))
)

it.for(BUGS)("a deliberate bug is caught: $name", async ({ invariant, symptom, during }, { annotate }) => {
  const shows = (seed) => simulate(seed).violations.some((it) => it.invariant === invariant && symptom.test(it.what))
  const seed = during(() => Array.from({ length: 1000 }, (_, seed) => seed).find(shows))
  expect(seed).toBeDefined()
  expect(simulate(seed).violations).toEqual([])
  await annotate(`caught by seed ${seed}`)
})
