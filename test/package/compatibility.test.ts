/** Programs that were written against release f2301cc, on today's package. */
import { cpSync } from "node:fs"
import { join } from "node:path"
import { beforeAll, expect, it } from "vitest"
import { compile, linkedApp, runTests } from "./apps.js"
import { ROOT, run } from "./run.js"

let app: string
let errors: string

beforeAll(async () => {
  app = await linkedApp(3)
  cpSync(join(ROOT, "test/fixtures/f2301cc"), app, { recursive: true })
  errors = await compile(app, {}, { types: ["node"] }).catch(String)
})

it("its examples and its docs' samples compile", () => {
  expect(errors).toBe("")
})

it.each([
  ["layerSwap", /^effect-gun: \{ id: 1, name: 'Example' \}$/m],
  ["tokens", /^Typed\neffects\n,\none\ntoken\nat\na\ntime\n\.\n$/],
  ["download", /100%\nsaved 33554432 bytes/],
  ["websocket", /ACME: 100.*Down.*ACME: 101/s],
  ["tour", /may have run.*reconnected.*200 \/wait\/.*pushed .*style\.css.*ACME: 101/s]
])("its example %s runs", async (name, output) => {
  expect(await run(process.execPath, [`out/examples/${name}.js`], app)).toMatch(output)
})

it("its example of a test passes", async () => {
  expect(await runTests(app, "examples")).toMatch(/Tests +2 passed/)
})
