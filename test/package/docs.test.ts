import { existsSync, readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "vitest"
import { compile, linkedApp, VERSIONS } from "./apps.js"
import { ROOT } from "./run.js"

const pages = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`)
]
const read = (page) => readFileSync(join(ROOT, page), "utf8")

const samples = pages.flatMap((page) =>
  Array.from(read(page).matchAll(/^```(?:ts|typescript|js)\n(.*?)^```/gms), ([, code], at) => [
    `${page.replace(/\W/g, "_")}_${at}.ts`,
    code
  ])
)

it.each(VERSIONS)("every code sample for Effect %s compiles against the packed package", async (version) => {
  const own = samples.filter(([, code]) => code.includes('from "effect-gun/v4') === (version === 4))
  expect(own.length).toBeGreaterThan(version === 3 ? pages.length : 0)
  const strictest = { noUnusedLocals: true, noUnusedParameters: true, types: ["node"] }
  expect(await compile(await linkedApp(version), Object.fromEntries(own), strictest)).toBe("")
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
