// Installs other runtimes from npm, under node_modules/.cache, and gives their paths.
import { execFileSync } from "node:child_process"
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"

const install = (name, packages, binary) => {
  const folder = fileURLToPath(new URL(`../node_modules/.cache/${name}/`, import.meta.url))
  const path = join(folder, "node_modules", binary)
  if (!existsSync(path)) {
    mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, "package.json"), "{}")
    execFileSync("npm", ["install", "--loglevel=error", ...packages], { cwd: folder, stdio: ["ignore", 2, 2] })
  }
  return { folder, path }
}

/** Node 24, with undici 8 beside it. */
export const node24 = () => install("node24", ["node@24", "undici@8"], "node/bin/node")

/** The oldest TypeScript that Effect 3 works with. */
export const oldTypeScript = () => install("typescript-5.4", ["typescript@5.4"], "typescript/bin/tsc")

export const bun = () => install("bun", ["bun@1"], ".bin/bun")

export const deno = () => install("deno", ["deno@2"], ".bin/deno")

/** Effect 4's @effect/platform-node, which cannot be installed beside Effect 3. In its folder, `effect` is `effect4`. */
export const platformNode4 = () => {
  const { version } = JSON.parse(readFileSync(new URL("../node_modules/effect4/package.json", import.meta.url), "utf8"))
  const name = "@effect/platform-node"
  const installed = install(`platform-node-${version}`, ["--legacy-peer-deps", `${name}@${version}`], name)
  const effect = join(installed.folder, "node_modules", "effect")
  if (!existsSync(effect)) symlinkSync("../../../effect4", effect, "dir")
  return installed
}
