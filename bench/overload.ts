/** The overload table: more requests than a server can take, each with a limit of 1 s. Client and server have a core each. */
import { execFile } from "node:child_process"
import { join, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { freePorts, startProcess } from "../test/support/process.js"
import { appFor, ROOT } from "./app.js"
import { onCore } from "./measure.js"
import { line, median } from "./report.js"
import { pairsOf } from "./results.js"

/** Requests a second. */
const CAPACITY = 500
/** In seconds. The queue has reached its full length well before the warm-up ends. */
const LOAD = { warmUp: 4, seconds: 10 }

export const OVERLOAD_ROWS = [2, 5].map((times) => ({
  section: "overload",
  id: `overload-${times}`,
  name: `${times} times the server's capacity`,
  times
}))

const SIDES = [
  { id: "3", name: "Effect 3", client: "gun", effect: 3 },
  { id: "4", name: "Effect 4", client: "gun", effect: 4 },
  { id: "undici", name: "undici's Pool", client: "undici" }
]

const measureCell = async (row, { client, effect }, flags) => {
  const { node, worker } = appFor({ checkout: resolve(flags.build ?? ROOT), effect, node24: flags.node24 })
  const [port] = await freePorts(1)
  const script = fileURLToPath(new URL("overloadServer.js", import.meta.url))
  const server = await startProcess([...onCore(0), process.execPath, script, `${port}`, `${CAPACITY}`], port)
  const job = {
    ...{ client, url: `http://127.0.0.1:${port}`, capacity: CAPACITY, rate: CAPACITY * row.times },
    ...{ warmUp: LOAD.warmUp * flags.scale, seconds: LOAD.seconds * flags.scale }
  }
  const [command, ...args] = [...onCore(1), node, "--expose-gc", join(worker, "../clients/overload.js")]
  try {
    return JSON.parse((await promisify(execFile)(command, [...args, JSON.stringify(job)], { timeout: 300_000 })).stdout)
  } finally {
    await server.stop()
  }
}

const figuresOf = (runs) =>
  Object.fromEntries(["share", "earlyHeap", "lateHeap"].map((key) => [key, median(runs.map((run) => run[key]))]))

const show = ({ share, earlyHeap, lateHeap }) =>
  `${(share * 100).toFixed(0)}%, ${earlyHeap.toFixed(0)} to ${lateHeap.toFixed(0)} MiB`

const meetsTarget = ({ share, earlyHeap, lateHeap }) => share >= 0.8 && lateHeap <= earlyHeap * 1.2

/** Gives a result for each cell, and tells `onRow` of those so far. */
export const measureOverload = async (rows, flags, setting: string, onRow) => {
  const sides = SIDES.filter(({ effect }) => !effect || (flags.effect ?? "3,4").split(",").includes(`${effect}`))
  const results = []
  for (const row of rows) {
    for (const side of sides) {
      const pairs = []
      while (pairs.length < Number(flags.pairs ?? 1)) pairs.push(await measureCell(row, side, flags))
      console.error(`${row.id} ${side.id}: ${show(figuresOf(pairs))}`)
      results.push({ row: row.id, variant: side.id, setting, pairs })
    }
    onRow(results)
  }
  return results
}

export const reportOverload = (results): string => {
  const rows = OVERLOAD_ROWS.filter(({ id }) => results.some(({ row }) => row === id))
  if (rows.length === 0) return ""
  const head = ["share of the capacity that reaches callers, heap before and after", ...SIDES.map(({ name }) => name)]
  const cellOf = (row, side) => {
    const pairs = pairsOf(results, row, side)
    if (pairs === undefined) return ""
    const figures = figuresOf(pairs)
    return side.effect ? `${show(figures)}<br>target: ${meetsTarget(figures) ? "met" : "missed"}` : show(figures)
  }
  const body = rows.map((row) => [row.name, ...SIDES.map((side) => cellOf(row, side))])
  return [head, head.map(() => "---"), ...body].map(line).join("\n")
}
