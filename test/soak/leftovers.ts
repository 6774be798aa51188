/** What a careless program leaves with a pool: `fetch` bodies that it cancels or never reads, and idle sockets. */
import { Effect } from "effect"
import { Pool } from "effect-gun"
import { measure } from "./usage.js"

const MIB = 1024 * 1024
const UPLOADS = 400
const UPLOAD_SIZE = MIB / 4
const MOST_KEPT = 8 * MIB
/** Past the default `maxConnections`. */
const UNREAD = 300
const ORIGINS = 1500
const MOST_IDLE = 512

const held = async () => {
  const { heap, buffers } = await measure()
  return heap + buffers
}

/** The responses and the signals are kept, as a log of them would be. */
const cancelled = async (pool, server) => {
  const kept = []
  const before = await held()
  for (let number = 0; number < UPLOADS; number++) {
    const controller = new AbortController()
    const { signal } = controller
    const response = await pool.fetch(`${server.http}/long`, {
      method: "POST",
      body: Buffer.alloc(UPLOAD_SIZE),
      signal
    })
    if (number % 2 === 0) await response.body.cancel()
    else controller.abort()
    kept.push({ response, signal })
  }
  const growth = (await held()) - before
  console.log(
    `${kept.length} cancelled or aborted fetches of ${UPLOAD_SIZE} bytes hold ${(growth / MIB).toFixed(2)} MiB`
  )
  if (kept.some(({ response }) => response.status !== 200)) return ["a fetch that was to be cancelled got no file"]
  return growth > MOST_KEPT ? ["cancelled fetches are not freed"] : []
}

/** A fetch that waited behind the unread ones would reject at its timeout. */
const unread = async (pool, server) => {
  const responses = []
  while (responses.length < UNREAD) responses.push(await pool.fetch(`${server.http}/file.bin`))
  const { connections } = await Effect.runPromise(pool.stats)
  console.log(`${responses.length} unread fetch bodies hold ${connections} connections`)
  await Promise.all(responses.map(({ body }) => body.cancel()))
  return responses.every(({ status }) => status === 200) ? [] : ["an unread fetch got no file"]
}

const idle = async (pool, server) => {
  const { port } = new URL(server.http)
  const before = await measure()
  for (let number = 0; number < ORIGINS; number++) {
    await (await pool.fetch(`http://host${number}.test:${port}/small`)).text()
  }
  const sockets = (await measure()).descriptors - before.descriptors
  console.log(`${ORIGINS} origins leave ${sockets} idle sockets`)
  return sockets > MOST_IDLE ? ["idle sockets are not bounded"] : []
}

const lookup = (_host, { all }, answer) =>
  all ? answer(null, [{ address: "127.0.0.1", family: 4 }]) : answer(null, "127.0.0.1", 4)

/** Gives the faults. Each habit has a pool of its own, on which nothing expires. */
export const checkLeftovers = (server) =>
  Effect.map(
    Effect.forEach([cancelled, unread, idle], (habit) =>
      Effect.scoped(
        Effect.flatMap(Pool.make({ idleTimeout: false, tcp: { lookup } }), (pool) =>
          Effect.promise(() => habit(pool, server))
        )
      )
    ),
    (faults) => faults.flat()
  )
