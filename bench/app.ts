/**
 * Lays out a temporary app around a copy of one build, with one version of Effect. The clients run inside it, so they
 * resolve packages as a user's program does, with no loader hook to add to their cost.
 */
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { node24, platformNode4 } from "../scripts/runtimes.js"
import { tempFolder } from "../test/support/process.js"

export const ROOT = fileURLToPath(new URL("..", import.meta.url))

export const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))

/** The folders of packages as Node would find them from `folder`, which may itself be an installed package. */
const installedIn = (folder: string, names: Array<string>) => {
  const { resolve } = createRequire(join(folder, "package.json"))
  const find = (name: string) => {
    const found = resolve.paths(name).find((path) => existsSync(join(path, name)))
    if (found === undefined) throw new Error(`${name} is not installed for ${folder}`)
    return join(found, name)
  }
  return Object.fromEntries(names.map((name) => [name, find(name)]))
}

const layOut = (checkout: string, effect: number): string => {
  const { path, remove } = tempFolder()
  process.on("exit", remove)
  writeFileSync(join(path, "package.json"), JSON.stringify({ type: "module" }))
  for (const name of ["content.js", "clients"]) cpSync(join(ROOT, "bench", name), join(path, name), { recursive: true })
  for (const name of ["package.json", "dist"]) {
    cpSync(join(checkout, name), join(path, "node_modules/effect-gun", name), { recursive: true })
  }

  const links = {
    ...installedIn(ROOT, ["ws", "bufferutil", "eventsource-parser", "tough-cookie"]),
    ...installedIn(node24().folder, ["undici"]),
    ...installedIn(checkout, Object.keys(manifestOf(checkout).dependencies)),
    ...(effect === 3
      ? installedIn(ROOT, ["effect", "@effect/platform", "@effect/platform-node"])
      : { effect: join(ROOT, "node_modules/effect4"), "@effect/platform-node": platformNode4().path })
  }
  for (const [name, target] of Object.entries(links)) {
    const link = join(path, "node_modules", name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(target, link, "dir")
  }
  return path
}

const apps = new Map<string, string>()

/** The folder of the app in which a job runs. */
export const appFor = ({ checkout, effect }): string => {
  const key = JSON.stringify([checkout, effect])
  if (!apps.has(key)) apps.set(key, layOut(checkout, effect))
  return apps.get(key)
}
