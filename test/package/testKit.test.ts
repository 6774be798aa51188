/** A user's test of their own app, compiled and run against the packed package. */
import { expect, it } from "vitest"
import { compile, forVersion, linkedApp, VERSIONS } from "./apps.js"
import { run } from "./run.js"

const PROGRAM = `
import { Effect, Layer, Stream } from "effect"
import { Pool, Sse } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"
import { WebSocket } from "effect-gun/ws"

export const makeServer = MockSocket.makeServer(
  {
    "GET /users/:id": ({ params, query }) => ({ json: [params.id, query.get("tab")], delay: "1 millis" }),
    "POST /chat": ({ text }) => Effect.succeed({ events: Stream.make(text, { event: "end", data: "bye" }) }),
    "/feed": { webSocket: (client) => client.echo },
    "/wrong": () => Effect.fail(new Error("an assertion failed"))
  },
  { alpn: "h2", faults: { seed: 1, rate: 1, kinds: ["split"] } }
)

const app = Effect.gen(function* () {
  const pool = yield* Pool.make()
  console.log(yield* (yield* pool.get("https://api.test/users/7?tab=home")).text)
  const events = Sse.events(yield* pool.post("https://api.test/chat", { body: "hi" }))
  yield* Stream.runForEach(events, ({ data }) => Effect.sync(() => console.log(data)))
  const socket = yield* WebSocket.connect("wss://api.test/feed", { compress: true })
  yield* socket.send("echo")
  console.log(yield* socket.receive, socket.compressed)
  yield* Effect.ignore(pool.get("https://api.test/wrong"))
})

const server = await Effect.runPromise(makeServer)
const test = Effect.provide(Effect.scoped(app), Layer.provide(NodeGun.layerWithoutSocket, server.layer))
await Effect.runPromise(test).catch((error) => console.log("failed:", error.message))
`

const EXPLORING = `
import { Effect, Layer } from "effect"
import { HttpCache, Pool } from "effect-gun"
import { NodeGun } from "effect-gun/node"
import { MockSocket } from "effect-gun/testing"

const test = (faults: MockSocket.Faults) =>
  Effect.gen(function* () {
    let payments = 0
    const routes = MockSocket.fromFetch(async () => Response.json(++payments))
    const server = yield* MockSocket.makeServer(routes, { faults })
    const pay = Effect.gen(function* () {
      const pool = yield* Pool.make({ cache: yield* HttpCache.make() })
      yield* Effect.retry(Effect.tryPromise(() => pool.fetch("https://api.test/pay", { method: "POST" })), { times: 1 })
    })
    yield* Effect.provide(Effect.scoped(pay), Layer.provide(NodeGun.layerWithoutSocket, server.layer))
    if (payments > 1) yield* Effect.fail("paid twice")
  })

const finding = await Effect.runPromise(Effect.flip(MockSocket.explore(test, { kinds: ["drop"] })))
const again = await Effect.runPromise(Effect.flip(MockSocket.explore(test, { only: finding.faults })))
console.log(again.reason, again.cause, again.story[1])
`

it.each(VERSIONS)("explore finds a bug on Effect %s, and lets the process exit", async (version) => {
  const app = await linkedApp(version)
  await compile(app, { "main.ts": forVersion(version, EXPLORING) })
  expect(await run(process.execPath, ["out/main.js"], app)).toContain(
    "Failed paid twice connection 1: POST /pay: FAULT: dropped after its handler had run"
  )
})

it.each(VERSIONS)("the test kit works on Effect %s", async (version) => {
  const app = await linkedApp(version)
  await compile(app, { "main.ts": forVersion(version, PROGRAM) })
  expect(await run(process.execPath, ["out/main.js"], app)).toMatch(
    /^\["7","home"\]\nhi\nbye\necho true\n.*GET \/wrong fails the test.*\nfailed: an assertion failed\n$/s
  )
})
