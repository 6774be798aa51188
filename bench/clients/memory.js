// Measures memory in a fresh process: `node memory.js <job as JSON>` prints its figure as JSON.
import { job, perform } from "./load.js"

const retained = async () => {
  for (let round = 0; round < 4; round++) {
    globalThis.gc()
    await new Promise(setImmediate)
  }
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

const figures = {
  /** The KiB that each operation leaves behind. */
  async kept() {
    await perform(job.warmUp)
    const before = await retained()
    await perform(job.count)
    return ((await retained()) - before) / job.count / 1024
  },
  /** The most MiB that are resident during one operation. The system's own mark would include the parent process. */
  async peak() {
    let peak = 0
    setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 10)
    await perform(1)
    return peak / 2 ** 20
  }
}

console.log(JSON.stringify({ value: await figures[job.figure]() }))
process.exit(0)
