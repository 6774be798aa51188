/** Effect 4's http and socket modules are unstable. Whatever goes missing from one must break only what uses it. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { linkedApp } from "./apps.js"
import { run } from "./run.js"

const PROGRAM = `
import { Effect, Layer, Stream } from "effect"
import { HttpClient } from "effect/http"
import { GunHttpClient, Pool, Sse } from "effect-gun/v4"
import "effect-gun/v4/http1"
import "effect-gun/v4/http2"
import { NodeGun } from "effect-gun/v4/node"
import { MockSocket } from "effect-gun/v4/testing"
import { WebSocket } from "effect-gun/v4/ws"

const network = Layer.provide(NodeGun.layerWithoutSocket, MockSocket.layerRoutes({
  "/": "page",
  "/feed": { status: 404 },
  "/socket": { webSocket: (peer) => Effect.andThen(peer.send("message"), peer.closed) }
}))
const onPool = (use) => Effect.flatMap(Pool.make({ baseUrl: "http://example.test" }), use)
const text = (request) => Effect.flatMap(request, (response) => response.text)
const open = WebSocket.connect("ws://example.test/socket")

const uses = {
  pool: () => onPool((pool) => text(pool.get("/"))),
  events: () => onPool((pool) =>
    Effect.map(Effect.flip(Stream.runDrain(Sse.reconnecting((headers) => pool.get("/feed", { headers })))), (error) => error.status)),
  webSocket: () => Effect.flatMap(open, (socket) => socket.receive),
  httpAdapter: () => Effect.provide(text(HttpClient.get("http://example.test/")), GunHttpClient.layer()),
  socketAdapter: () => Effect.gen(function* () {
    const { pull } = yield* (yield* WebSocket.toSocket(open)).reader
    return (yield* pull)[0]
  })
}
const results = {}
for (const [name, use] of Object.entries(uses)) {
  results[name] = await Effect.runPromise(Effect.provide(Effect.scoped(Effect.suspend(use)), network)).catch(() => "broken")
}
console.log(JSON.stringify(results))
`

const WORKING = { pool: "page", events: 404, webSocket: "message", httpAdapter: "page", socketAdapter: "message" }

/** Makes every module in one of Effect's folders look empty to the package, and to nothing else. */
const empty = (app, folder) => {
  const code = join(app, "node_modules/effect-gun/dist/code/v4")
  for (const name of readdirSync(code)) {
    const text = readFileSync(join(code, name), "utf8")
    writeFileSync(join(code, name), text.replace(new RegExp(`(?<=from ')effect/${folder}/\\w+`, "g"), "./empty.js"))
  }
  writeFileSync(join(code, "empty.js"), "export {}")
}

it.each([
  ["http", "httpAdapter"],
  ["socket", "socketAdapter"]
])("with no exports in effect/%s, every entry loads and only its adapter fails", async (folder, adapter) => {
  const app = await linkedApp(4)
  empty(app, folder)
  writeFileSync(join(app, "main.js"), PROGRAM)
  expect(JSON.parse(await run(process.execPath, ["main.js"], app))).toEqual({ ...WORKING, [adapter]: "broken" })
})
