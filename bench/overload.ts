/** The overload rows: more requests than a server can take, each with a limit of 1 s. */
import { freePorts } from "../test/support/process.js"
import { oneByOne, runClient, startServer } from "./processes.js"

/** Requests a second. */
const CAPACITY = 500
/** In seconds. The queue has reached its full length before the warm-up ends. */
const LOAD = { warmUp: 2.5, seconds: 2.5 }

const measure = oneByOne(async (job) => {
  const [port] = await freePorts(1)
  const server = await startServer("overloadServer.js", [port, CAPACITY])
  return runClient("overload.js", { ...job, ...LOAD, url: `http://127.0.0.1:${port}` }).finally(server.stop)
})

export const OVERLOAD_ROWS = [2, 5].map((times) => {
  const load = { capacity: CAPACITY, rate: CAPACITY * times }
  return {
    id: `overload-${times}`,
    name: `${times} times its capacity`,
    sides: { ours: { ...load, client: "gun" }, undici: { ...load, client: "undici" } },
    ...{ effects: [4], isNew: true, measure }
  }
})
