/** The benchmark's command line. docs/performance.md has the method. */
import { execFileSync } from "node:child_process"
import { mkdirSync, writeFileSync } from "node:fs"
import { cpus } from "node:os"
import { join, resolve } from "node:path"
import { parseArgs } from "node:util"
import { appFor, manifestOf } from "./app.js"
import { drawChart } from "./chart.js"
import { EXPLORE_ROWS, measureExplore, reportExplore } from "./explore.js"
import { FLEET_ROWS, measureFleet, reportFleet } from "./fleet.js"
import { measure, measurePairs, onCore, pinned } from "./measure.js"
import { measureOverload, OVERLOAD_ROWS, reportOverload } from "./overload.js"
import { plan } from "./plan.js"
import { report, summary } from "./report.js"
import { load, save } from "./results.js"
import { ROWS } from "./rows.js"

const USAGE = `npm run bench -- [row or section ...] [options]

  --effect 3|4             one version of Effect
  --reader forEach|stream  one reader, in the rows that have both
  --pairs N                pairs for every row, in place of each row's own number
  --scale X                multiplies the warm-ups and the counts
  --node24                 runs the clients on Node 24, with undici 8
  --build DIR              takes our side from another checkout, which must be built
  --baseline DIR           also runs that checkout's build in each pair, and compares it with ours
  --profile DIR            runs our side alone, once, and writes DIR/<row>-<variant>.cpuprofile
  --load FILE              runs nothing, and reports saved results. Repeat it to merge: the later file wins
  --save FILE              merges the results into a JSON file, after each row
  --chart FILE             draws the CPU rows that have a target, as SVG
  --brief                  leaves only the ratios in the tables, as docs/performance.md has them
  --rates                  adds a table of operations per second

It needs Debian's nginx-light, tinyproxy-bin, microsocks and haproxy.
`

const text = { type: "string" }
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    ...{ effect: text, reader: text, pairs: text, scale: text, build: text, baseline: text, profile: text },
    ...{ load: { ...text, multiple: true }, save: text, chart: text },
    ...{
      node24: { type: "boolean" },
      rates: { type: "boolean" },
      brief: { type: "boolean" },
      help: { type: "boolean" }
    }
  }
})
const flags = { ...values, scale: Number(values.scale ?? 1) }
if (!(flags.scale > 0)) throw new Error("--scale takes a number above 0")
if (!/^[1-9]\d*$/.test(flags.pairs ?? "1")) throw new Error("--pairs takes a whole number above 0")

const settingOf = (job) => {
  const { node, worker } = appFor(job)
  return [
    `Node ${execFileSync(node, ["--version"], { encoding: "utf8" }).trim().slice(1)}`,
    `undici ${manifestOf(join(worker, "../node_modules/undici")).version}`,
    cpus()[0].model.trim(),
    ...(pinned ? [] : ["not pinned"]),
    ...(flags.scale === 1 ? [] : [`counts scaled by ${flags.scale}`])
  ].join(", ")
}

const compare = async (servers, groups) => {
  const results = []
  const setting = settingOf({ node24: flags.node24 })
  for (const comparisons of groups) {
    const start = performance.now()
    const rounds = Number(flags.pairs ?? Math.max(...comparisons.map(({ row }) => row.pairs)))
    const measured = await measurePairs(servers, comparisons, rounds)
    for (const [at, { row, variant }] of comparisons.entries()) {
      results.push({ row: row.id, variant, setting, pairs: measured[at] })
      console.error(`${row.id} ${variant}: ${summary(row, variant, measured[at])}`)
    }
    console.error(`  in ${Math.round((performance.now() - start) / 1000)} s`)
    if (flags.save) save(flags.save, results)
  }
  return results
}

const profile = async (servers, groups) => {
  mkdirSync(flags.profile, { recursive: true })
  for (const { row, variant, jobs } of groups.flat()) {
    const file = resolve(flags.profile, `${row.id}-${variant}.cpuprofile`)
    await measure(servers, { ...jobs.ours, profile: file })
    console.log(file)
  }
}

/** The tables that are not made of pairs, and that start whatever servers they need. */
const OWN_TABLES = [
  { rows: FLEET_ROWS, measure: measureFleet, report: reportFleet },
  { rows: OVERLOAD_ROWS, measure: measureOverload, report: reportOverload },
  { rows: EXPLORE_ROWS, measure: measureExplore, report: reportExplore }
]
const ownRows = OWN_TABLES.flatMap(({ rows }) => rows)

const namesOf = ({ section, id }) => [section, id]
const isAsked = (row) => positionals.length === 0 || namesOf(row).some((name) => positionals.includes(name))
const otherNames = positionals.filter((name) => !ownRows.flatMap(namesOf).includes(name))

// Exiting is what stops the servers, which are in process groups of their own.
process.once("SIGINT", () => process.exit(130))
process.once("SIGTERM", () => process.exit(143))

const run = async (task) => {
  const groups = plan(otherNames, flags)
  const { withServers } = await import("./servers.js")
  return withServers(onCore(0), (servers) => task(servers, groups))
}

const runAll = async () => {
  const all = positionals.length > 0 && otherNames.length === 0 ? [] : await run(compare)
  const keep = (results) => flags.save && save(flags.save, results)
  for (const table of OWN_TABLES.filter(({ rows }) => rows.some(isAsked)))
    all.push(...(await table.measure(table.rows.filter(isAsked), flags, settingOf({ node24: flags.node24 }), keep)))
  return all
}

if (flags.help) {
  console.log(USAGE)
  for (const { section, id, name } of [...ROWS, ...ownRows]) console.log(`${section.padEnd(12)}${id.padEnd(20)}${name}`)
} else if (flags.profile) {
  await run(profile)
} else {
  const results = flags.load ? load(flags.load) : await runAll()
  if (flags.load && flags.save) save(flags.save, results)
  const caption = [...new Set(results.map(({ setting }) => setting))].join("; ")
  const tables = [report(results, flags), ...OWN_TABLES.map((table) => table.report(results))]
  console.log([caption, ...tables].filter(Boolean).join("\n\n"))
  if (flags.chart) writeFileSync(flags.chart, drawChart(results, caption))
}
