import { existsSync, readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { compile, linkedApp, runTests, VERSIONS } from "./apps.js"
import { ROOT } from "./run.js"

const pages = [
  "README.md",
  "CHANGELOG.md",
  ...readdirSync(join(ROOT, "docs"), { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`)
]
const read = (page) => readFileSync(join(ROOT, page), "utf8")

/** A sample's first line may name its file, and keep it off Effect 3, as in `// shop.test.ts, on Effect 4 only`. */
const samples = pages.flatMap((page) =>
  Array.from(read(page).matchAll(/^```(?:ts|typescript|js)\n(.*?)^```/gms), ([, code], at) => ({
    name: /^\/\/ ([\w.]+\.ts)\b/.exec(code)?.[1] ?? `${page.replace(/\W/g, "_")}_${at}.ts`,
    needs4: /^\/\/.*on Effect 4 only/i.test(code),
    code
  }))
)

/** Each row of the table in docs/effect3.md, by the text that it starts with, and the change that it asks for. */
const ON_EFFECT_3: Array<[string, RegExp, string]> = [
  ["effect-gun/v4", /"effect-gun\/v4/g, '"effect-gun'],
  ["effect/http", /"effect\/(http|socket)"/g, '"@effect/platform"'],
  ["effect/rpc", /"effect\/rpc"/g, '"@effect/rpc"'],
  ["Context.Service", /Context\.Service(<.*>)\(\)(\(".*"\))/g, "Context.Tag$2$1()"],
  ["Layer.effect", /Layer\.effect\b/g, "Layer.scoped"],
  ["Effect.forkChild", /Effect\.forkChild/g, "Effect.fork"],
  ["TestClock` from", /\{ TestClock \} from "effect\/testing"/g, '{ TestClock, TestContext } from "effect"'],
  ["TestClock.layer()", /TestClock\.layer\(\)/g, "TestContext.TestContext"],
  ["Schedule.while", /Schedule\.while\((.*), \(\{ input \}\) => (.*)\(input\)\)/g, "Schedule.whileInput($1, $2)"]
]
const onEffect3 = (code: string) => ON_EFFECT_3.reduce((text, [, from, to]) => text.replace(from, to), code)

it("the manual lists each change that its samples get for Effect 3", () => {
  for (const [row] of ON_EFFECT_3) expect(read("docs/effect3.md")).toContain(`\n| \`${row}`)
})

it.each(VERSIONS)("on Effect %s the samples compile, and the tests among them pass", async (version) => {
  const own = samples.filter(({ needs4 }) => version === 4 || !needs4)
  expect(own.length).toBeGreaterThan(pages.length)
  const app = await linkedApp(version)
  const files = Object.fromEntries(own.map(({ name, code }) => [name, version === 4 ? code : onEffect3(code)]))
  expect(await compile(app, files, { noUnusedLocals: true, noUnusedParameters: true, types: ["node"] })).toBe("")
  expect(await runTests(app, "out")).toMatch(/Tests +\d+ passed/)
})

it("every link between pages leads somewhere in the installed package", async () => {
  const installed = join(await linkedApp(4), "node_modules/effect-gun")
  const anchorsOf = (page) =>
    Array.from(read(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-")
    )
  const broken = pages.flatMap((page) =>
    Array.from(read(page).matchAll(/\]\(([^):]+)\)/g), ([, link]) => link).filter((link) => {
      const [file, anchor] = link.split("#")
      const target = file === "" ? page : join(dirname(page), file)
      return !existsSync(join(installed, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
    })
  )
  expect(broken).toEqual([])
})
