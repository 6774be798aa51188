// Compiles the one source for each version of Effect that is named, into dist/v3 and dist/v4, incrementally. The
// package takes its types from there, and its code from dist/code.
import { execFile } from "node:child_process"
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { posix } from "node:path"
import { fileURLToPath } from "node:url"
import { rollup } from "rollup"
import { lazyChunks } from "./lazy.js"
import { pureDeclarations } from "./pure.js"
import { writeRecipes } from "./recipes.js"

process.chdir(fileURLToPath(new URL("..", import.meta.url)))

// `foreign` matches the other version's files, and `witness` is a module that the other version lacks.
const VERSIONS = {
  3: {
    project: "tsconfig.json",
    foreign: /\/node_modules\/effect4\//,
    witness: "effect/FiberRef",
    peer: { witness: "@effect/platform/Headers", folder: "dist/needs-effect-3/also-npm-install-@effect/platform" }
  },
  4: { project: "tsconfig.v4.json", foreign: /\/node_modules\/@?effect\//, witness: "effect/Result" }
}

const relative = (from, to) => posix.relative(posix.dirname(from), to).replace(/^(?!\.)/, "./")

const isPath = (line) => /^(\/|\w:)/.test(line)

const compile = async (version) => {
  const { project, foreign } = VERSIONS[version]
  const tsc = ["node_modules/typescript/bin/tsc", "--project", project, "--listFiles"]
  const [failure, lines] = await new Promise((resolve) =>
    execFile(process.execPath, tsc, { maxBuffer: 1 << 26 }, (error, out) => resolve([error, out.split(/\r?\n/)]))
  )
  const faults = lines.filter((line) => line !== "" && !isPath(line))
  // tsc takes a module that one version lacks from the other, and says nothing.
  const stray = lines.find((line) => isPath(line) && foreign.test(line))
  if (stray) faults.push(`It has read ${stray}, of the other version. tsc -p ${project} --explainFiles says why.`)
  if (!failure && faults.length === 0) return
  console.error(`On Effect ${version}:\n${faults.join("\n") || failure.message}`)
  process.exitCode = 1
}

/** Makes the output stand alone: the names that only this repository knows become relative paths. */
const link = (version) => {
  const out = `dist/v${version}`
  const pathOf = (specifier) => {
    const [scope, name = "index", entry = "index"] = specifier.split("/")
    return scope === "#effect" ? `core/src/internal/base/effect${version}/${name}.js` : `${name}/src/${entry}.js`
  }
  for (const found of readdirSync(out, { recursive: true }).filter((name) => /\.[jt]s$/.test(name))) {
    const file = found.replaceAll("\\", "/")
    const text = readFileSync(`${out}/${file}`, "utf8")
    const linked = text.replace(/(?<=(?:from |import\()")(?:#effect|@effect-gun)[^"]*/g, (name) =>
      relative(file, pathOf(name))
    )
    if (!existsSync(`packages/${file.replace(/\.(js|d\.ts)$/, ".ts")}`)) rmSync(`${out}/${file}`)
    else if (linked !== text) writeFileSync(`${out}/${file}`, linked)
  }
}

const entriesOf = (version) =>
  Object.values(JSON.parse(readFileSync("package.json", "utf8")).exports)
    .filter(({ types, default: entry }) => entry !== undefined && types.startsWith(`./dist/v${version}/`))
    .map(({ types, default: entry }) => ({
      entry,
      name: posix.basename(entry, ".js"),
      module: types.replace(/\.d\.ts$/, ".js")
    }))

const packageOf = (file) => /.*[\\/]v\d[\\/](\w+)[\\/]src[\\/]/.exec(file)[1]

/** Joins the modules into a few files. Node takes longer to find and open a small module than to compile it. */
const bundle = async (version) => {
  const dir = `dist/code/v${version}`
  const input = Object.fromEntries(entriesOf(version).map(({ name, module }) => [name, module]))
  const modules = await rollup({
    input,
    external: (id, _, isResolved) => !isResolved && !id.startsWith("."),
    // An entry loads only the modules that it uses, and not all that a barrel on the way names.
    treeshake: { moduleSideEffects: false },
    plugins: [pureDeclarations, lazyChunks(version)]
  })
  const options = {
    dir,
    chunkFileNames: ({ moduleIds }) => `shared-${packageOf(moduleIds.at(-1))}.js`,
    minifyInternalExports: false,
    hoistTransitiveImports: false
  }
  const written = (await modules.write(options)).output.map(({ fileName }) => fileName)
  for (const file of readdirSync(dir)) if (!written.includes(file)) rmSync(`${dir}/${file}`)
}

const writeCheck = (file, witness, target) => {
  mkdirSync(posix.dirname(file), { recursive: true })
  writeFileSync(file, `import "${witness}"\nexport * from "${relative(file, target)}"\n`)
}

/**
 * Under the wrong version, imports fail before any code of ours can run. So each entry first imports the witness, and
 * has a path that gives the cure: Node and bundlers print that path in their error. A peer that npm does not install by
 * itself is asked for in the same way, by a second file.
 */
const writeEntries = (version) => {
  for (const { entry, name } of entriesOf(version)) {
    const { witness, peer } = VERSIONS[version]
    const code = `dist/code/v${version}/${name}.js`
    const next = peer === undefined ? code : `${peer.folder}/${name}.js`
    writeCheck(entry, witness, next)
    if (peer !== undefined) writeCheck(next, peer.witness, code)
  }
}

await Promise.all(
  process.argv.slice(2).map(async (version) => {
    await compile(version)
    link(version)
    await bundle(version)
    writeEntries(version)
    if (version === "4") writeRecipes("examples", "dist/recipes")
  })
)
