/** Runs a folder of recipes, such as examples/, in an app. */
import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { compile, forVersion, linkedApp } from "./apps.js"
import { run } from "./run.js"

/** `outputs` has a pattern for what each recipe prints, by its name. */
export const expectEveryRecipe = (output: string, outputs: Record<string, RegExp>) => {
  const sections = output.matchAll(/^# .*?\(examples\/(\w+)\.ts\)\n(.*?)\n(?=\n# |(?!.))/gms)
  expect(Object.fromEntries(Array.from(sections, ([, name, printed]) => [name, printed]))).toEqual(
    Object.fromEntries(Object.entries(outputs).map(([name, pattern]) => [name, expect.stringMatching(pattern)]))
  )
}

/** Compiles them, and gives what their tour prints. */
export const runRecipes = async (folder: string, version: number) => {
  const app = await linkedApp(version)
  const names = readdirSync(folder, { recursive: true }).filter((name) => /(?<!\.test|\.v4)\.ts$/.test(name))
  const textOf = (name) => {
    const twin = join(folder, name.replace(/ts$/, `v${version}.ts`))
    const text = forVersion(version, readFileSync(existsSync(twin) ? twin : join(folder, name), "utf8"))
    if (version === 3 || !text.includes("Effect.makeSemaphore")) return text
    return `import { Semaphore } from "effect"\n${text.replace("Effect.makeSemaphore", "Semaphore.make")}`
  }
  cpSync(join(folder, "greeter.proto"), join(app, "out/greeter.proto"))
  await compile(app, Object.fromEntries(names.map((name) => [name, textOf(name)])))
  return run(process.execPath, ["out/tour.js"], app)
}
