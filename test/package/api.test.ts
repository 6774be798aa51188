/** The exports of the packed package. */
import { expect, it } from "vitest"
import { linkedApp, VERSIONS } from "./apps.js"
import { readExports } from "./exports.js"

const apis = {}
for (const version of VERSIONS) apis[version] = readExports(await linkedApp(version), version)

it.each(VERSIONS)("has JSDoc on every export on Effect %s", (version) => {
  const { checker, exported } = apis[version]
  const bare = exported.filter(({ symbol }) => symbol.getDocumentationComment(checker).length === 0)
  expect(bare.map(({ name }) => name)).toEqual([])
})

it("has the same exports on both versions", () => {
  const [three, four] = VERSIONS.map((version) => apis[version].exported.map(({ name }) => name.replace("/v4", "")))
  expect(four).toEqual(three)
})
