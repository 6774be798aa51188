// One cell of the fleet table, in a fresh process: `node fleetLoad.js <job as JSON>` prints its figures as JSON.
// Requests leave at a fixed rate whatever becomes of the earlier ones, and each is timed from when it was due.
import { setTimeout as sleep } from "node:timers/promises"
import { checkSmall } from "../content.js"

const POST_EVERY = 5

const job = JSON.parse(process.argv[2])
const send = await (await import("./fleet.js"))[job.client](job)
const command = async (path) => (await fetch(`http://${job.control}${path}`)).json()

// At random, since every fifth request would be in step with a round robin over five replicas.
let seed = 7
let postAt = 0
const methodOf = (number) => {
  if (number % POST_EVERY === 0) {
    seed = (seed * 48_271) % 2_147_483_647
    postAt = seed % POST_EVERY
  }
  return number % POST_EVERY === postAt ? "POST" : "GET"
}

const perform = async (number, folder, due) => {
  const method = methodOf(number)
  const request = { method, path: `/${folder}/${number}`, body: method === "POST" ? '{"amount":1}' : undefined }
  const answer = await send(request).catch(() => undefined)
  const failed = answer?.status !== 200
  if (!failed) checkSmall(answer.status, answer.text)
  return { failed, millis: performance.now() - due }
}

// The first call loads Node's fetch, which must not stall the timed requests.
await command("/tally")
// Otherwise the garbage of loading modules is collected somewhere among them.
globalThis.gc()
const start = performance.now()
const early = []
const counted = []
let isIll = false
for (let number = 0; counted.length < job.count; number++) {
  const due = start + (number * 1000) / job.rate
  while (performance.now() < due) await sleep(due - performance.now())
  if (number === job.warmUp) command(`/ill/${job.illness}`).then(() => (isIll = true))
  if (isIll) counted.push(perform(number, "counted", due))
  else early.push(perform(number, "early", due))
}

await Promise.all(early)
const results = await Promise.all(counted)
const { received, postsTwice } = await command("/tally")
const millis = results.map((result) => result.millis).sort((a, b) => a - b)
const failed = results.filter((result) => result.failed).length
const p99 = millis[Math.floor(job.count * 0.99)]
console.log(JSON.stringify({ failed, p99, load: received / job.count, postsTwice }))
process.exit(0)
