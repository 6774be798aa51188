import { fileURLToPath } from "node:url"

const file = (path: string) => fileURLToPath(new URL(`${path}.ts`, import.meta.url))

// Tests run the sources, so they need no build.
const sources = (version: number) => [
  { find: /^(effect-gun|@effect-gun\/core)$/, replacement: file("packages/core/src/index") },
  { find: /^(effect-gun|@effect-gun\/core)\/(mock|protocol|upgrade)$/, replacement: file("packages/core/src/$2") },
  { find: /^@?effect-gun\/(http1|http2|ws|node|testing)$/, replacement: file("packages/$1/src/index") },
  { find: /^@effect-gun\/http2\/wire$/, replacement: file("packages/http2/src/wire") },
  { find: /^#effect$/, replacement: file(`packages/core/src/internal/base/effect${version}/index`) },
  { find: /^#effect\/(.+)/, replacement: file(`packages/core/src/internal/base/effect${version}/$1`) }
]

// Tests are written with Effect 3's names, and import its barrels. The sources import neither.
const effect4 = [
  { find: /^effect\//, replacement: "effect4/" },
  { find: /^effect$/, replacement: file("test/support/effect4/effect") },
  { find: /^@effect\/(vitest|platform|platform-node)$/, replacement: file("test/support/effect4/$1") }
]

export const aliasesFor = (version: number) => [...sources(version), ...(version === 4 ? effect4 : [])]

/** A file named *.v3.test.ts or *.v4.test.ts runs on that version of Effect alone. */
const project = (name: string, include: Array<string>, testTimeout: number, { version = 3, setup = "" } = {}) => ({
  resolve: { alias: aliasesFor(version) },
  test: {
    name,
    include,
    exclude: [`**/*.v${version === 3 ? 4 : 3}.test.ts`],
    env: { EFFECT: String(version) },
    globalSetup: setup === "" ? [] : [file(setup)],
    testTimeout,
    hookTimeout: testTimeout
  }
})

const ON_4 = { version: 4, setup: "test/support/effect4/install" }
const UNIT = ["packages/*/test/**/*.test.ts", "test/integration/**/*.test.ts", "examples/*.test.ts"]
const INTEROP = ["test/interop/**/*.test.ts"]

export default [
  project("unit", UNIT, 30_000),
  project("unit4", UNIT, 30_000, ON_4),
  project("interop", INTEROP, 120_000),
  project("interop4", INTEROP, 120_000, ON_4),
  project("conformance", ["test/conformance/**/*.test.ts"], 30_000),
  project("package", ["test/package/**/*.test.ts"], 600_000, { setup: "test/package/pack" }),
  project("runtimes", ["test/runtimes/**/*.test.ts"], 1_200_000)
]
