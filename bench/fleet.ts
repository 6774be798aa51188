/**
 * The fleet table: five replicas under a steady load, of which the first falls ill. Every cell has servers of its own,
 * and shares one core with them. Two cells run at a time.
 */
import { execFile } from "node:child_process"
import { writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { freePorts, startProcess, tempFolder } from "../test/support/process.js"
import { appFor, ROOT } from "./app.js"
import { onCore } from "./measure.js"
import { line, median } from "./report.js"

const REPLICAS = 5
const LOAD = { rate: 400, warmUp: 1000, count: 2800 }

/** Each is given our figures and the best of the peers', and gives whether its target is met. */
const keepsUp = (ours, best) => ours.failed <= best.failed + 3 && ours.p99 <= best.p99 + 15
/** A 500 is not retried, so the five that eject a replica are lost, and the few that were on their way. */
const isContained = (ours, best) => ours.failed <= 10 && ours.p99 <= best.p99 + 15
const cutsTail = (ours, best) => ours.p99 <= best.p99 / 3
const sparesServers = (ours) => ours.load <= 1.3

export const FLEET_ROWS = [
  ["dead", "one replica is dead", [keepsUp]],
  ["503", "one answers 503", [keepsUp]],
  ["500", "one answers 500 at once", [isContained]],
  ["slow", "one is 30 times slower", [keepsUp, cutsTail]],
  ["hangs", "one hangs", [keepsUp]],
  ["tail", "3% of GETs take 300 ms", [cutsTail]],
  ["all-503", "all five answer 503", [sparesServers]]
].map(([illness, name, targets]) => ({ section: "fleet", id: `fleet-${illness}`, illness, name, targets }))

const SIDES = [
  { id: "3", name: "Effect 3", client: "gun", effect: 3 },
  { id: "4", name: "Effect 4", client: "gun", effect: 4 },
  { id: "undici", name: "undici's BalancedPool", client: "undici" },
  { id: "haproxy", name: "HAProxy", client: "proxied" }
]

/** It checks actively and watches real answers too. A POST is repeated only if its connection failed. */
const haproxyConfig = (address: string, endpoints: Array<string>) => `
global
  nbthread 1
  maxconn 4000
defaults
  mode http
  timeout connect 1s
  timeout server 1s
  timeout check 500ms
  timeout client 60s
listen fleet
  bind ${address}
  balance leastconn
  http-reuse always
  retries 2
  option redispatch 1
  retry-on all-retryable-errors
  http-request disable-l7-retry if METH_POST
  option httpchk GET /health
  default-server check inter 1s fastinter 200ms fall 2 rise 2 observe layer7 error-limit 5 on-error mark-down
${endpoints.map((endpoint, at) => `  server replica${at} ${endpoint}`).join("\n")}
`

const local = (port: number) => `127.0.0.1:${port}`

const measureCell = async (row, side, core: number, flags) => {
  const [control, proxy, ...ports] = await freePorts(REPLICAS + 2)
  const endpoints = ports.map(local)
  const script = fileURLToPath(new URL("fleetServer.js", import.meta.url))
  const folder = tempFolder()
  const running = []
  try {
    running.push(
      await startProcess([...onCore(core), process.execPath, script, ...[control, ...ports].map(String)], control)
    )
    if (side.id === "haproxy") {
      const config = join(folder.path, "haproxy.cfg")
      writeFileSync(config, haproxyConfig(local(proxy), endpoints))
      running.push(await startProcess([...onCore(core), "haproxy", "-db", "-f", config], proxy))
    }
    const checkout = side.effect === undefined ? ROOT : resolve(flags.build ?? ROOT)
    const { node, worker } = appFor({ checkout, effect: side.effect, node24: flags.node24 })
    const job = {
      ...{ client: side.client, illness: row.illness, endpoints, control: local(control), proxy: local(proxy) },
      ...{ rate: LOAD.rate, warmUp: Math.ceil(LOAD.warmUp * flags.scale), count: Math.ceil(LOAD.count * flags.scale) }
    }
    const [command, ...args] = [
      ...onCore(core),
      node,
      "--expose-gc",
      join(worker, "../clients/fleetLoad.js"),
      JSON.stringify(job)
    ]
    return JSON.parse((await promisify(execFile)(command, args, { timeout: 120_000 })).stdout)
  } finally {
    for (const each of running) await each.stop()
    folder.remove()
  }
}

const figuresOf = (runs) =>
  Object.fromEntries([
    ...["failed", "p99", "load"].map((key) => [key, median(runs.map((run) => run[key]))]),
    ["postsTwice", Math.max(...runs.map((run) => run.postsTwice))]
  ])

const show = ({ failed, p99, load, postsTwice }) =>
  `${failed} failed, ${p99.toFixed(0)} ms, ${load.toFixed(2)}x, ${postsTwice} twice`

/** Gives a result for each cell, and tells `onRow` of those so far. */
export const measureFleet = async (rows, flags, setting: string, onRow) => {
  const sides = SIDES.filter(({ effect }) => !effect || (flags.effect ?? "3,4").split(",").includes(`${effect}`))
  // Laying an app out blocks this process, so it is done before any cell runs.
  for (const { effect } of sides) appFor({ checkout: resolve(flags.build ?? ROOT), effect, node24: flags.node24 })
  const results = []
  for (const row of rows) {
    const cells = sides.map((side) => ({ row: row.id, variant: side.id, setting, pairs: [] }))
    const waiting = Array.from({ length: Number(flags.pairs ?? 1) }, () => [...sides.entries()]).flat()
    const work = async (core: number) => {
      while (waiting.length > 0) {
        const [at, side] = waiting.shift()
        cells[at].pairs.push(await measureCell(row, side, core, flags))
      }
    }
    await Promise.all([0, 1].map(work))
    for (const { variant, pairs } of cells) console.error(`${row.id} ${variant}: ${show(figuresOf(pairs))}`)
    results.push(...cells)
    onRow(results)
  }
  return results
}

const cellsOf = (results, row) => {
  const figures = SIDES.map(({ id }) => {
    const found = results.find((result) => result.row === row.id && result.variant === id)
    return found && figuresOf(found.pairs)
  })
  const peers = figures.filter((each, at) => each && SIDES[at].effect === undefined)
  const best = Object.fromEntries(["failed", "p99"].map((key) => [key, Math.min(...peers.map((peer) => peer[key]))]))
  return figures.map((each, at) => {
    if (each === undefined) return ""
    if (SIDES[at].effect === undefined) return show(each)
    const isMet = each.postsTwice === 0 && row.targets.every((target) => target(each, best))
    return `${show(each)}<br>target: ${isMet ? "met" : "missed"}`
  })
}

export const reportFleet = (results): string => {
  const rows = FLEET_ROWS.filter(({ id }) => results.some(({ row }) => row === id))
  if (rows.length === 0) return ""
  const head = ["failed requests, p99, load on the servers, POSTs that ran twice", ...SIDES.map(({ name }) => name)]
  return [head, head.map(() => "---"), ...rows.map((row) => [row.name, ...cellsOf(results, row)])].map(line).join("\n")
}
