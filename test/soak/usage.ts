/** What this process holds. */
import { readdirSync } from "node:fs"
import { setImmediate as nextTurn } from "node:timers/promises"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"

setFlagsFromString("--expose-gc")
const collect = runInNewContext("gc")

export const measure = async () => {
  // Sockets close, and buffers are freed, a turn after they are let go.
  for (let round = 0; round < 3; round++) {
    await nextTurn()
    collect()
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return { heap: heapUsed, buffers: arrayBuffers, descriptors: readdirSync("/dev/fd").length }
}
