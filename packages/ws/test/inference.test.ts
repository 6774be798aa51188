import { fileURLToPath } from "node:url"
import ts from "typescript"
import { expect, it } from "vitest"

const here = (path) => fileURLToPath(new URL(path, import.meta.url))

it("errors and requirements are inferred inside Effect.all, forEach and pipe", { timeout: 120_000 }, () => {
  const file = here("inference.ts")
  const program = ts.createProgram([file], {
    strict: true,
    types: [],
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    paths: {
      "@effect-gun/core": [here("../../core/src/index.ts")],
      "@effect-gun/core/protocol": [here("../../core/src/protocol.ts")]
    }
  })
  const source = program.getSourceFile(file)
  const faults = program.getSemanticDiagnostics(source).map(({ start, messageText }) => {
    return `line ${source.getLineAndCharacterOfPosition(start).line + 1}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`
  })
  expect(faults).toEqual([])
})
