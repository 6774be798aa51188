/** The types of the packed package, in the programs that users write. The files in types/ are compiled and never run. */
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { oldTypeScript } from "../../scripts/runtimes.js"
import { compile, forVersion, linkedApp, VERSIONS } from "./apps.js"
import { readExports } from "./exports.js"

const FOLDER = join(import.meta.dirname, "types")

const programsFor = (version) =>
  readdirSync(FOLDER).map((name) => [name, forVersion(version, readFileSync(join(FOLDER, name), "utf8"))])

/** For each value, a file that imports nothing else and exports it again, so that its whole type must be named. */
const reexports = (app, version) =>
  readExports(app, version)
    .exported.filter(({ isValue }) => isValue)
    .map(({ entry, path }) => [
      `export-${entry.replaceAll("/", "-")}-${path}.ts`,
      `import { ${path.split(".")[0]} } from "${entry}"\nexport const value = [${path}]\n`
    ])

it.each(VERSIONS)(
  "on Effect %s, generic functions infer exact types, and every value can be exported",
  async (version) => {
    const app = await linkedApp(version)
    const exporters = reexports(app, version)
    expect(exporters.length).toBeGreaterThan(30)
    expect(await compile(app, Object.fromEntries([...programsFor(version), ...exporters]), { types: [] })).toBe("")
  }
)

it.each(VERSIONS)("on Effect %s, the standard class is a `typeof WebSocket` by Node's types too", async (version) => {
  const programs = ["standard.ts", "exactly.ts"].map((name) => [
    name,
    forVersion(version, readFileSync(join(FOLDER, name), "utf8"))
  ])
  const options = { types: ["node"], lib: ["es2023"] }
  expect(await compile(await linkedApp(version), Object.fromEntries(programs), options)).toBe("")
})

it("the same programs compile on TypeScript 5.4, which also finds no fault in our declarations", async () => {
  const app = await linkedApp(3)
  const files = Object.fromEntries([...programsFor(3), ...reexports(app, 3)])
  const options = { types: [], target: "es2022", skipLibCheck: false }
  const errors = await compile(app, files, options, oldTypeScript().path).catch(String)
  // Faults in other packages' declarations are not ours to mend.
  expect(errors.match(/^(?!\S*node_modules\/(?!effect-gun\/)).*error TS.*/gm)).toBeNull()
})
