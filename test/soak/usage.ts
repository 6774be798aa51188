/** What this process holds. */
import { readdirSync } from "node:fs"
import { json } from "node:stream/consumers"
import { setImmediate as nextTurn } from "node:timers/promises"
import { getHeapSnapshot, setFlagsFromString } from "node:v8"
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

/** Compiled code and V8's records of it go on growing long after the program's own data has settled. */
const NOT_DATA = ["code", "hidden", "native", "synthetic"]

/** The bytes of the heap that are the program's data. It takes a heap snapshot, so it is slow. */
export const measureData = async () => {
  const { snapshot, nodes } = await json(getHeapSnapshot())
  const { node_fields: fields, node_types: types } = snapshot.meta
  const [type, size] = [fields.indexOf("type"), fields.indexOf("self_size")]
  let total = 0
  for (let at = 0; at < nodes.length; at += fields.length) {
    if (!NOT_DATA.includes(types[type][nodes[at + type]])) total += nodes[at + size]
  }
  return total
}
