/** `npm run simulate -- [--count 100000] [--from 0] [--only fleet] [--effect 4]`, or `-- --seed 7` for the story of one run. */
import { parseArgs } from "node:util"
import { SCENARIOS, simulate, simulateMany } from "./simulate.js"

const { values } = parseArgs({
  options: {
    count: { type: "string", default: "100000" },
    from: { type: "string", default: "0" },
    only: { type: "string", default: "" },
    seed: { type: "string" }
  }
})

const whole = (name: string): number => {
  if (/^\d+$/.test(values[name])) return Number(values[name])
  console.error(`--${name} must be a whole number`)
  process.exit(2)
}

const runMany = async (first: number, count: number) => {
  if (!SCENARIOS.some(([name]) => name.includes(values.only))) {
    console.error(`--only must be part of one of these: ${SCENARIOS.map(([name]) => name).join("; ")}`)
    process.exit(2)
  }
  const began = performance.now()
  const seconds = () => ((performance.now() - began) / 1000).toFixed(0)
  let done = 0
  const { counts, violations } = await simulateMany(first, count, values.only, (seed, world) => {
    if (world.violations.length > 0) console.log(`seed ${seed}: ${world.violations[0].what}`)
    if (++done % 10_000 === 0) console.log(`${done} seeds in ${seconds()} s`)
  })
  for (const name of Object.keys(counts).sort()) console.log(String(counts[name]).padStart(9), name)
  console.log(`${count} seeds in ${seconds()} s, ${new Set(violations.map(({ seed }) => seed)).size} failed`)
  return violations
}

const violations =
  values.seed === undefined
    ? await runMany(whole("from"), whole("count"))
    : (await simulate(whole("seed"), console.log)).violations
process.exitCode = violations.length > 0 ? 1 : 0
