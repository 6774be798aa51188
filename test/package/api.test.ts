/** The public API of the built package: every export, and every type of ours that an export refers to. */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"
import { expect, it } from "vitest"
import { ROOT } from "./run.js"

const entries = Object.entries(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).exports)
  .filter(([, target]) => target.default !== undefined)
  .map(([path, { types }]) => ({ name: `effect-gun${path.slice(1)}`, file: join(ROOT, types) }))
const program = ts.createProgram(
  entries.map(({ file }) => file),
  { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022, types: [] }
)
const checker = program.getTypeChecker()
const printer = ts.createPrinter({ removeComments: true })

const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)

const exportsOf = (module, prefix) =>
  checker.getExportsOfModule(module).flatMap((exported) => {
    const symbol = resolve(exported)
    const name = `${prefix}${exported.name}`
    return symbol.flags & ts.SymbolFlags.ValueModule ? exportsOf(symbol, `${name}.`) : [{ name, symbol }]
  })

const exported = entries
  .flatMap(({ name, file }) => exportsOf(checker.getSymbolAtLocation(program.getSourceFile(file)), `${name}: `))
  .sort((a, b) => (a.name < b.name ? -1 : 1))

const isOurDeclaration = (node) =>
  node.getSourceFile().fileName.startsWith(join(ROOT, "dist")) &&
  (ts.isVariableDeclaration(node) || ts.isSourceFile(node.parent ?? node)) &&
  !ts.isSourceFile(node)

it("matches its snapshot", async () => {
  const names = new Map(exported.map(({ name, symbol }) => [symbol, name]))
  const visit = (node) => {
    const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)
    const symbol = found && resolve(found)
    if (symbol && !names.has(symbol) && symbol.declarations?.some(isOurDeclaration))
      names.set(symbol, `not exported: ${symbol.name}`)
    ts.forEachChild(node, visit)
  }
  const sections = []
  for (const [symbol, name] of names) {
    symbol.declarations.forEach(visit)
    const printed = symbol.declarations.map((node) =>
      printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    )
    sections.push(`// ${name}\n${printed.join("\n")}\n`)
  }
  await expect(sections.join("\n")).toMatchFileSnapshot("api.snapshot.txt")
})

it("has JSDoc on every export", () => {
  expect(
    exported.filter(({ symbol }) => symbol.getDocumentationComment(checker).length === 0).map(({ name }) => name)
  ).toEqual([])
})
