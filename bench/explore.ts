/** The table of `MockSocket.explore`: how long a test of five requests takes, from a cold start. It needs no server. */
import { execFile } from "node:child_process"
import { join, resolve } from "node:path"
import { promisify } from "node:util"
import { appFor, ROOT } from "./app.js"
import { onCore } from "./measure.js"
import { line, median } from "./report.js"
import { pairsOf } from "./results.js"

export const EXPLORE_ROWS = [
  ["1", "every single fault, HTTP/1.1", { alpn: "http/1.1", maxFaults: 1 }],
  ["1-h2", "every single fault, HTTP/2", { alpn: "h2", maxFaults: 1 }],
  ["2", "those and every pair, HTTP/1.1", { alpn: "http/1.1", maxFaults: 2 }],
  ["2-h2", "those and every pair, HTTP/2", { alpn: "h2", maxFaults: 2 }]
].map(([id, name, job]) => ({ section: "explore", id: `explore-${id}`, name, job }))

const VERSIONS = ["3", "4"]

const measureCell = async (row, effect: number, flags) => {
  const { node, worker } = appFor({ checkout: resolve(flags.build ?? ROOT), effect, node24: flags.node24 })
  const [command, ...args] = [...onCore(1), node, join(worker, "../clients/explore.js"), JSON.stringify(row.job)]
  return JSON.parse((await promisify(execFile)(command, args, { timeout: 300_000 })).stdout)
}

const show = (pairs) => `${median(pairs.map(({ seconds }) => seconds)).toFixed(2)} s, ${pairs[0].runs} runs`

/** Gives a result for each cell, and tells `onRow` of those so far. */
export const measureExplore = async (rows, flags, setting: string, onRow) => {
  const results = []
  for (const row of rows) {
    for (const variant of flags.effect?.split(",") ?? VERSIONS) {
      const pairs = []
      while (pairs.length < Number(flags.pairs ?? 3)) pairs.push(await measureCell(row, Number(variant), flags))
      console.error(`${row.id} ${variant}: ${show(pairs)}`)
      results.push({ row: row.id, variant, setting, pairs })
    }
    onRow(results)
  }
  return results
}

export const reportExplore = (results): string => {
  const rows = EXPLORE_ROWS.filter(({ id }) => results.some(({ row }) => row === id))
  if (rows.length === 0) return ""
  const head = ["exploring a test of five requests", ...VERSIONS.map((id) => `Effect ${id}`)]
  const cellsOf = (row) =>
    VERSIONS.map((id) => pairsOf(results, row, { id })).map((pairs) => (pairs ? show(pairs) : ""))
  return [head, head.map(() => "---"), ...rows.map((row) => [row.name, ...cellsOf(row)])].map(line).join("\n")
}
