/**
 * The fleet rows: five replicas under a steady load, of which the first falls ill. Every client has servers of its own,
 * and shares one core with them. Two run at a time.
 */
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { freePorts, startProcess, tempFolder } from "../test/support/process.js"
import { check } from "./content.js"
import { onCore, runClient, startServer } from "./processes.js"

const REPLICAS = 5
const LOAD = { rate: 400, warmUp: 600, count: 1200 }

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

const measureOne = async (job, core: number) => {
  const [control, proxy, ...ports] = await freePorts(REPLICAS + 2)
  const endpoints = ports.map(local)
  const folder = tempFolder()
  const running = []
  try {
    running.push(await startServer("fleetServer.js", [control, ...ports], core))
    if (job.client === "proxied") {
      const config = join(folder.path, "haproxy.cfg")
      writeFileSync(config, haproxyConfig(local(proxy), endpoints))
      running.push(await startProcess([...onCore(core), "haproxy", "-db", "-f", config], proxy))
    }
    const addresses = { endpoints, control: local(control), proxy: local(proxy) }
    const figures = await runClient("fleetLoad.js", { ...job, ...LOAD, ...addresses }, core)
    check(figures.postsTwice === 0, `${job.client} sent a POST twice`)
    return figures
  } finally {
    for (const each of running) await each.stop()
    folder.remove()
  }
}

const measure = async (jobs) => {
  const figures = []
  const waiting = jobs.entries()
  const work = async (core: number) => {
    for (const [at, job] of waiting) figures[at] = await measureOne(job, core)
  }
  await Promise.all([0, 1].map(work))
  return figures
}

export const FLEET_ROWS = Object.entries({
  500: "one answers 500 at once",
  503: "one answers 503",
  dead: "one is dead",
  slow: "one is 30 times slower",
  hangs: "one hangs",
  tail: "3% are slow",
  "all-503": "all answer 503"
}).map(([illness, name]) => ({
  id: `fleet-${illness}`,
  name,
  sides: {
    ours: { illness, client: "gun" },
    undici: { illness, client: "undici" },
    haproxy: { illness, client: "proxied" }
  },
  effects: [3, 4],
  measure
}))
