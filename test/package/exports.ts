/** What the packed package exports, as TypeScript sees it. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"

/** Each export of the entries for one version of Effect, with the members of namespaces one by one. */
export const readExports = (app: string, version: number) => {
  const root = join(app, "node_modules/effect-gun")
  const entries = Object.entries(JSON.parse(readFileSync(join(root, "package.json"), "utf8")).exports)
    .filter(([, { types }]) => types?.startsWith(`./dist/v${version}/`))
    .map(([path, { types }]) => ({ entry: `effect-gun${path.slice(1)}`, file: join(root, types) }))
  const program = ts.createProgram(
    entries.map(({ file }) => file),
    { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022, types: [] }
  )
  const checker = program.getTypeChecker()
  const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
  const exportsOf = (module, entry, prefix) =>
    checker.getExportsOfModule(module).flatMap((exported) => {
      const symbol = resolve(exported)
      const path = `${prefix}${exported.name}`
      if (symbol.flags & ts.SymbolFlags.ValueModule) return exportsOf(symbol, entry, `${path}.`)
      const isValue = checker.getTypeOfSymbol(module).getProperty(exported.name) !== undefined
      return [{ entry, path, name: `${entry}: ${path}`, symbol, isValue }]
    })
  const exported = entries
    .flatMap(({ entry, file }) => exportsOf(checker.getSymbolAtLocation(program.getSourceFile(file)), entry, ""))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
  return { root, checker, resolve, exported }
}
