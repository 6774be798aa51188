/** `npm run simulate -- [--count 100000] [--from 0] [--effect 4]`, or `-- --seed 7` for the story of one run. */
import { parseArgs } from "node:util"
import { simulate, simulateMany } from "./simulate.js"

const { values } = parseArgs({
  options: {
    count: { type: "string", default: "100000" },
    from: { type: "string", default: "0" },
    seed: { type: "string" }
  }
})

const whole = (name: string): number => {
  if (/^\d+$/.test(values[name])) return Number(values[name])
  console.error(`--${name} must be a whole number`)
  process.exit(2)
}

const runMany = (first: number, count: number) => {
  const began = performance.now()
  const seconds = () => ((performance.now() - began) / 1000).toFixed(0)
  const { counts, violations } = simulateMany(first, count, (seed, world) => {
    if (world.violations.length > 0) console.log(`seed ${seed}: ${world.violations[0].what}`)
    if ((seed - first + 1) % 10_000 === 0) console.log(`${seed - first + 1} seeds in ${seconds()} s`)
  })
  for (const name of Object.keys(counts).sort()) console.log(String(counts[name]).padStart(9), name)
  console.log(`${count} seeds in ${seconds()} s, ${new Set(violations.map(({ seed }) => seed)).size} failed`)
  return violations
}

const violations =
  values.seed === undefined ? runMany(whole("from"), whole("count")) : simulate(whole("seed"), console.log).violations
process.exitCode = violations.length > 0 ? 1 : 0
