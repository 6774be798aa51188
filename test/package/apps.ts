/** Apps outside the checkout, where TypeScript and Node see only what was packed. */
import { mkdirSync, mkdtempSync, readdirSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { inject } from "vitest"
import { platformNode4 } from "../../scripts/runtimes.js"
import { ROOT, run } from "./run.js"

export { forVersion } from "../../scripts/recipes.js"

export const VERSIONS = [3, 4]

export const emptyApp = () => {
  const app = mkdtempSync(join(dirname(inject("tarball")), "app-"))
  writeFileSync(join(app, "package.json"), '{ "private": true, "type": "module" }')
  return app
}

/** An app that has the packed package, and borrows the rest from the checkout. It sees one version of Effect. */
export const linkedApp = async (version: number) => {
  const app = emptyApp()
  const modules = join(app, "node_modules")
  mkdirSync(join(modules, "effect-gun"), { recursive: true })
  await run("tar", ["xzf", inject("tarball"), "--strip-components=1"], join(modules, "effect-gun"))
  const hidden = version === 3 ? /^(\.|@effect-gun|effect4?$)/ : /^(\.|@effect|effect4?$)/
  for (const name of readdirSync(join(ROOT, "node_modules")).filter((name) => !hidden.test(name))) {
    symlinkSync(join(ROOT, "node_modules", name), join(modules, name))
  }
  symlinkSync(join(ROOT, "node_modules", version === 3 ? "effect" : "effect4"), join(modules, "effect"))
  if (version === 4) {
    mkdirSync(join(modules, "@effect"))
    symlinkSync(platformNode4().path, join(modules, "@effect/platform-node"))
  }
  return app
}

const TSC = join(ROOT, "node_modules/typescript/bin/tsc")

/** Runs the tests in one of an app's folders, and gives Vitest's report. */
export const runTests = (app: string, folder: string) =>
  run(process.execPath, [join(ROOT, "node_modules/vitest/vitest.mjs"), "run", "--no-color", "--dir", folder], app)

/** Writes the files, and compiles the whole app strictly, with declarations, into out/. It fails with tsc's errors. */
export const compile = (app: string, files: Record<string, string>, options = {}, tsc = TSC) => {
  const compilerOptions = {
    strict: true,
    exactOptionalPropertyTypes: true,
    verbatimModuleSyntax: true,
    declaration: true,
    skipLibCheck: true,
    module: "nodenext",
    target: "es2023",
    rootDir: ".",
    outDir: "out",
    ...options
  }
  for (const [name, code] of Object.entries(files)) {
    mkdirSync(dirname(join(app, name)), { recursive: true })
    writeFileSync(join(app, name), code)
  }
  writeFileSync(join(app, "tsconfig.json"), JSON.stringify({ compilerOptions }))
  return run(process.execPath, [tsc], app)
}
