/**
 * npm run bench -- [row or section ...] [--pairs N] [--node24] [--chart FILE]
 *
 * It needs Debian's nginx-light, tinyproxy-bin and microsocks. docs/performance.md has the method.
 */
import { execFile, execFileSync, spawnSync } from "node:child_process"
import { readFileSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { availableParallelism, cpus } from "node:os"
import { fileURLToPath } from "node:url"
import { parseArgs, promisify } from "node:util"
import { Effect } from "effect"
import { node24 } from "../scripts/runtimes.js"
import { drawChart } from "./chart.js"
import { line, TABLES } from "./report.js"
import { sections } from "./rows.js"
import { startServers } from "./servers.js"

const { values: flags, positionals: wanted } = parseArgs({
  allowPositionals: true,
  options: { pairs: { type: "string", default: "5" }, node24: { type: "boolean" }, chart: { type: "string" } }
})

// Exiting is what stops the servers, which are in process groups of their own.
process.once("SIGINT", () => process.exit(130))

const runtime = flags.node24 ? node24() : { path: process.execPath, folder: import.meta.url }
const pinned = availableParallelism() > 1 && spawnSync("taskset", ["-c", "1", "true"]).status === 0
const onCore = (core: number) => (pinned ? ["taskset", "-c", `${core}`] : [])
const worker = fileURLToPath(new URL("worker.js", import.meta.url))

const measure = async (row, side: "ours" | "peer") => {
  const [command, ...args] = [...onCore(1), runtime.path, "--expose-gc", worker, JSON.stringify(row[side])]
  const env = { ...process.env, UNDICI_FROM: runtime.folder }
  const { stdout } = await promisify(execFile)(command, args, { env, timeout: 300_000 })
  row.after?.()
  return JSON.parse(stdout)
}

const measurePairs = async (row) => {
  const pairs = []
  for (let at = 0; at < Number(flags.pairs); at++) {
    const pair = {}
    for (const side of at % 2 === 0 ? ["ours", "peer"] : ["peer", "ours"]) pair[side] = await measure(row, side)
    pairs.push(pair)
  }
  return pairs
}

const run = async (servers) => {
  const undici = JSON.parse(readFileSync(createRequire(runtime.folder).resolve("undici/package.json"), "utf8")).version
  const version = execFileSync(runtime.path, ["--version"], { encoding: "utf8" }).trim()
  const caption = `Node ${version.slice(1)}, undici ${undici}, ${cpus()[0].model.trim()}, ${flags.pairs} pairs`
  console.log(`${caption}, ${pinned ? "client and server on different cores" : "not pinned"}`)

  const all = Object.entries(sections(servers))
  const known = all.flatMap(([section, rows]) => [section, ...rows.map((row) => row.id)])
  if (!wanted.every((name) => known.includes(name))) throw new Error(`the rows and sections are: ${known.join(" ")}`)

  for (const [section, rows] of all) {
    const chosen = rows.filter((row) => wanted.length === 0 || wanted.includes(section) || wanted.includes(row.id))
    if (chosen.length === 0) continue
    const { head, cells } = TABLES[section]
    console.log(`\n${line(head)}\n${line(head.map(() => "---"))}`)
    const results = []
    for (const row of chosen) {
      const pairs = await measurePairs(row)
      results.push({ row, pairs })
      console.log(line([row.name, ...cells(row, pairs)]))
    }
    if (section === "cpu" && flags.chart) writeFileSync(flags.chart, drawChart(results, caption))
  }
}

await Effect.runPromise(
  Effect.scoped(Effect.flatMap(startServers(onCore(0)), (servers) => Effect.promise(() => run(servers))))
)
