/** `npm run soak -- [count] [--effect 4]`: mixed requests to an nginx that keeps being killed. It exits with 1 on any fault. */
import { Effect, Exit } from "effect"
import { NodeGun } from "effect-gun/node"
import { seeded } from "../support/seeded.js"
import { scoped } from "../support/site.js"
import { openClients } from "./clients.js"
import { Ledger } from "./ledger.js"
import { checkLeftovers } from "./leftovers.js"
import { MIX } from "./requests.js"
import { startServer } from "./server.js"
import { measure, measureData } from "./usage.js"

const COUNT = Number(process.argv[2] ?? 1_000_000)
if (!Number.isInteger(COUNT) || COUNT < 10_000) throw new Error("the count must be a whole number, 10000 or more")

/** V8 is still compiling the rarer paths after 100,000 requests, and the baseline has not settled until then. */
const WARM_UP = 200_000
const ROUNDS = 5
const WORKERS_PER_CLIENT = 16
const KILL_EVERY = 5000
const MIB = 1024 * 1024
const MOST_GROWTH = { heap: 2 * MIB, data: MIB / 4, buffers: 2 * MIB, descriptors: 0 }
const MOST_SECONDS = 300 + COUNT / 500

const random = seeded(1)
const mib = (bytes: number) => `${(bytes / MIB).toFixed(2)} MiB`

const restart = (server) => server.kill().then(server.start)

/** Sends the requests from `first` up to `end`, and gives the number of kills among them. */
const load = (server, clients, ledger: Ledger, first: number, end: number) =>
  Effect.gen(function* () {
    let next = first
    let kills = 0
    let restarts = Promise.resolve()
    const worker = (client) =>
      Effect.gen(function* () {
        while (next < end) {
          const id = next++
          if (id % KILL_EVERY === KILL_EVERY / 2) {
            kills++
            restarts = restarts.then(() => restart(server))
            yield* Effect.promise(() => restarts)
          }
          const exit = yield* Effect.exit(random.pick(MIX)(client, id, random))
          ledger.record(id, client.name, exit)
          // A pool fails at once while the server is down, which would use up the count on refusals.
          if (Exit.isFailure(exit)) yield* Effect.sleep("5 millis")
        }
      })
    const workers = clients.flatMap((client) => Array(WORKERS_PER_CLIENT).fill(worker(client)))
    yield* Effect.all(workers, { concurrency: "unbounded" })
    return kills
  })

/** Measures with every client in a known state: after a restart, each connection has one socket and each pool none. */
const checkpoint = (server, clients, label: string) =>
  Effect.gen(function* () {
    yield* Effect.promise(() => restart(server))
    for (const { name, isAtRest } of clients) {
      for (let waited = 0; !(yield* isAtRest); waited += 10) {
        if (waited > 30_000) return yield* Effect.fail(new Error(`${name} did not come to rest`))
        yield* Effect.sleep("10 millis")
      }
    }
    const usage = yield* Effect.promise(measure)
    console.log(`${label}: heap ${mib(usage.heap)}, buffers ${mib(usage.buffers)}, ${usage.descriptors} descriptors`)
    return usage
  })

const exercise = (server) =>
  Effect.gen(function* () {
    const clients = yield* openClients(server)
    const warmUp = new Ledger(WARM_UP)
    const ledger = new Ledger(COUNT)
    yield* load(server, clients, warmUp, 0, WARM_UP)
    const baseline = yield* checkpoint(server, clients, `after a warm-up of ${WARM_UP}`)
    baseline.data = yield* Effect.promise(measureData)

    const began = performance.now()
    let last = baseline
    let kills = 0
    for (let round = 0; round < ROUNDS; round++) {
      const [first, end] = [round, round + 1].map((at) => Math.floor((COUNT * at) / ROUNDS))
      kills += yield* load(server, clients, ledger, first, end)
      last = yield* checkpoint(server, clients, `after ${end}`)
    }
    console.log(`${COUNT} requests, ${kills} kills under load, ${Math.round((performance.now() - began) / 1000)} s`)
    last.data = yield* Effect.promise(measureData)
    console.log(`heap without compiled code: ${mib(baseline.data)} after the warm-up, ${mib(last.data)} at the end`)
    console.table(Object.fromEntries([...ledger.outcomes].sort(([, a], [, b]) => b - a)))
    console.table(Object.fromEntries([...ledger.wholeByClient].sort()))

    const faults = [...warmUp.faults, ...ledger.faults]
    const unaccounted = warmUp.unaccounted + ledger.unaccounted
    if (unaccounted > 0) faults.push(`${unaccounted} requests did not end exactly once`)
    for (const { name } of clients) {
      const whole = ledger.wholeByClient.get(name) ?? 0
      if (whole < COUNT / 1000) faults.push(`${name} got only ${whole} whole responses`)
    }
    for (const [what, most] of Object.entries(MOST_GROWTH)) {
      if (last[what] - baseline[what] > most) faults.push(`${what} grew from ${baseline[what]} to ${last[what]}`)
    }
    return faults
  })

const soak = Effect.gen(function* () {
  const server = yield* scoped(startServer)
  const before = yield* Effect.promise(measure)
  const faults = [...(yield* checkLeftovers(server)), ...(yield* Effect.scoped(exercise(server)))]
  const after = yield* Effect.promise(measure)
  console.log(`descriptors: ${before.descriptors} before the clients opened, ${after.descriptors} after they closed`)
  return after.descriptors > before.descriptors ? [...faults, "the clients left descriptors open"] : faults
})

// Node's own timer, so that the bound holds even if a fiber cannot be interrupted or a socket is left open.
setTimeout(() => {
  console.error(`the soak did not end within ${MOST_SECONDS} s`)
  process.exit(1)
}, MOST_SECONDS * 1000).unref()

const faults = await soak.pipe(Effect.scoped, Effect.provide(NodeGun.layer), Effect.runPromise)
for (const fault of faults) console.error(fault)
console.log(faults.length === 0 ? "passed" : "failed")
process.exitCode = faults.length === 0 ? 0 : 1
