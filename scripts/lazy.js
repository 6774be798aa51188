// A Rollup plugin for the parts of ours that load on demand. esbuild wraps a module that is imported dynamically, and
// all that it imports, even if it then drops that import; and what is wrapped is larger and slower. So each goes through
// a loader that package.json's "imports" chooses: a dynamic import for Node, and a static one for bundlers.
// Without that, a bundled app that makes a pool takes 10% more CPU to start.
import { posix } from "node:path"

export const lazyChunks = (version) => ({
  name: "lazy-chunks",
  generateBundle(_, bundle) {
    const emit = (fileName, source) => this.emitFile({ type: "asset", fileName, source })
    for (const chunk of Object.values(bundle)) {
      for (const file of chunk.dynamicImports.filter((file) => file in bundle)) {
        const name = posix.basename(file, ".js")
        const load = `load_${name.replace(/\W/g, "_")}`
        const code = chunk.code.replaceAll(`import('./${file}')`, `${load}()`)
        chunk.code = `import { load as ${load} } from '#lazy/v${version}/${name}';\n${code}`
        emit(`${name}.dynamic.js`, `export const load = () => import("./${file}")\n`)
        emit(`${name}.static.js`, `import * as chunk from "./${file}"\nexport const load = async () => chunk\n`)
      }
    }
  }
})
