/**
 * Runs a program of test/ on the sources and on the Effect that `--effect 3` or `--effect 4` names, with the imports
 * that the unit suite has. It is joined into one file first, so an edit during a long run does not reach it.
 */
import { spawnSync } from "node:child_process"
import { mkdirSync, rmSync } from "node:fs"
import { stop } from "esbuild"
import { bundle, root } from "./bundle.js"

const [entry] = process.argv.splice(2, 1)
const at = process.argv.findIndex((argument) => /^--effect(=|$)/.test(argument))
const version = at < 0 ? "3" : (process.argv.splice(at, 1)[0].split("=")[1] ?? process.argv.splice(at, 1)[0])
if (version !== "3" && version !== "4") {
  console.error("--effect must be 3 or 4")
  process.exit(2)
}

const folder = `${root}node_modules/.cache/launch`
const outfile = `${folder}/${process.pid}.mjs`
mkdirSync(folder, { recursive: true })
await bundle(entry, Number(version), outfile)
await stop()
console.log(`on Effect ${version}`)
// In a process of its own, whose heap and descriptors hold nothing of the bundler.
const { status } = spawnSync(process.execPath, [outfile, ...process.argv.slice(2)], { stdio: "inherit" })
rmSync(outfile)
process.exitCode = status ?? 1
