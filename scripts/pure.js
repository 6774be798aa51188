// A Rollup plugin. A bundler keeps a top-level call or class that it cannot prove harmless, with all that it refers to,
// so an app with no cookie jar would carry tough-cookie. Our declarations do nothing but give a value, and this says so.

const INERT = /^(Literal|Identifier|(Unary|Binary|ArrowFunction|Function)Expression)$/

const pure = (expression) => `/*#__PURE__*/ (() => (${expression}))()`

const runsCode = ({ superClass, body }) =>
  (superClass !== null && superClass.type !== "Identifier") ||
  body.body.some((member) => member.computed || member.type === "StaticBlock" || (member.static && "value" in member))

/** The nodes to replace in one top-level statement, each with the function that gives its new text. */
const editsOf = (statement) => {
  const node = statement.type === "ExportNamedDeclaration" ? statement.declaration : statement
  if (node?.type === "ClassDeclaration" && runsCode(node)) {
    return [[node, (text) => `const ${node.id.name} = ${pure(text)};`]]
  }
  if (node?.type !== "VariableDeclaration") return []
  return node.declarations.filter(({ init }) => init && !INERT.test(init.type)).map(({ init }) => [init, pure])
}

export const pureDeclarations = {
  name: "pure-declarations",
  transform(code) {
    const edits = this.parse(code).body.flatMap(editsOf)
    return edits.reduceRight(
      (text, [{ start, end }, change]) => text.slice(0, start) + change(text.slice(start, end)) + text.slice(end),
      code
    )
  }
}
