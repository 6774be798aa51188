import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { httpServer } from "../support/servers.js"
import { run } from "./run.js"

it.each([
  ["layerSwap", /^effect-gun: \{ id: 1, name: 'Example' \}$/m],
  ["tokens", /^Typed\neffects\n,\none\ntoken\nat\na\ntime\n\.\n$/],
  ["download", /saved 262144 bytes, ending with bytes 131072-262143/],
  ["sdk", /^Typed\neffects\n,\none\ntoken\nat\na\ntime\n\.\n$/],
  ["typedFeed", /ACME 100.00\nGLOBEX 100.00.*\[Down\].*\[Up\].*ACME 101.00\nINITECH 101.00/s],
  ["websocket", /ACME: 100.*Down.*ACME: 101/s]
])("the example %s runs", async (name, output) => {
  expect(await run("npx", ["tsx", `examples/${name}.ts`])).toMatch(output)
})

it("npm start shows a reconnect, multiplexing, a push and a WebSocket that survives, and exits", async () => {
  expect(await run("npm", ["start"])).toMatch(
    /may have run.*reconnected.*200 \/wait\/.*pushed .*style\.css.*ACME: 101/s
  )
})

it.scopedLive("npm start fetches a URL", () =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((request, response) => response.end(`you asked for ${request.url}`))
    expect(yield* Effect.promise(() => run("npm", ["start", "--silent", "--", `${url}/a?b`]))).toBe(
      "you asked for /a?b"
    )
  })
)
