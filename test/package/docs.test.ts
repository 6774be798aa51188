import { existsSync, readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { compile, forVersion, linkedApp, runTests, VERSIONS } from "./apps.js"
import { ROOT } from "./run.js"

const pages = [
  "README.md",
  "CHANGELOG.md",
  ...readdirSync(join(ROOT, "docs"), { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`)
]
const read = (page) => readFileSync(join(ROOT, page), "utf8")

/** A sample's first line may name its file, its version or both, as in `// api.ts, on Effect 4`. */
const samples = pages.flatMap((page) =>
  Array.from(read(page).matchAll(/^```(?:ts|typescript|js)\n(.*?)^```/gms), ([, code], at) => ({
    name: /^\/\/ ([\w.]+\.ts)\b/.exec(code)?.[1] ?? `${page.replace(/\W/g, "_")}_${at}.ts`,
    only: code.includes('from "effect-gun/v4') ? 4 : Number(/^\/\/.*on Effect (\d)/i.exec(code)?.[1]) || undefined,
    code
  }))
)

it.each(VERSIONS)("on Effect %s the samples compile, and the tests among them pass", async (version) => {
  const own = samples.filter(({ only }) => only === undefined || only === version)
  expect(own.length).toBeGreaterThan(pages.length)
  const app = await linkedApp(version)
  const files = Object.fromEntries(own.map(({ name, code }) => [name, forVersion(version, code)]))
  expect(await compile(app, files, { noUnusedLocals: true, noUnusedParameters: true, types: ["node"] })).toBe("")
  expect(await runTests(app, "out")).toMatch(/Tests +\d+ passed/)
})

it("every link between pages leads somewhere", () => {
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
      return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
    })
  )
  expect(broken).toEqual([])
})
