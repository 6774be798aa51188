/** The public API of the packed package: every export, and every type of ours that an export refers to. */
import ts from "typescript"
import { describe, expect, it } from "vitest"
import { linkedApp, VERSIONS } from "./apps.js"
import { readExports } from "./exports.js"

const apis = {}
for (const version of VERSIONS) apis[version] = readExports(await linkedApp(version), version)

const printer = ts.createPrinter({ removeComments: true })

describe.each(VERSIONS)("on Effect %s", (version) => {
  const { root, checker, resolve, exported } = apis[version]

  const isOurDeclaration = (node) =>
    node.getSourceFile().fileName.startsWith(root) &&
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
    await expect(sections.join("\n")).toMatchFileSnapshot(version === 3 ? "api.snapshot.txt" : "api.v4.snapshot.txt")
  })

  it("has JSDoc on every export", () => {
    expect(
      exported.filter(({ symbol }) => symbol.getDocumentationComment(checker).length === 0).map(({ name }) => name)
    ).toEqual([])
  })
})

it("has the same exports on both versions", () => {
  const [three, four] = VERSIONS.map((version) => apis[version].exported.map(({ name }) => name.replace("/v4", "")))
  expect(four).toEqual(three)
})
