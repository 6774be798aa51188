/** What keeps a process running, on the built package. A timer or socket that is left over makes `run` time out. */
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { h2cServer, httpServer } from "../support/servers.js"
import { run } from "./run.js"

const program = (body) =>
  Effect.promise(() =>
    run(
      process.execPath,
      [
        "--input-type=module",
        "--eval",
        `import { Effect, Schedule, Scope } from "effect"
        import { Connection, Pool } from "effect-gun"
        import { NodeGun } from "effect-gun/node"
        const HOUR = "1 hour"
        Effect.gen(function* () { ${body} }).pipe(Effect.scoped, Effect.provide(NodeGun.layer), Effect.runPromise).then(console.log)`
      ],
      undefined,
      60_000
    )
  )

const slowly = (request, response) => request.url === "/never" || setTimeout(() => response.end("done"), 50)

it.scopedLive("leaving the scope lets the process exit, whatever was in progress", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer(slowly)
    const output = yield* program(`
      const api = yield* Connection.open("${url}", { timeout: HOUR, http1: { keepalive: HOUR } })
      const lookup = (_host, _options, callback) => callback(new Error("no such name"))
      yield* Connection.open("http://down.test", { tcp: { lookup }, retry: Schedule.spaced(HOUR), connectTimeout: HOUR })
      const text = yield* (yield* api.get("/")).text
      yield* api.start({ method: "GET", path: "/never" })
      return text`)
    expect(output).toBe("done\n")
  })
)

it.scopedLive.each([
  ["http1", httpServer],
  ["http2", h2cServer]
])("a %s pool that is never closed holds the process only while it is busy", ([protocol, serve]) =>
  Effect.gen(function* () {
    const { url } = yield* serve(slowly, { keepAliveTimeout: 0 })
    const output = yield* program(`
      const options = { protocols: ["${protocol}"], idleTimeout: HOUR, timeout: HOUR, maxConnections: 1 }
      const pool = yield* Scope.extend(Pool.make(options), yield* Scope.make())
      yield* pool.get("${url}")
      yield* (yield* pool.start({ method: "GET", url: "${url}/never" })).cancel
      return yield* (yield* pool.get("${url}")).text`)
    expect(output).toBe("done\n")
  })
)
