/**
 * Lays out a temporary app around one build, with one version of Effect. The clients run inside it, so they resolve
 * packages as a user's program does, with no loader hook to add to their cost.
 */
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { node24, platformNode4 } from "../scripts/runtimes.js"
import { tempFolder } from "../test/support/process.js"

export const ROOT = fileURLToPath(new URL("..", import.meta.url))

export const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))

const installedIn = (folder: string, names: Array<string>) =>
  Object.fromEntries(names.map((name) => [name, join(folder, "node_modules", name)]))

const layOut = (checkout: string, effect: number, onNode24: boolean) => {
  const { path, remove } = tempFolder()
  process.on("exit", remove)
  writeFileSync(join(path, "package.json"), JSON.stringify({ type: "module" }))
  for (const name of ["worker.js", "content.js", "clients"]) {
    cpSync(join(ROOT, "bench", name), join(path, name), { recursive: true })
  }

  const links = {
    ...installedIn(ROOT, ["ws", "bufferutil", "eventsource-parser"]),
    ...installedIn(onNode24 ? node24().folder : ROOT, ["undici"]),
    ...(effect === 3
      ? { "effect-gun": checkout, ...installedIn(checkout, ["effect", "@effect/platform", "@effect/platform-node"]) }
      : {
          ...installedIn(checkout, Object.keys(manifestOf(checkout).dependencies)),
          effect: join(ROOT, "node_modules/effect4"),
          "@effect/platform-node": platformNode4().path
        })
  }
  for (const [name, target] of Object.entries(links)) {
    const link = join(path, "node_modules", name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(target, link, "dir")
  }
  // A linked build would find its checkout's `effect`, which is Effect 3.
  for (const name of effect === 4 ? ["package.json", "dist"] : []) {
    cpSync(join(checkout, name), join(path, "node_modules/effect-gun", name), { recursive: true })
  }
  return { node: onNode24 ? node24().path : process.execPath, worker: join(path, "worker.js") }
}

const apps = new Map()

/** The Node binary and the worker script for a job. A peer that needs no Effect runs in the Effect 3 app. */
export const appFor = ({ checkout = ROOT, effect = 3, node24 = false }) => {
  const key = JSON.stringify([checkout, effect, node24])
  if (!apps.has(key)) apps.set(key, layOut(checkout, effect, node24))
  return apps.get(key)
}
