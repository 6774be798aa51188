/** Measures the app that makes one GET, with nothing of the benchmark's around it. */
import { execFile } from "node:child_process"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { node24 } from "../scripts/runtimes.js"
import { appFor } from "./app.js"
import { check, SMALL, SMALL_PATH } from "./content.js"
import { bundle, ONE_GET } from "./oneGet.js"
import { CLIENT_CORE, onCore, oneByOne } from "./processes.js"

const write = (job) => {
  const main = join(appFor(job), `${job.client}.js`)
  writeFileSync(main, ONE_GET[job.client](job.effect))
  return main
}

/** In KiB. */
export const bundleSize = oneByOne((job) => ({ value: bundle(write(job)).contents.length / 1024 }))

/** In ms of CPU. */
export const startToExit = oneByOne(async (job) => {
  const app = [...onCore(CLIENT_CORE), node24().path, write(job), job.url + SMALL_PATH]
  const { stdout, stderr } = await promisify(execFile)("bash", ["-c", 'TIMEFORMAT="%3U %3S"; time "$@"', "-", ...app])
  check(stdout === `${SMALL}\n`, "the app's output")
  const [user, system] = stderr.replaceAll(",", ".").trim().split(/\s/).slice(-2).map(Number)
  return { value: (user + system) * 1000 }
})
