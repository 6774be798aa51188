// One cell of the overload table, in a fresh process: `node overload.js <job as JSON>` prints its figures as JSON.
// Requests leave at a fixed rate whatever becomes of the earlier ones, and each has the same limit.
import { setTimeout as sleep } from "node:timers/promises"
import { Effect } from "effect"
import { checkSmall } from "../content.js"
import { importGun } from "./version.js"

const LIMIT = 1000
/** Our default, which undici is given too. Without a limit it would move its whole queue to the server. */
const CONNECTIONS = 128

const clients = {
  gun: async (baseUrl) => {
    const { acquire } = await import("./gunRuntime.js")
    const { Pool } = await importGun()
    const api = await acquire(Pool.make({ ...Pool.recommended, baseUrl, deadline: LIMIT }))
    const read = (response) => Effect.map(response.text, (text) => ({ status: response.status, text }))
    return () => Effect.runPromise(Effect.orElseSucceed(Effect.flatMap(api.get("/"), read), () => undefined))
  },
  undici: async (url) => {
    const { Pool } = await import("undici")
    const pool = new Pool(url, { connections: CONNECTIONS })
    const read = async ({ statusCode, body }) => ({ status: statusCode, text: await body.text() })
    return () =>
      pool
        .request({ method: "GET", path: "/", signal: AbortSignal.timeout(LIMIT) })
        .then(read)
        .catch(() => undefined)
  }
}

const job = JSON.parse(process.argv[2])
const send = await clients[job.client](job.url)

let answered = 0
const perform = async () => {
  const answer = await send()
  if (answer === undefined) return
  checkSmall(answer.status, answer.text)
  answered++
}

/** Gives the answers that reached callers in each second. */
const offerLoad = async (seconds) => {
  const start = performance.now()
  const before = answered
  for (let number = 0; performance.now() - start < seconds * 1000; number++) {
    const due = start + (number * 1000) / job.rate
    // A client that has fallen behind must still get to read its sockets.
    if (performance.now() < due || number % 100 === 0) await sleep(Math.max(due - performance.now(), 0))
    perform()
  }
  return ((answered - before) * 1000) / (performance.now() - start)
}

const heapNow = () => {
  globalThis.gc()
  return process.memoryUsage().heapUsed / 2 ** 20
}

await offerLoad(job.warmUp)
const heapBefore = heapNow()
const share = (await offerLoad(job.seconds)) / job.capacity
console.log(JSON.stringify({ share, heapBefore, heap: heapNow() }))
process.exit(0)
