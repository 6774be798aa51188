import { fileURLToPath } from "node:url"

const source = (path: string) => fileURLToPath(new URL(`packages/${path}.ts`, import.meta.url))

// Tests run the sources, so they need no build.
const alias = [
  { find: /^(effect-gun|@effect-gun\/core)$/, replacement: source("core/src/index") },
  { find: /^(effect-gun|@effect-gun\/core)\/testing$/, replacement: source("core/src/testing") },
  { find: "@effect-gun/core/protocol", replacement: source("core/src/protocol") },
  { find: /^@?effect-gun\/(http1|http2|ws|node)$/, replacement: source("$1/src/index") }
]

const project = (name: string, include: Array<string>, testTimeout: number) => ({
  resolve: { alias },
  test: { name, include, testTimeout, hookTimeout: testTimeout }
})

export default [
  project("unit", ["packages/*/test/**/*.test.ts", "test/unit/**/*.test.ts", "examples/*.test.ts"], 30_000),
  project("interop", ["test/interop/**/*.test.ts"], 120_000),
  project("conformance", ["test/conformance/**/*.test.ts"], 30_000),
  project("package", ["test/package/**/*.test.ts"], 600_000),
  project("runtimes", ["test/runtimes/**/*.test.ts"], 1_200_000)
]
