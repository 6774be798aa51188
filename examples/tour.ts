/** `npm start` runs every recipe against local servers, `npm start -- <recipe>` one, and `npm start -- <url>` a GET. */
import { once } from "node:events"
import { Console, Effect } from "effect"
import { Pool, type Response } from "effect-gun"
import { NodeGun } from "effect-gun/node"

const tour = (only: string | undefined) =>
  Effect.gen(function* () {
    const { RECIPES } = yield* Effect.promise(() => import("./support/recipes.js"))
    const chosen = Object.entries(RECIPES).filter(([name]) => only === undefined || name === only)
    if (chosen.length === 0) yield* Effect.fail(new Error(`give a URL, or one of ${Object.keys(RECIPES).join(", ")}`))
    for (const [name, [caption, run]] of chosen) {
      yield* Console.log(`\n# ${caption} (examples/${name}.ts)`)
      yield* Effect.scoped(run())
    }
  })

const print = (bytes: Uint8Array) =>
  Effect.tryPromise(async () => process.stdout.write(bytes) || (await once(process.stdout, "drain")))

const PHASES = ["queue", "dns", "connect", "tls", "send", "wait", "receive", "total"] as const

const whereTheTimeWent = ({ timings, remoteAddress, protocol }: Response): string => {
  const rows = PHASES.map((phase) => `${phase.padEnd(8)}${(timings?.[phase] ?? 0).toFixed(1).padStart(9)} ms`)
  return [`\n${protocol} from ${remoteAddress?.host}, port ${remoteAddress?.port}`, ...rows].join("\n")
}

const fetchUrl = (url: string) =>
  Effect.gen(function* () {
    const pool = yield* Pool.make({ telemetry: { timings: true } })
    const response = yield* pool.get(url)
    yield* Console.error(response.status, response.url)
    yield* response.forEach(print)
    yield* Console.error(whereTheTimeWent(response))
  }).pipe(Effect.scoped)

const fail = (error: unknown): void => {
  process.exitCode = 1
  console.error(String(error))
}

const wanted = process.argv.at(2)
await (wanted?.includes("://") ? fetchUrl(wanted) : tour(wanted)).pipe(
  Effect.match({ onFailure: fail, onSuccess: () => {} }),
  Effect.provide(NodeGun.layer),
  Effect.runPromise
)
