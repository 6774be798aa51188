/** Starts the benchmark's processes, each pinned to a core where the machine allows it. */
import { execFile, spawnSync } from "node:child_process"
import { availableParallelism } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { node24 } from "../scripts/runtimes.js"
import { startProcess } from "../test/support/process.js"
import { appFor } from "./app.js"

export const SERVER_CORE = 0
export const CLIENT_CORE = 1

export const pinned = availableParallelism() > 1 && spawnSync("taskset", ["-c", "1", "true"]).status === 0

export const onCore = (core: number) => (pinned ? ["taskset", "-c", `${core}`] : [])

/** Starts a server of this folder, and waits for it to listen on the port that is its first argument. */
export const startServer = (script: string, args: Array<number>, core = SERVER_CORE) => {
  const file = fileURLToPath(new URL(script, import.meta.url))
  return startProcess([...onCore(core), node24().path, file, ...args.map(String)], args[0])
}

/** The command that runs a script of clients/ in the job's app. */
export const commandFor = (script: string, job, core = CLIENT_CORE) => [
  ...onCore(core),
  ...[node24().path, "--expose-gc", join(appFor(job), "clients", script), JSON.stringify(job)]
]

/** Runs such a script to its end, and gives the figures that it prints. */
export const runClient = async (script: string, job, core = CLIENT_CORE) => {
  const [command, ...args] = commandFor(script, job, core)
  return JSON.parse((await promisify(execFile)(command, args, { timeout: 120_000 })).stdout)
}

/** Makes a row's `measure` from a function that measures one job, for figures that taking turns cannot give. */
export const oneByOne = (measureOne) => async (jobs, flags) => {
  const figures = []
  for (const job of jobs) figures.push(await measureOne(job, flags))
  return figures
}
