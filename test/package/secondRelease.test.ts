/** Programs that were written against release 509793d, on today's package. */
import { cpSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { OUTPUTS } from "../fixtures/509793d/outputs.js"
import { compile, forVersion, linkedApp, runTests, VERSIONS } from "./apps.js"
import { expectEveryRecipe, runRecipes } from "./recipes.js"
import { ROOT } from "./run.js"

const RELEASE = join(ROOT, "test/fixtures/509793d")

/** As docs/upgrading.md says, a download now asks again for its last 4 KiB, and this recipe prints that range. */
const CHANGED = { download: /saved 65536 bytes, ending with bytes 28672-65535\/65536$/ }

describe.each(VERSIONS)("on Effect %s", (version) => {
  it("its recipes compile, and print what they did", async () => {
    expectEveryRecipe(await runRecipes(join(RELEASE, "examples"), version), { ...OUTPUTS, ...CHANGED })
  })

  it("its docs' samples compile, and the tests among them pass", async () => {
    const app = await linkedApp(version)
    const files = ["both", `effect${version}`].flatMap((folder) =>
      readdirSync(join(RELEASE, "samples", folder)).map((name) => [
        name,
        forVersion(version, readFileSync(join(RELEASE, "samples", folder, name), "utf8"))
      ])
    )
    expect(await compile(app, Object.fromEntries(files), { types: ["node"] })).toBe("")
    expect(await runTests(app, "out")).toMatch(/Test Files +2 passed/)
  })
})

it("its examples of tests, which are for Effect 3, pass", async () => {
  const app = await linkedApp(3)
  cpSync(join(RELEASE, "examples"), join(app, "examples"), { recursive: true })
  expect(await runTests(app, "examples")).toMatch(/Test Files +3 passed/)
})
