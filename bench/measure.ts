/** Runs jobs, each in a fresh process, and pairs their figures. */
import { execFile, spawnSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { availableParallelism } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { appFor } from "./app.js"
import { check, SMALL } from "./content.js"
import { bundle, ONE_GET } from "./oneGet.js"

export const pinned = availableParallelism() > 1 && spawnSync("taskset", ["-c", "1", "true"]).status === 0

export const onCore = (core: number) => (pinned ? ["taskset", "-c", `${core}`] : [])

/** A whole app, with no worker around it: its size in a bundle, or its CPU from start to exit. */
const measureApp = async (job) => {
  const { node, worker } = appFor(job)
  const main = join(worker, `../${job.client}.js`)
  writeFileSync(main, ONE_GET[job.client](job.effect))
  if (job.app === "bundled") return { size: bundle(main).contents.length / 1024 }
  const app = [...onCore(1), node, main, `${job.url}/small`]
  const { stdout, stderr } = await promisify(execFile)("bash", ["-c", 'TIMEFORMAT="%3U %3S"; time "$@"', "-", ...app])
  check(stdout === `${SMALL}\n`, "the app's output")
  const [user, system] = stderr.replaceAll(",", ".").trim().split(/\s/).slice(-2).map(Number)
  return { cpu: (user + system) * 1e6 }
}

export const measure = async (servers, job) => {
  if (job.app) return measureApp(servers.prepare(job))
  const { node, worker } = appFor(job)
  const [command, ...args] = [...onCore(1), node, "--expose-gc", worker, JSON.stringify(servers.prepare(job))]
  const { stdout } = await promisify(execFile)(command, args, { timeout: 300_000 }).catch((error) => {
    throw new Error(`${JSON.stringify(job)} failed (${error.signal ?? error.code}):\n${error.stderr}`)
  })
  servers.verify(job)
  return JSON.parse(stdout)
}

/**
 * Gives the pairs of each comparison. A round runs each distinct job once, so comparisons share their peer's run, and
 * every other round runs backwards.
 */
export const measurePairs = async (servers, comparisons, rounds: number) => {
  const keys = new Set<string>(
    ["ours", "baseline", "peer"].flatMap((side) => comparisons.flatMap(({ jobs }) => JSON.stringify(jobs[side]) ?? []))
  )
  const measured = []
  for (let round = 0; round < rounds; round++) {
    const figures = new Map()
    for (const key of round % 2 === 0 ? keys : [...keys].reverse()) {
      figures.set(key, await measure(servers, JSON.parse(key)))
    }
    measured.push(figures)
  }
  return comparisons.map(({ jobs }) =>
    measured.map((figures) =>
      Object.fromEntries(Object.entries(jobs).map(([side, job]) => [side, figures.get(JSON.stringify(job))]))
    )
  )
}
