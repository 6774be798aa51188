// The recipes in examples/ are written once, with Effect 3's names. The package also has them for Effect 4.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"

/** Changes a program for Effect 3 that is the same on 4 but for its imports, and the name of a Semaphore's maker. */
export const forVersion = (version, code) => {
  if (version === 3) return code
  const moved = code
    .replace(/(?<=")effect-gun(?=["/])(?!\/v4)/g, "effect-gun/v4")
    .replace(/(\{ Socket \} from )"@effect\/platform"/, '$1"effect/socket"')
    .replace('"@effect/platform"', '"effect/http"')
  if (!moved.includes("Effect.makeSemaphore")) return moved
  return moved.replaceAll("Effect.makeSemaphore", "Semaphore.make").replace(' } from "effect"', ", Semaphore$&")
}

/** Whether a file of examples/ is one that runs the recipes or tests them, and so is not for copying. */
export const isHarness = (name) => /^(support|tour\.ts|tsconfig\.json)|\.test\.ts$|\.har$/.test(name)

/** Writes the recipes for Effect 4. One that `forVersion` cannot change has a twin, named *.v4.ts, in its place. */
export const writeRecipes = (from, to) => {
  rmSync(to, { recursive: true, force: true })
  for (const name of readdirSync(from, { recursive: true })) {
    if (isHarness(name) || !/(?<!\.v4)\.\w+$/.test(name)) continue
    const twin = join(from, name.replace(/\.ts$/, ".v4.ts"))
    mkdirSync(dirname(join(to, name)), { recursive: true })
    writeFileSync(join(to, name), forVersion(4, readFileSync(existsSync(twin) ? twin : join(from, name), "utf8")))
  }
}
