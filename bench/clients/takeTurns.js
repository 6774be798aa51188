// One client of a round: `node takeTurns.js <job as JSON>` does what ../turns.ts asks of it.
import { writeFileSync } from "node:fs"
import { job, perform } from "./load.js"

/** Gives a function that stops the profiler, and writes its file. */
const startProfile = async () => {
  const session = new (await import("node:inspector/promises")).Session()
  session.connect()
  await session.post("Profiler.enable")
  await session.post("Profiler.setSamplingInterval", { interval: 250 })
  await session.post("Profiler.start")
  return async () => writeFileSync(job.profile, JSON.stringify((await session.post("Profiler.stop")).profile))
}

const fewest = job.lanes ?? 1
let count = fewest
let operations = 0
let cpuAtStart
let stopProfile

const commands = {
  // A turn's size comes from the pace of the last one, so that no operation has to read the clock.
  async turn({ millis }) {
    const start = performance.now()
    await perform(count)
    operations += count
    const fitting = Math.round((count * millis) / (performance.now() - start))
    count = Math.max(fewest, Math.min(fitting, count * 4))
  },
  async startCounting() {
    stopProfile = job.profile && (await startProfile())
    operations = 0
    cpuAtStart = process.cpuUsage()
  },
  // The count runs on between turns, so it includes what the collector and the compiler do then.
  async report() {
    const { user, system } = process.cpuUsage(cpuAtStart)
    await stopProfile?.()
    return { value: (user + system) / operations, operations }
  }
}

process.on("message", async (message) => process.send((await commands[message.command](message)) ?? {}))
process.on("disconnect", () => process.exit(1))
process.send({})
