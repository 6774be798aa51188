/** The benchmark's command line. docs/contributing/benchmarks.md has the method. */
import { execFileSync } from "node:child_process"
import { mkdirSync } from "node:fs"
import { cpus } from "node:os"
import { join } from "node:path"
import { parseArgs } from "node:util"
import { node24 } from "../scripts/runtimes.js"
import { appFor, manifestOf, ROOT } from "./app.js"
import { plan } from "./plan.js"
import { pinned } from "./processes.js"
import { covers, publish } from "./publish.js"
import { details, TABLES, table } from "./report.js"
import { buildOf, load, save } from "./results.js"
import { ROWS } from "./rows.js"
import { startServers } from "./servers.js"
import { inTurns, TURNS } from "./turns.js"

const USAGE = `npm run bench -- [row or section ...] [options]

  --effect 3|4|3,4  the versions of Effect, in place of each row's own
  --pairs N         fresh pairs for each row, in place of 3
  --turns N         turns to warm up, and turns counted, in place of ${TURNS}
  --build DIR       takes our side from another checkout, which must be built
  --baseline DIR    adds a built checkout or an installed package to each round, and compares it with ours
  --profile DIR     runs our side alone, and writes its counted turns to DIR/<row>-<version>.cpuprofile
  --save FILE       saves each row's result, and skips the rows that the file has for this build
  --publish FILE    runs nothing, and writes the saved results into docs/performance.md and the README

It needs Debian's nginx-light, and haproxy for the fleet.
`

const text = { type: "string" }
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    ...{ effect: text, pairs: text, turns: text, build: text, baseline: text, profile: text },
    ...{ save: text, publish: text, help: { type: "boolean" } }
  }
})

const countOf = (name: string) => {
  if (!/^[1-9]\d*$/.test(values[name] ?? "1")) throw new Error(`--${name} takes a whole number above 0`)
  return values[name] && Number(values[name])
}
if (!/^(3|4|3,4)$/.test(values.effect ?? "4")) throw new Error("--effect takes 3, 4 or 3,4")
if (values.profile && values.save) throw new Error("--save cannot go with --profile, which slows what it measures")
const effects = values.effect?.split(",").map(Number)
const flags = { ...values, effects, pairs: countOf("pairs"), turns: countOf("turns") ?? TURNS }

const describeSetting = () => {
  const node = execFileSync(node24().path, ["--version"], { encoding: "utf8" }).trim().slice(1)
  const undici = manifestOf(join(node24().folder, "node_modules/undici")).version
  const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}${pinned ? "" : ", not pinned"}`
  const trial = flags.turns < TURNS ? " **These figures are from a shortened trial: do not rely on them.**" : ""
  return `Measured on Node ${node} with undici ${undici}, on ${machine}.${trial}`
}

/** Gives the rounds of each row. A round runs each distinct job once, and every other round goes backwards. */
const measureGroup = async (servers, rows) => {
  const [{ measure = inTurns, rounds }] = rows
  const keys = [...new Set(rows.flatMap(({ jobs }) => Object.values(jobs).map((job) => JSON.stringify(job))))]
  const measured = []
  for (let round = 0; round < rounds; round++, keys.reverse()) {
    const jobs = keys.map((key) => servers.prepare(JSON.parse(key)))
    const figures = await measure(jobs, flags)
    jobs.forEach(servers.verify)
    measured.push(new Map(keys.map((key, at) => [key, figures[at]])))
  }
  const pick = (jobs, round) =>
    Object.fromEntries(Object.entries(jobs).map(([name, job]) => [name, round.get(JSON.stringify(job))]))
  return rows.map(({ jobs }) => measured.map((round) => pick(jobs, round)))
}

const run = async () => {
  const results = load(flags.save)
  const origin = { setting: describeSetting(), build: buildOf(flags.build ?? ROOT) }
  const isSaved = (row) =>
    covers(results[row.id], row) && Object.keys(origin).every((key) => results[row.id][key] === origin[key])
  const groups = plan(positionals, flags).filter((rows) => !rows.every(isSaved))
  // The builds are copied now, so that building again does not change a run that is under way.
  for (const { jobs } of groups.flat()) Object.values(jobs).forEach(appFor)
  if (flags.profile) mkdirSync(flags.profile, { recursive: true })

  const servers = await startServers()
  for (const rows of groups) {
    const start = performance.now()
    // One row's failure does not cost a long run its other rows.
    const measured = await measureGroup(servers, rows).catch((error) => {
      console.error(`${rows[0].id} FAILED: ${error.message}`)
      process.exitCode = 1
      return []
    })
    for (const [at, rounds] of measured.entries()) {
      results[rows[at].id] = { ...origin, rounds }
      console.error(details(rows[at], rounds).join("\n"))
    }
    console.error(`  in ${Math.round((performance.now() - start) / 1000)} s`)
    if (flags.save) save(flags.save, results)
  }
  await servers.stop()

  const { headlines: _, ...tables } = TABLES
  const report = () => [origin.setting, ...Object.values(tables).map((each) => table(results, each))]
  console.log(flags.profile ? `The profiles are in ${flags.profile}.` : report().filter(Boolean).join("\n\n"))
}

// Exiting is what stops the servers, which are in process groups of their own.
process.once("SIGINT", () => process.exit(130))
process.once("SIGTERM", () => process.exit(143))

if (flags.help) {
  console.log(USAGE)
  for (const { section, id, name } of ROWS) console.log(`${section.padEnd(12)}${id.padEnd(20)}${name}`)
} else if (flags.publish) {
  publish(load(flags.publish))
} else {
  await run()
}
