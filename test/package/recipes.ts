/** Runs the recipes in an app. */
import { cpSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { isHarness } from "../../scripts/recipes.js"
import { compile, forVersion, linkedApp } from "./apps.js"
import { ROOT, run } from "./run.js"

/** `outputs` has a pattern for what each recipe prints, by its name. */
export const expectEveryRecipe = (output: string, outputs: Record<string, RegExp>) => {
  const sections = output.matchAll(/^# .*?\(examples\/(\w+)\.ts\)\n(.*?)\n(?=\n# |(?!.))/gms)
  expect(Object.fromEntries(Array.from(sections, ([, name, printed]) => [name, printed]))).toEqual(
    Object.fromEntries(Object.entries(outputs).map(([name, pattern]) => [name, expect.stringMatching(pattern)]))
  )
}

/** Copies the installed package's recipes into an app, compiles them, and gives what the checkout's tour prints. */
export const runRecipes = async (version: number) => {
  const app = await linkedApp(version)
  const installed = join(app, "node_modules/effect-gun", version === 3 ? "examples" : "dist/recipes")
  const examples = join(ROOT, "examples")
  const names = readdirSync(examples, { recursive: true }).filter((name) => /(?<!\.test|\.v4)\.ts$/.test(name))
  const textOf = (name) =>
    isHarness(name)
      ? forVersion(version, readFileSync(join(examples, name), "utf8"))
      : readFileSync(join(installed, name), "utf8")
  cpSync(join(installed, "greeter.proto"), join(app, "out/greeter.proto"))
  await compile(app, Object.fromEntries(names.map((name) => [name, textOf(name)])))
  return run(process.execPath, ["out/tour.js"], app)
}
