// One measurement in a fresh process: `node worker.js <job as JSON>` prints its figures as JSON.
// A client gives `run(count, lap)`, which performs and verifies `count` operations, and calls `lap` after each.
import { writeFileSync } from "node:fs"

const job = JSON.parse(process.argv[2])
const [file, name] = job.client.split(".")
const open = (await import(`./clients/${file}.js`))[name]

const retained = async () => {
  for (let round = 0; round < 4; round++) {
    globalThis.gc()
    await new Promise(setImmediate)
  }
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

/** Gives a function that tells the longest time, in ms, for which a 1 ms timer has been kept waiting. */
const watchLoop = () => {
  let last = performance.now()
  let longest = 0
  const look = () => {
    const now = performance.now()
    longest = Math.max(longest, now - last)
    last = now
    return longest
  }
  setInterval(look, 1)
  return look
}

/** Gives a function that stops the profiler, and writes its file. */
const startProfile = async () => {
  const session = new (await import("node:inspector/promises")).Session()
  session.connect()
  await session.post("Profiler.enable")
  await session.post("Profiler.setSamplingInterval", { interval: 250 })
  await session.post("Profiler.start")
  return async () => writeFileSync(job.profile, JSON.stringify((await session.post("Profiler.stop")).profile))
}

const measure = async () => {
  const run = await open(job)
  const laps = new Float64Array(job.latency ? job.count : 0)
  let done = 0
  let last = 0
  const lap = job.latency
    ? () => {
        const now = performance.now()
        laps[done++] = now - last
        last = now
      }
    : () => done++

  if (job.warmUp > 0) await run(job.warmUp, lap)
  const before = job.memory ? await retained() : 0
  done = 0
  // The system's own high-water mark would include the process that started this one.
  const resident = []
  if (job.slow) setInterval(() => resident.push(process.memoryUsage.rss() / 2 ** 20), 10)
  const stopProfile = job.profile && (await startProfile())
  const longestDelay = job.stall && watchLoop()
  const cpu = process.cpuUsage()
  const start = performance.now()
  last = start
  await run(job.count, lap)
  const seconds = (performance.now() - start) / 1000
  const { user, system } = process.cpuUsage(cpu)
  const stall = longestDelay?.()
  await stopProfile?.()
  if (done !== job.count) throw new Error(`${done} of ${job.count} operations were done`)

  laps.sort()
  return {
    cpu: (user + system) / job.count,
    rate: job.count / seconds,
    stall,
    ...(job.latency && { median: laps[job.count >> 1] * 1000, p99: laps[Math.floor(job.count * 0.99)] * 1000 }),
    retained: job.memory ? ((await retained()) - before) / job.count / 1024 : undefined,
    ...(job.slow && { earlyPeak: Math.max(...resident.slice(0, resident.length / 4)), peak: Math.max(...resident) })
  }
}

console.log(JSON.stringify(await measure()))
process.exit(0)
