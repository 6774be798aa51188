/** Joins a program of test/ into one file, on the sources and on one version of Effect. */
import { fileURLToPath } from "node:url"
import { build } from "esbuild"
import { aliasesFor } from "../../vitest.workspace.js"

export const root = fileURLToPath(new URL("../..", import.meta.url))

/** `aliases` go before those of the unit suite. */
export const bundle = (entry: string, version: number, outfile: string, aliases = []) => {
  const setup = (bundler) => {
    for (const { find, replacement } of [...aliases, ...aliasesFor(version)]) {
      bundler.onResolve({ filter: find }, ({ path, kind }) =>
        bundler.resolve(path.replace(find, replacement), { kind, resolveDir: root })
      )
    }
  }
  return build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["selfsigned", "ioredis", "redis"],
    define: { "process.env.EFFECT": `"${version}"` },
    plugins: [{ name: "aliases", setup }],
    logLevel: "error"
  })
}
